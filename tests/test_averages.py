"""Means, contrasts and totals over many rows."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from families import fitted_case
from motrbart import MotrBartRegressor, inspection
from support import mixed, regressor

WEIGHTS = np.linspace(0, 3, 300)


@pytest.mark.parametrize("name", ["uneven", "multiclass"])
@pytest.mark.parametrize("as_pandas", [False, True])
def test_they_are_the_weighted_means_of_the_draws(name, as_pandas):
    model, X, *_ = fitted_case(name)
    table = X.with_columns(people=WEIGHTS, is_big=X["size"] > 99)
    options = {"by": ["town", "is_big"], "weights": "people"}
    given = table.to_pandas() if as_pandas else table
    small, large = (model.predict_draws(X.with_columns(size=size)) for size in (50.0, 150.0))
    for function, draws, more in [
        (inspection.average, model.predict_draws(X), []),
        (inspection.contrast, large - small, ["size", [50, 150]]),
    ]:
        summary, every = (
            function(model, given, *more, **options, draws=on) for on in (False, True)
        )
        assert summary.select("town", "is_big").n_unique() == 10
        for town in ["Bath", None]:
            group = pl.col("town").eq_missing(town) & pl.col("is_big")
            rows = table.select(group).to_series().to_numpy()
            means = np.average(draws[:, :, rows], axis=2, weights=WEIGHTS[rows])
            np.testing.assert_allclose(every.filter(group)["mean"], means.ravel(), atol=1e-12)
            expected = [means.mean(axis=(0, 1)), *np.quantile(means, [0.05, 0.95], axis=(0, 1))]
            found = summary.filter(group).select("mean", "lower", "upper").to_numpy()
            np.testing.assert_allclose(found.T, np.reshape(expected, (3, -1)), atol=1e-12)


def test_an_average_effect_takes_weights():
    model, X, *_ = fitted_case("causal")
    expected = np.average(model.effect_draws(X), axis=2, weights=WEIGHTS)
    np.testing.assert_allclose(model.ate_draws(X, weights=WEIGHTS), expected)
    assert model.ate(X.with_columns(w=WEIGHTS), weights="w") == pytest.approx(expected.mean())
    bounds = inspection.average(model, X, weights=WEIGHTS).row(0)[1:]
    np.testing.assert_allclose(model.ate_interval(X, weights=WEIGHTS), bounds)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"by": "street"}, "no column of that name"),
        ({"weights": -WEIGHTS}, "negative weight"),
        ({"weights": 0 * WEIGHTS}, "zero in every row"),
        ({"by": "size", "weights": WEIGHTS}, "zero in every row of the group"),
        ({"values": [1, 2, 3]}, "two values"),
        ({"feature": "town", "values": ["Ayr", "Elm"]}, "known levels"),
    ],
)
def test_bad_arguments_are_named(options, message):
    model, X, *_ = fitted_case("uneven")
    with pytest.raises(ValueError, match=message):
        inspection.contrast(model, X, **{"feature": "size", "values": [50, 60]} | options)


def test_a_warm_fit_gives_a_mean_about_its_standard_error():
    variances = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(2000, 3))
        y = np.sin(X[:, 0]) + X[:, 1] + rng.normal(size=2000)
        model = MotrBartRegressor(random_state=seed).fit(X, y)
        variances.append(inspection.average(model, X, draws=True)["mean"].var())
    assert np.sqrt(2000 * np.mean(variances)) == pytest.approx(1, abs=0.25)


def test_a_cold_fit_has_the_standard_error_of_a_mean_of_a_contrast_and_of_a_curve():
    rng = np.random.default_rng(0)
    X = np.c_[rng.random((2000, 2)), rng.integers(2, size=2000)]
    y = 3.0 * ((X[:, :2] * 8).astype(int).sum(axis=1) % 2) + rng.normal(size=2000)
    model = MotrBartRegressor(random_state=0).fit(X, y)
    assert model._fitted.choices.missing_variances
    frames = {
        1: inspection.average(model, X),
        2: inspection.contrast(model, X, 2, [0, 1]),
        2**0.5: inspection.partial_dependence(model, X, 2),
    }
    for leverage, frame in frames.items():
        width = (frame["upper"] - frame["lower"]).mean()
        assert 0.85 < width / (3.29 * leverage / 2000**0.5) < 2


def test_a_total_of_samples_has_the_uncertainty_of_the_model_and_of_the_noise():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3100, 2))
    model = regressor().fit(X[:100], X[:100, 0] + rng.normal(size=100))
    variance = model.predict_draws(X[100:]).sum(axis=2).var() + 3000 * np.mean(model.sigma_**2)
    totals = model.sample(X[100:], size=1000, random_state=0).sum(axis=0)
    assert totals.std() == pytest.approx(np.sqrt(variance), rel=0.1)


def test_groups_from_a_cut_keep_their_order_and_a_far_contrast_warns():
    X, y = mixed()
    model, frame = regressor().fit(X, y), X.to_pandas()
    frame["^band.*$"] = pd.cut(frame["size"], [0, 50, 100, 200])
    found = inspection.average(model, frame, by="^band.*$")
    assert found.to_series().to_list() == ["(0, 50]", "(50, 100]", "(100, 200]"]
    assert found["mean"].is_sorted()
    with pytest.warns(UserWarning, match="far outside.*'size' has 1e"):
        inspection.contrast(model, X, "size", [50, 1e6])
