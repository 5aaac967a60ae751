"""A fit checks itself on held-out rows, and says what it found."""

import warnings
from pathlib import Path

import numpy as np
import pytest
from families import FAMILIES, fitted_case
from motrbart import MotrBartClassifier, MotrBartRegressor, load
from sklearn.metrics import log_loss
from support import classifier, friedman, regressor, rmse


def measures(model):
    return {row["measure"]: row for row in model.validation_.iter_rows(named=True)}


@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_beats_its_constant_and_is_about_calibrated(name):
    loss, *_, last = measures(fitted_case(name).model).values()
    assert loss["model"] < loss["constant"] - loss["standard_error"]
    assert abs(last["model"] - last["ideal"]) < 3.5 * last["standard_error"]
    assert 50 < loss["rows"] == last["rows"] <= 300


def test_the_figures_are_those_that_new_rows_give():
    X, y = friedman(8000)
    model = MotrBartRegressor(random_state=0).fit(X[:3000], y[:3000])
    found, (X, y) = measures(model), (X[3000:], y[3000:])
    assert found["log loss"]["model"] == pytest.approx(-model.log_density(X, y).mean(), abs=0.06)
    assert found["RMSE"]["model"] == pytest.approx(rmse(model.predict(X), y), rel=0.06)
    assert found["RMSE"]["constant"] == pytest.approx(y.std(), rel=0.04)

    X, y = friedman(8000, noise=3)
    model = MotrBartClassifier(random_state=0).fit(X[:3000], y[:3000] > 18)
    found, labels = measures(model)["log loss"], y[3000:] > 18
    assert found["model"] == pytest.approx(
        log_loss(labels, model.predict_proba(X[3000:])), abs=0.04
    )
    assert found["constant"] == pytest.approx(log_loss(labels, [labels.mean()] * 5000), abs=0.03)


def test_it_is_shown_saved_and_kept_by_a_warm_start(tmp_path):
    X, y = friedman(300)
    model = regressor().fit(X, y)
    before, listed = model.validation_, dict(model.summary().select("quantity", "mean").rows())
    assert listed["validation[log loss]"] == before["model"][0]
    assert listed["validation[log loss of a constant]"] == before["constant"][0]
    assert "coverage of 90% intervals" in model._repr_html_()
    model.save(tmp_path / "model")
    resumed = load(tmp_path / "model").set_params(warm_start=True, n_draws=120).fit(X, y)
    assert resumed.validation_.equals(before)


def test_it_says_when_no_rows_were_held_out():
    released = load(Path(__file__).parent / "fixtures/v3/regrown.motrbart")
    for model in [regressor().fit(*friedman(20)), released]:
        (row,) = measures(model).values()
        assert (row["model"], row["rows"]) == (None, 0)
        for text in [row["measure"], model._repr_html_(), "".join(model.summary()["quantity"])]:
            assert "no rows were held out" in text


def test_a_fit_that_is_worse_than_a_constant_warns():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(1500, 300)), rng.integers(2, size=1500)
    # Hundreds of slopes in each leaf, with hardly any shrinkage, can only fit noise.
    loose = {
        "leaf_features": "all",
        "leaf_prior": "fixed",
        "n_trees": 1,
        "n_burn": 40,
        "n_draws": 5,
    }
    with pytest.warns(UserWarning, match="miscalibrated: its probabilities") as caught:
        classifier(**loose).fit(X, y)
    assert any("worse than a constant on" in str(found.message) for found in caught)


def test_intervals_that_are_too_narrow_warn():
    # This prior holds the noise at a tenth of its true size.
    with pytest.warns(UserWarning, match="90% intervals cover only"):
        regressor(sigma_df=1e6, sigma_scale=4e-4, errors="normal", variance="constant").fit(
            *friedman(1500)
        )


@pytest.mark.parametrize("n_rows", [100, 2500])
def test_tables_of_pure_noise_or_of_none_raise_no_warning(n_rows):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 5))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for y in [rng.normal(size=n_rows), X[:, 0] + X[:, 1]]:
            MotrBartRegressor(random_state=0).fit(X, y)
            MotrBartClassifier(random_state=0).fit(X, y > 0)


def test_an_exact_posterior_is_left_alone():
    X, y = friedman(400)
    model = MotrBartRegressor(sampler="exact", family="real", random_state=0).fit(X, y)
    assert model.sampler_ == "exact"
    assert "scale of the noise" not in model.choices_["choice"]


def test_a_sharp_border_gets_a_cold_fit_that_beats_the_exact_one():
    X = np.random.default_rng(0).normal(size=(6000, 2))
    y = np.sin(3 * X[:, 0]) * np.sin(3 * X[:, 1]) > 0
    chosen, exact = (
        MotrBartClassifier(sampler=name, random_state=0).fit(X[:3000], y[:3000])
        for name in ["auto", "exact"]
    )
    losses = [log_loss(y[3000:], model.predict_proba(X[3000:])) for model in (chosen, exact)]
    assert chosen._fitted.choices.regrowing["temperature"] <= 0.1
    assert losses[0] < losses[1]


def test_a_class_of_one_row_is_never_held_out():
    X, y = friedman(200)
    labels = np.where(np.arange(200) < 3, np.arange(200) + 2, y > 14)
    assert MotrBartClassifier(random_state=0).fit(X, labels).predict_proba(X[:1]).shape == (1, 5)


def test_copies_of_a_row_are_held_out_together():
    X, y = friedman(2200, noise=3)
    with pytest.warns(UserWarning, match="only 200 of the 1,000"):
        model = MotrBartRegressor(random_state=0).fit(X[:200].repeat(5, 0), y[:200].repeat(5))
    error = rmse(model.predict(X[200:]), y[200:])
    assert measures(model)["RMSE"]["model"] == pytest.approx(error, rel=0.2)
