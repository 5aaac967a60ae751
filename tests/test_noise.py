"""Uneven noise, heavy tails, gross errors, skewed amounts and zeros."""

import numpy as np
import pytest
from motrbart import MotrBartRegressor, inspection
from support import friedman, regressor, rmse

X, truth = friedman(4000, noise=0)
normal = np.random.default_rng(1).normal(size=4000)
LONG = {"n_burn": 600, "n_draws": 300}


@pytest.mark.parametrize("splits", ["hard", "soft"])
def test_intervals_follow_noise_that_grows_with_a_column(splits):
    y = truth + normal * (0.3 + 3 * X[:, 5])
    model = regressor(splits=splits, **LONG).fit(X[:1500], y[:1500])
    assert model.variance_ == "trees"
    low, high = model.predict_interval(X[1500:]).T
    inside, third = (low < y[1500:]) & (y[1500:] < high), (3 * X[1500:, 5]).astype(int)
    assert all(0.85 < inside[third == k].mean() < 0.96 for k in range(3))
    assert inspection.importance(model, X, forest="noise")["feature"][0] == "x5"
    assert model.sigma_.mean() == pytest.approx(rmse(y, truth), rel=0.1)


def test_plain_noise_gets_the_plain_model():
    X_few, y = X[:800], (truth + normal)[:800]
    model, plain = (
        regressor().fit(X_few, y),
        regressor(variance="constant", errors="normal").fit(X_few, y),
    )
    assert (model.variance_, model.errors_, model.distrusted_rows_.size) == (
        "constant",
        "normal",
        0,
    )
    np.testing.assert_array_equal(model.sigma_, plain.sigma_)
    with pytest.raises(ValueError, match="noise is constant"):
        inspection.importance(model, X, forest="noise")


@pytest.mark.parametrize(("df", "bounds"), [(3, (2.2, 4.5)), (1e6, (12, np.inf))])
def test_student_errors_learn_their_tails(df, bounds):
    y = truth + np.random.default_rng(0).standard_t(df, 4000)
    model = regressor(errors="student", variance="constant", **LONG).fit(X, y)
    assert bounds[0] < model.trace_["df"].median() < bounds[1]


@pytest.mark.parametrize("mistakes", [{7: 1500.0}, {3: -99999.0, 50: -99999.0, 400: 1e9}])
def test_gross_errors_are_named_and_harmless(mistakes):
    y, weights = (truth + normal)[:800], np.append(0.0, np.ones(799))
    clean = rmse(regressor(**LONG).fit(X[:800], y).predict(X), truth)
    y[list(mistakes)] = list(mistakes.values())
    model = regressor(**LONG).fit(X[:800], y, weights)
    assert model.distrusted_rows_.tolist() == list(mistakes)
    assert rmse(model.predict(X), truth) < 1.3 * clean
    assert regressor(errors="normal").fit(X[:800], y).distrusted_rows_.size == 0


def test_a_small_group_that_x_sets_apart_is_no_mistake():
    is_special = np.arange(800) < 12
    table = np.column_stack([X[:800], is_special])
    model = regressor(**LONG).fit(table, (truth + normal)[:800] + 200 * is_special)
    assert model.distrusted_rows_.size == 0
    assert model.predict(table[:12]).min() > 150


@pytest.mark.parametrize("power", [0.0, 0.5])
def test_the_transform_is_learned_and_predict_is_the_mean(power):
    latent, spread = 4 + truth / 8, 0.7
    y = np.exp(latent + spread * normal) if power == 0 else (latent + spread * normal) ** 2
    mean = np.exp(latent + spread**2 / 2) if power == 0 else latent**2 + spread**2
    model = regressor(family="auto", **LONG).fit(X, y)
    assert model.family_ == "positive"
    assert model.power_ == pytest.approx(power, abs=0.15)
    assert np.mean(model.predict(X) / mean) == pytest.approx(1, abs=0.04)
    assert model.predict_quantiles(X[:50], 1e-6).min() > 0


def test_a_hurdle_learns_the_zeros_and_the_amounts_apart():
    chance = np.where(X[:, 0] > 0.5, 0.6, 0.1)
    y = (np.random.default_rng(2).random(4000) < chance) * np.exp(2 * X[:, 1] + normal / 2)
    model = regressor(family="auto", **LONG).fit(X, y)
    assert model.family_ == "nonnegative"
    assert np.abs(model.predict_cdf(X, 0) - (1 - chance)).mean() < 0.03
    assert np.mean(model.predict(X)) == pytest.approx(y.mean(), rel=0.05)
    assert model.predict_interval(X[:200]).min() == 0
    drivers = [
        inspection.importance(model, X, forest=name)["feature"][0] for name in ["zero", "mean"]
    ]
    assert drivers == ["x0", "x1"]


def test_the_density_does_not_spike_on_whole_numbers():
    y = np.round(truth / 6 + normal / 3)
    model = regressor(variance="trees", errors="student", **LONG).fit(X[:2000], y[:2000])
    assert model.log_density(X[2000:], y[2000:]).max() < 1


@pytest.mark.parametrize(
    ("family", "value", "message"),
    [
        ("positive", 0, "rules out.*row 9"),
        ("nonnegative", -1, "rules out.*row 9"),
        ("gamma", 1, "'real' or"),
    ],
)
def test_a_value_outside_the_family_is_named(family, value, message):
    with pytest.raises(ValueError, match=message):
        regressor(family=family).fit(X[:50], np.where(np.arange(50) == 9, value, 2.0))


@pytest.mark.parametrize("n_rows", [1, 3, 60])
@pytest.mark.parametrize(
    "y", [np.full(60, 2.0), np.arange(60.0) % 2 + (np.arange(60) == 0), np.exp(normal[:60] * 20)]
)
@pytest.mark.parametrize("options", [{}, {"variance": "trees", "errors": "student"}], ids=str)
def test_degenerate_amounts_give_a_finite_fit(y, n_rows, options):
    model = regressor(family="auto", n_draws=20, **options).fit(X[:n_rows], y[:n_rows])
    assert np.isfinite([model.predict(X[:9]), model.predict_quantiles(X[:9], 0.9)]).all()


def test_few_stored_forests_predict_uneven_noise_as_well_as_many():
    X, truth = friedman(3400, noise=0)
    y = truth + np.exp(3 * X[:, 0] - 2) * np.random.default_rng(0).normal(size=3400)
    windowed, whole = (
        MotrBartRegressor(sampler="exact", variance="trees", window=window, random_state=0).fit(
            X[:400], y[:400]
        )
        for window in ("auto", 1)
    )
    few, every = (model.log_density(X[400:], y[400:]).mean() for model in (windowed, whole))
    assert few > every - 0.03
