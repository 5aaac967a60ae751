"""Exposures, treatments and responses in the forms in which users bring them."""

import datetime as dt

import motrbart
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from motrbart import inspection
from sklearn.model_selection import GridSearchCV, cross_val_predict
from support import QUICK, regressor

rng = np.random.default_rng(0)
X = pd.DataFrame(rng.normal(size=(400, 2)), columns=["a", "b"])
noise, years, arm = rng.normal(size=400), rng.uniform(0.2, 5, 400), rng.integers(3, size=400)
counts, time = rng.poisson(years * np.exp(X["a"])), np.exp(X["a"].to_numpy() + noise / 2)
SHORT = QUICK | {"n_burn": 40, "n_draws": 10}


def test_an_exposure_cannot_be_forgotten():
    model = motrbart.MotrBartCountRegressor(**SHORT).fit(X, counts, exposure=years)
    with pytest.warns(UserWarning, match="this is a rate"):
        np.testing.assert_array_equal(model.predict(X), model.predict(X, exposure=1))
    for method in [
        model.score,
        model.loo,
        model.log_density,
        model.crps,
        model.predict_cdf,
        model.to_arviz,
    ]:
        with pytest.raises(ValueError, match="fitted with an exposure"):
            method(X, counts)


def test_an_exposure_in_x_travels_with_the_rows():
    model, table = motrbart.MotrBartCountRegressor(**SHORT), X.assign(years=years)
    expected = model.fit(X, counts, exposure=years).predict(X, exposure=years)
    np.testing.assert_array_equal(
        model.fit(table, counts, exposure="years").predict(table), expected
    )
    assert model.predict(table.iloc[0].to_dict()) == expected[0]
    held_out = cross_val_predict(model, table, counts, cv=2, params={"exposure": "years"})
    assert np.corrcoef(held_out, counts)[0, 1] > 0.8
    with pytest.raises(ValueError, match="no column of that name"):
        model.fit(table, counts, exposure="months")


@pytest.mark.parametrize("is_binary", [False, True])
def test_three_arms(is_binary, tmp_path):
    y = X["a"] + np.array([0, 2, -1])[arm] + noise / 2
    y, labels = y > 0 if is_binary else y, np.array(["none", "low", "high"])[arm]
    motrbart.MotrBartCausalRegressor(control="none", **QUICK).fit(X, y, labels).save(tmp_path / "m")
    model = motrbart.load(tmp_path / "m")
    assert model.arms_ == ["none", "high", "low"]
    effects = [model.ate(X, treatment=label) for label in ("low", "high")]
    np.testing.assert_allclose(effects, [0.46, -0.31] if is_binary else [2, -1], rtol=0.25)
    np.testing.assert_allclose(
        model.effect(X, treatment="low", control="high"),
        model.predict(X, "low") - model.predict(X, "high"),
    )
    np.testing.assert_allclose(model.predict_propensity(X).mean(axis=0), 1 / 3, atol=0.06)
    assert inspection.contributions(model, X[:2])["arm"].n_unique() == 3
    with pytest.raises(ValueError, match="name one as treatment="):
        model.effect(X)


def test_two_doses_and_the_unit_of_a_dose():
    dose = np.random.default_rng(1).uniform(0, 0.1, 400)
    fits = [
        motrbart.MotrBartCausalRegressor(**QUICK).fit(
            X, X["a"] + 20 * dose + noise > 1, unit * dose
        )
        for unit in (1, 128)
    ]
    assert fits[0].ate(X) == pytest.approx(128 * fits[1].ate(X), rel=0.1)
    np.testing.assert_allclose(
        fits[0].effect(X, treatment=0.08, control=0.02),
        fits[0].predict(X, 0.08) - fits[0].predict(X, 0.02),
    )


@pytest.mark.parametrize(
    ("treatment", "message"),
    [
        (arm, "read as a dose.*codes of separate arms"),
        (np.where(np.arange(400) < 4, 99, arm % 2), "4 rows hold the stray value 99"),
    ],
)
def test_doubtful_doses_are_named(treatment, message):
    with pytest.warns(UserWarning, match=message):
        motrbart.MotrBartCausalRegressor(**SHORT).fit(X, noise, treatment)


