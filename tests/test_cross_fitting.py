"""The folds, the pool and the calibration, on tables that would mislead them."""

import json

import numpy as np
import pytest
from motrbart import MotrBartRegressor, _core, inspection
from support import covered, rmse


def curved(n_rows, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (n_rows, 4))
    return X, np.sin(3 * X[:, 0]) + X[:, 1] * X[:, 2], rng


def chosen(model, name):
    return model.choices_.filter(choice=name)["value"].item()


@pytest.mark.parametrize(
    ("rows", "n_added"), [(np.r_[:1000, :450], 0), (np.arange(700).repeat(3), 1)]
)
def test_copies_do_not_flatter_the_check_or_narrow_the_intervals(rows, n_added):
    X, mean, rng = curved(4000)
    y = mean + rng.normal(size=4000)
    train, new = (np.c_[part, rng.random((len(part), n_added))] for part in (X[rows], X[1000:]))
    model = MotrBartRegressor(random_state=0).fit(train, y[rows])
    assert covered(model.predict_interval(new), y[1000:]) > 0.85
    claimed = model.validation_.filter(measure="RMSE")["model"].item()
    assert claimed > 0.9 * rmse(model.predict(new), y[1000:])


@pytest.mark.parametrize("exponent", [0.0, 1.0])
def test_held_out_rows_tell_precisions_from_other_weights(exponent):
    X, mean, rng = curved(5000)
    weights = 7 * 0.5 ** rng.uniform(0, 6, 5000)
    y = mean + rng.normal(size=5000) / weights ** (exponent / 2)
    model = MotrBartRegressor(random_state=0).fit(X[:2000], y[:2000], weights[:2000])
    assert chosen(model, "power of the weights") == str(exponent)
    for rows in 2000 + np.array(np.split(np.argsort(weights[2000:]), 2)):
        bounds = model.predict_interval(X[rows], sample_weight=weights[rows])
        assert covered(bounds, y[rows]) == pytest.approx(0.9, abs=0.04)


def test_an_amount_stays_positive_and_keeps_its_total():
    X, mean, rng = curved(1000)
    y = 1e5 * rng.lognormal(1.5 * mean, 0.4)
    model = MotrBartRegressor(random_state=0).fit(X, y)
    assert model.family_ == "positive"
    assert model.predict_interval(X, 0.99).min() > 0
    assert model.predict(X).sum() == pytest.approx(y.sum(), rel=1e-3)
    # Between rows that are predicted alike, a contribution is its latent one times the prediction.
    rows = X[np.argsort(abs(model.predict(X) - y.mean()))[:20]]
    own, latent = (
        inspection.contributions(model, rows, latent=flag)["contribution"].to_numpy()
        for flag in (False, True)
    )
    assert np.polyfit(latent, own, 1)[0] == pytest.approx(y.mean(), rel=0.05)


def test_a_positive_y_with_even_noise_is_not_transformed():
    X, mean, rng = curved(1000)
    y = 6 + 2 * mean + rng.normal(0, 0.5, 1000)
    assert MotrBartRegressor(random_state=0).fit(X, y).family_ == "real"


def test_the_members_share_one_binning_and_half_the_forests_come_from_the_folds(monkeypatch):
    X, mean, rng = curved(2000)
    fit, tasks = _core.fit, []

    def recording(runs, *rest):
        tasks.extend(task for task, *_ in runs if task.table.values.shape[1] > 1)
        return fit(runs, *rest)

    monkeypatch.setattr(_core, "fit", recording)
    options = {"variance": "constant", "errors": "normal", "random_state": 0}
    MotrBartRegressor(**options).fit(X, mean + rng.normal(size=2000))
    assert len({id(task.binned) for task in tasks}) == 1
    refits = [json.loads(task.settings)["n_draws"] for task in tasks if task.rows is None]
    assert 8 <= sum(refits) <= 11
