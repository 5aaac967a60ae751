"""A family bends where it can, and otherwise says that it does not fit."""

import motrbart
import numpy as np
import polars as pl
import pytest
from scipy.special import expit
from scipy.stats import poisson
from support import QUICK

rng = np.random.default_rng(0)
X, noise, uniform = rng.normal(size=(1200, 3)), rng.normal(size=1200), rng.random(1200)


def fit(kind, y, **given):
    return getattr(motrbart, f"MotrBart{kind}")(**QUICK | {"n_burn": 400}).fit(X, y, **given)


@pytest.mark.parametrize(
    ("kind", "y", "given", "message"),
    [
        (
            "CountRegressor",
            rng.binomial(20, expit(1.5 + X[:, 0] / 3)),
            {},
            "too wide.*underdispersed",
        ),
        (
            "CountRegressor",
            rng.poisson(8, 1200),
            {"exposure": 0.2 + 3 * uniform},
            "not proportional to the exposure",
        ),
        (
            "OrdinalClassifier",
            np.digitize(noise * np.where(X[:, 1] > 0, 3, 0.6), [-1.5, -0.5, 0.5, 1.5]),
            {},
            "'x1'.*proportional odds",
        ),
        (
            "CausalRegressor",
            X[:, 0] + 4 * np.sin(4 * uniform) + noise,
            {"treatment": uniform},
            "straight line in the dose",
        ),
    ],
)
def test_a_wrong_shape_is_named(kind, y, given, message):
    with pytest.warns(UserWarning, match=message):
        fit(kind, y, **given)


def test_student_errors_warn_when_they_lose_the_total():
    with pytest.warns(UserWarning, match=r"add up to \d\d% of the total"):
        motrbart.MotrBartRegressor(**QUICK, errors="student", variance="constant").fit(
            X, np.exp(noise)
        )


def test_extra_zeros():
    active, mean = expit(X[:, 0]), np.exp(2 + X[:, 1] / 3)
    y = (uniform < active) * np.random.default_rng(1).poisson(mean)
    model = fit("CountRegressor", y)
    for count in (0, 2, 12):
        assert (
            np.abs(model.predict_cdf(X, count) - 1 + active * poisson.sf(count, mean)).mean() < 0.04
        )
    predicted, deviation = model.predict(X[:5], return_std=True)
    masses = np.exp([model.log_density(X[:5], np.full(5, count)) for count in range(120)])
    np.testing.assert_allclose(masses.cumsum(axis=0)[6], model.predict_cdf(X[:5], 6))
    np.testing.assert_allclose(np.arange(120) @ masses, predicted)
    np.testing.assert_allclose(np.arange(120) ** 2 @ masses - predicted**2, deviation**2)


def test_a_cured_fraction():
    ever, waits = expit(X[:, 0]), np.random.default_rng(1).exponential(5, 1200)
    time = np.where(uniform < ever, waits, np.inf)
    y = pl.DataFrame({"time": np.minimum(time, 100), "event": time < 100})
    model, grid = fit("Survival", y), np.array([3, 20, 90])
    truth = 1 - ever[:, None] * (1 - np.exp(-grid / 5))
    assert np.abs(model.predict_survival(X, grid) - truth).mean() < 0.04
    np.testing.assert_allclose(
        model.predict_cdf(X[:9], 20), 1 - model.predict_survival(X[:9], [20])[:, 0], atol=1e-9
    )
    assert np.isinf(model.predict_quantiles(X[ever < 0.3], [0.5])).all()
    with pytest.warns(UserWarning, match="likely never to have the event"):
        ranks = model.predict(X[ever < 0.3])
    assert np.isfinite(ranks).all()
    assert np.corrcoef(ranks, ever[ever < 0.3])[0, 1] < -0.5
    assert model.predict(X[ever > 0.7]).max() < 100 < ranks.min()
    assert model.score(X, y) > 0.6


def test_whole_periods():
    hazard = expit(X[:, 0] / 2 - 0.4)
    weeks = np.random.default_rng(1).geometric(hazard)
    model = fit("Survival", pl.DataFrame({"time": 7 * np.minimum(weeks, 8), "event": weeks <= 8}))
    truth = (1 - hazard[:, None]) ** np.array([1, 2, 4])
    np.testing.assert_allclose(
        model.predict_survival(X, [7, 14, 28]).mean(0), truth.mean(0), atol=0.04
    )


def test_delayed_entry():
    time, entry = 10 * np.exp(0.3 * X[:, 0] + 0.6 * noise), 15 * uniform
    y = pl.DataFrame({"entry": entry, "time": time, "event": True}).filter(time > entry)
    model = motrbart.MotrBartSurvival(**QUICK).fit(X[time > entry], y)
    assert np.median(y["time"]) > 12
    assert model.predict(np.zeros((1, 3)))[0] == pytest.approx(10, rel=0.1)