def test_a_grid_search_over_effects_with_the_treatment_in_x():
    table, y = X.assign(z=arm == 1), X["a"] + (arm == 1) * 3 * X["b"] + noise / 2
    grid = {"effect_features": [["a"], ["b"]]}
    search = GridSearchCV(motrbart.MotrBartCausalRegressor(**SHORT), grid, cv=2).fit(
        table, y, treatment="z"
    )
    assert search.best_params_ == {"effect_features": ["b"]}
    np.testing.assert_array_equal(
        search.predict(table), search.best_estimator_.predict(X, arm == 1)
    )


@pytest.mark.parametrize("names", [("Time", "Event"), ("duration", "status")])
def test_other_plain_names_for_times(names):
    model = motrbart.MotrBartSurvival(**SHORT)
    expected = model.fit(X, {"time": time, "event": time < 3}).sigma_
    np.testing.assert_array_equal(
        model.fit(X, pd.DataFrame(dict(zip(names, [time, time < 3], strict=True)))).sigma_, expected
    )


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (np.rec.fromarrays([time > 3, time], names="censored,days"), "pass the opposite"),
        ({"time": time, "event": time < 3, "weight": time}, "not read, 'weight'.*'duration'"),
        ({"time": time, "event": time < 3, "entry": 2 * time}, "entry.*not before"),
    ],
)
def test_times_that_would_be_misread_are_refused(y, message):
    with pytest.raises(ValueError, match=message):
        motrbart.MotrBartSurvival(**SHORT).fit(X, y)


def test_durations_keep_their_unit():
    model = motrbart.MotrBartSurvival(**SHORT).fit(
        X, pd.DataFrame({"time": pd.to_timedelta(time, "D"), "event": True})
    )
    expected = model.predict_survival(X, [86_400])
    assert expected.mean() == pytest.approx(np.mean(time > 1), abs=0.05)
    for times in [[dt.timedelta(1)], pd.to_timedelta([24], "h"), np.array([1], "m8[D]")]:
        np.testing.assert_array_equal(model.predict_survival(X, times), expected)
    with pytest.raises(ValueError, match="fitted to plain numbers"):
        model.fit(X, {"time": time, "event": time < 3}).predict_survival(
            X, pd.to_timedelta([1], "D")
        )


def test_ordered_classes_in_other_forms():
    model, ranks = motrbart.MotrBartOrdinalClassifier(**SHORT), np.digitize(time, [0.5, 2])
    expected = model.fit(X, ranks / 2).predict_proba(X), model.score(X, ranks / 2)
    bins = pd.cut(pd.Series(time), [0, 0.5, 2, 1000])
    np.testing.assert_array_equal(model.fit(X, bins).predict_proba(X), expected[0])
    assert model.score(X, bins) == expected[1] > 0.6
    labels = pa.DictionaryArray.from_arrays(ranks, ["low", "mid", "high"], ordered=True)
    with pytest.warns(UserWarning, match="not sorted order.*roc_auc_ovr"):
        np.testing.assert_array_equal(model.fit(X, labels).predict_proba(X), expected[0])
    with pytest.raises(ValueError, match="limit is 200"):
        model.fit(X, np.arange(400))


@pytest.mark.parametrize("form", ["Jan-{:02}", "{},200 kg", "2024-Q{}", "{}:15 pm"])
def test_quantities_that_came_as_text(form):
    table = pl.DataFrame({"x": [form.format(1 + row % 9) for row in range(100)]})
    with pytest.warns(UserWarning, match="'x' is text.*categorical_features"):
        regressor(**SHORT).fit(table, noise[:100])
    regressor(**SHORT, categorical_features=["x"]).fit(table, noise[:100])


@pytest.mark.parametrize("form", ["${},200", "2024/03/0{}"])
def test_prices_and_dates_that_came_as_text(form):
    with pytest.raises(ValueError, match=r"'x' is text.*Parse it"):
        regressor(**SHORT).fit(
            pl.DataFrame({"x": [form.format(1 + row % 9) for row in range(100)]}), noise[:100]
        )
