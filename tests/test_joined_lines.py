"""Under the joined prior, hard trees draw a smooth curve without steps, and keep real steps."""

import numpy as np
import pytest
from families import case
from motrbart import MotrBartRegressor, load

GRID = np.linspace(0.02, 0.98, 500)[:, None]


def wave(X):
    return np.cos(5 * X[:, 0]) - X[:, 0] ** 2


def table(truth, seed, n_rows=150, n_columns=1):
    rng = np.random.default_rng(seed)
    X = rng.random((n_rows, n_columns))
    return X, truth(X) + rng.normal(0, 0.15, n_rows)


def test_a_smooth_curve_has_less_error_and_smaller_jumps():
    found = {"joined": [], "adaptive": []}
    for seed in range(4):
        for prior, figures in found.items():
            model = MotrBartRegressor(leaf_prior=prior, sampler="exact", random_state=seed)
            model.fit(*table(wave, seed))
            errors = model.predict(GRID) - wave(GRID)
            figures.append([np.sqrt(np.mean(errors**2)), np.abs(np.diff(errors)).max()])
    error, jump = np.mean(found["joined"], axis=0) / np.mean(found["adaptive"], axis=0)
    assert error < 0.85
    assert jump < 0.5


def test_a_real_step_stays_sharp():
    X, y = table(lambda X: wave(X) + 1.5 * (X[:, 0] > 0.5), seed=0, n_rows=300)
    below, above = MotrBartRegressor(random_state=0).fit(X, y).predict([[0.48], [0.52]])
    assert above - below == pytest.approx(1.5 + np.diff(wave(np.array([[0.48], [0.52]]))), abs=0.2)


def test_a_smooth_start_still_finds_a_jump_across_an_interaction():
    def truth(X):
        return 3 * (X[:, 0] > 0.5) * (X[:, 1] - X[:, 2])

    new, errors = np.random.default_rng(9).random((2000, 3)), {}
    for prior in ["joined", "adaptive"]:
        model = MotrBartRegressor(leaf_prior=prior, sampler="exact", random_state=0)
        fits = (model.fit(*table(truth, seed, 400, 3)).predict(new) for seed in range(4))
        errors[prior] = np.mean([np.abs(fit - truth(new)).mean() for fit in fits])
    assert errors["joined"] < 1.1 * errors["adaptive"]


@pytest.mark.parametrize("settings", [{"splits": "soft"}, {"leaf": "constant"}])
def test_it_is_the_adaptive_prior_where_no_lines_jump(settings):
    X, y = table(wave, seed=0)
    joined, adaptive = (
        MotrBartRegressor(leaf_prior=prior, n_burn=30, n_draws=10, random_state=0, **settings)
        for prior in ["joined", "adaptive"]
    )
    assert np.array_equal(joined.fit(X, y).predict(GRID), adaptive.fit(X, y).predict(GRID))


def test_a_saved_smooth_start_resumes_to_the_bits_of_one_longer_fit(tmp_path):
    # With so few draws, the last checkpoint is inside the burn-in.
    (X, y), settings = table(wave, seed=0), {"n_burn": 90, "random_state": 0}
    MotrBartRegressor(n_draws=10, **settings).fit(X, y).save(tmp_path / "model")
    resumed = load(tmp_path / "model").set_params(warm_start=True, n_draws=30).fit(X, y)
    whole = MotrBartRegressor(n_draws=30, **settings).fit(X, y)
    assert np.array_equal(resumed.predict_draws(GRID), whole.predict_draws(GRID))


@pytest.mark.filterwarnings("ignore:the fitted distribution")
@pytest.mark.parametrize("name", ["multiclass", "counts", "ordinal", "survival", "causal"])
def test_the_other_estimators_take_it_as_an_option(name):
    found = []
    for prior in ["joined", "adaptive"]:
        example = case(name, leaf_prior=prior)
        X, _, keywords = example.head(100)
        found.append(
            example.fit().predict_draws(X, latent=True, **keywords).mean(axis=(0, 1)).ravel()
        )
    assert not np.array_equal(*found)
    assert np.corrcoef(found)[0, 1] > 0.8
