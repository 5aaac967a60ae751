import numpy as np
import polars as pl
import pytest
from motrbart import MotrBartCausalRegressor, inspection
from motrbart._estimators import propensity
from scipy.stats import norm
from support import QUICK, rmse

rng = np.random.default_rng(0)
X, noise = rng.uniform(-1, 1, (1500, 4)), rng.normal(size=1500)
chance = norm.cdf(X[:, 0])
z, prognosis, effect = rng.random(1500) < chance, 3 * X[:, 0] + np.sin(3 * X[:, 2]), 1 + 2 * X[:, 1]
y = prognosis + effect * z + noise / 2


def causal(**parameters):
    return MotrBartCausalRegressor(**{**QUICK, "n_burn": 400, "n_draws": 300, **parameters})


@pytest.fixture(scope="module")
def model():
    return causal().fit(X, y, treatment=z)


def test_recovers_effects_under_confounding(model):
    assert y[z].mean() - y[~z].mean() > effect.mean() + 1
    assert rmse(model.effect(X), effect) < 0.15
    low, high = model.effect_interval(X, 0.95).T
    assert np.mean((low < effect) & (effect < high)) > 0.85
    for rows in [slice(None), z, X[:, 1] > 0]:
        assert model.ate(X[rows]) == pytest.approx(effect[rows].mean(), abs=0.12)


def test_the_answers_agree_with_each_other(model):
    draws = model.effect_draws(X[:50])
    assert draws.shape == (2, 300, 50)
    np.testing.assert_allclose(model.effect(X[:50]), draws.mean(axis=(0, 1)))
    np.testing.assert_allclose(
        model.predict(X[:50], True) - model.predict(X[:50], False), model.effect(X[:50])
    )
    np.testing.assert_allclose(
        model.ate_interval(X[:50]), np.quantile(draws.mean(axis=2), [0.05, 0.95])
    )


def test_inspection_explains_the_effect(model):
    assert inspection.importance(model, X)["feature"][0] == "x1"
    curve = inspection.partial_dependence(model, X, "x1", grid={"x1": [-0.5, 0.5]})
    np.testing.assert_allclose(curve["mean"], [0, 2], atol=0.2)


def test_the_propensity_is_learned_but_not_memorised(model):
    assert np.abs(model.predict_propensity(X) - chance).mean() < 0.05
    coin = np.random.default_rng(1).random(200) < 0.5
    wide = np.random.default_rng(2).normal(size=(200, 30))
    fitted = causal(n_draws=5).fit(wide, y[:200], coin)
    assert fitted.predict_propensity(wide).std() < 0.1
    # The chains saw out-of-fold propensities, which cannot know their own row's coin.
    choices, helpers = fitted._fitted.choices, fitted._fitted.helpers
    column = propensity.for_user(
        propensity.out_of_fold(helpers, wide, coin.astype(float), choices, 1), choices
    )
    assert (
        np.corrcoef(column, coin)[0, 1]
        < 0.15
        < np.corrcoef(fitted.predict_propensity(wide), coin)[0, 1]
    )


@pytest.mark.parametrize("given", [False, True])
def test_recoding_the_arms_changes_only_the_sign(given):
    def effects(treatment, propensity, **options):
        model = causal(n_burn=50, n_draws=20, **options)
        return model.fit(
            X[:300], y[:300], treatment[:300], propensity[:300] if given else None
        ).effect(X[:20])

    expected = effects(z, chance)
    np.testing.assert_allclose(effects(1 - z, 1 - chance), -expected, rtol=1e-12)
    np.testing.assert_array_equal(
        effects(np.where(z, "drug", "placebo"), chance, control="placebo"), expected
    )


def test_a_dose_has_a_linear_effect():
    dose = 50 + 10 * (X[:, 0] + np.random.default_rng(1).normal(size=1500))
    model = causal().fit(X, prognosis + effect * (dose - 50) / 10 + noise / 2, dose)
    assert rmse(model.effect(X), effect / 10) < 0.01


def test_a_binary_outcome_has_differences_in_probability():
    model = causal().fit(X, prognosis / 3 + z + noise > 0, z)
    assert rmse(model.effect(X), norm.cdf(prognosis / 3 + 1) - norm.cdf(prognosis / 3)) < 0.08
    np.testing.assert_allclose(
        model.predict(X[:9], 1) - model.predict(X[:9], 0), model.effect(X[:9])
    )


def test_only_the_chosen_columns_modify_the_effect():
    model = causal(effect_features=["x1"], n_draws=20).fit(X, y, z)
    others = X[:9] * [-1, 1, -1, -1]
    np.testing.assert_array_equal(model.effect(X[:9]), model.effect(others))
    assert np.ptp(causal(effect_features=[], n_draws=20).fit(X, y, z).effect(X)) == 0


def test_uneven_noise_and_a_gross_error():
    spoiled = np.where(
        np.arange(1500) == 5, 9999, prognosis + effect * z + noise * np.exp(X[:, 3]) / 2
    )
    model = causal().fit(X, spoiled, z)
    assert (model.variance_, model.distrusted_rows_.tolist()) == ("trees", [5])
    assert rmse(model.effect(X), effect) < 0.2


def test_poor_overlap_warns_with_the_share():
    with pytest.warns(UserWarning, match=r"poor overlap: [5-9]\d% of the rows"):
        causal(n_burn=20, n_draws=5).fit(X, y, X[:, 0] + noise / 10 > 0)


@pytest.mark.parametrize(
    ("table", "treatment", "message"),
    [
        (X, np.ones(1500), "only one arm"),
        (pl.DataFrame({"x": X[:, 0], "got": 5 - z}), z, "'got' of X is the treatment"),
        (X, np.where(z, "a", "b"), "name one of them as control"),
        (X, np.array(["a", "b", "c"] * 500), "name one of them as control"),
        (X, None, "treatment"),
    ],
)
def test_bad_treatments_are_named(table, treatment, message):
    with pytest.raises(ValueError, match=message):
        causal().fit(table, y, treatment)


@pytest.mark.filterwarnings("ignore:poor overlap")
@pytest.mark.parametrize(("steepness", "expected"), [(0, "out of fold"), (2, "pooled")])
def test_the_propensity_is_pooled_only_under_strong_confounding(steepness, expected):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(400, 4))
    treated = rng.logistic(size=400) < steepness * rows[:, 0]
    outcome = rows[:, 0] + treated + rng.normal(size=400)
    fitted = causal(n_draws=20, variance="constant", errors="normal").fit(rows, outcome, treated)
    assert dict(fitted.choices_.select(pl.nth(0, 1)).rows())["propensity"] == expected
    pointwise = fitted.to_arviz(rows, outcome, treatment=treated).log_likelihood["y"]
    totals = pointwise.to_numpy().sum(axis=-1).ravel()
    np.testing.assert_allclose(totals, fitted.trace_["log_likelihood"], rtol=1e-6)
