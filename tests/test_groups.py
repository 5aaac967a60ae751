"""Grouped data: random intercepts and slopes, and levels that training did not have."""

import pickle
import tracemalloc

import motrbart
import numpy as np
import onnxruntime
import polars as pl
import pytest
from families import FAMILIES, case
from motrbart import MotrBartCausalRegressor, MotrBartRegressor, inspection
from statsmodels.formula.api import mixedlm
from support import covered, regressor, rmse

SLOPES = {"groups": "patient", "group_slopes": {"patient": ["week"]}}


def patients(n_groups, seed=0, prefix="p", weeks=8):
    """Each has an age that identifies them, and an intercept and a slope that are correlated."""
    rng, n_rows = np.random.default_rng(seed), n_groups * weeks
    patient, week = np.divmod(np.arange(n_rows), weeks)
    effects = rng.multivariate_normal([0, 0], [[1, 0.18], [0.18, 0.09]], n_groups)[patient]
    age, dose = rng.normal(size=n_groups)[patient], rng.normal(size=n_rows)
    X = pl.DataFrame(
        {
            "patient": np.char.add(prefix, patient.astype(str)),
            "week": week,
            "age": age,
            "dose": dose,
        }
    )
    return X, age + dose + effects[:, 0] + (0.5 + effects[:, 1]) * week + 0.5 * rng.normal(
        size=n_rows
    )


@pytest.fixture(scope="module", params=["exact", "regrow"])
def fit(request):
    X, y = patients(150)
    return MotrBartRegressor(**SLOPES, sampler=request.param, random_state=0).fit(X, y), X, y


def test_the_variance_components_are_those_of_a_linear_mixed_model(fit):
    model, X, y = fit
    table = X.with_columns(y=y).to_pandas()
    peer = mixedlm("y ~ week + age + dose", table, groups="patient", re_formula="~week").fit()
    sds, found = np.sqrt(np.diag(peer.cov_re)), inspection.variance_components(model)
    assert found["term"].to_list() == ["intercept", "week", "intercept, week", "noise"]
    np.testing.assert_allclose(
        found.filter(quantity="sd")["mean"], [*sds, peer.scale**0.5], rtol=0.1
    )
    _, _, _, _, lower, upper = found.row(2)
    assert 0.3 < lower < peer.cov_re.iloc[0, 1] / sds.prod() < upper < 0.9
    assert rmse(model.predict(X), peer.fittedvalues) < 0.12


def test_new_groups_are_covered_and_differ_from_one_another(fit):
    model, (new, y) = fit[0], patients(1000, seed=1, prefix="new")
    assert 0.85 < covered(model.predict_interval(new), y) < 0.96
    draws = model.predict_draws(new.filter(week=0).with_columns(age=0.0, dose=0.0))[:, ::125]
    assert 0.8 < draws.std(axis=2).mean() < 1.2
    assert draws.mean(axis=2).std() < 0.4
    np.testing.assert_allclose(
        model.predict(new[:40]), model.predict_draws(new[:40]).mean(axis=(0, 1)), atol=0.02
    )


def test_a_new_group_has_one_effect_whatever_its_batch(fit, tmp_path):
    model, new = fit[0], patients(5, seed=1, prefix="new")[0]
    model.save(tmp_path / "model")
    for copy in (motrbart.load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(
            copy.predict_draws(new.row(19, named=True)), model.predict_draws(new)[..., 19:20]
        )
        assert inspection.variance_components(copy).equals(inspection.variance_components(model))


def test_explanations_and_graphs_include_the_groups_slopes(fit):
    model, X, _ = fit
    rows = pl.concat([X[5:45:4], patients(1, prefix="new")[0][6:]])
    predicted = model.predict(rows)
    parts = inspection.contributions(model, rows, background=X).group_by("row", maintain_order=True)
    totals = parts.agg(pl.sum("contribution") + pl.first("baseline"))["contribution"]
    np.testing.assert_allclose(totals, predicted, atol=1e-4)
    slopes = inspection.slopes(model, rows).filter(feature="week")["slope"]
    steps = model.predict(rows.with_columns(pl.col("week") + 0.05)) - predicted
    np.testing.assert_allclose(slopes, steps / 0.05, atol=0.01)
    assert slopes.std() > 0.1
    session = onnxruntime.InferenceSession(model.to_onnx().SerializeToString())
    inputs = {
        name: rows[[name]].to_numpy().astype(object if name == "patient" else float)
        for name in rows.columns
    }
    np.testing.assert_allclose(session.run(None, inputs)[0], predicted, atol=1e-4)
    assert inspection.level_effects(model, X, "patient")["rows"].sum() == len(X)


def test_a_slope_of_a_group_is_shared_out_as_a_game_of_two():
    X, y = patients(30)
    X = X.select("patient", "week")
    model = regressor(**SLOPES).fit(X, y)
    row, by_week = X[7], X.with_columns(week=7)
    none, patient, week = (
        model.predict(of).mean() for of in (X, X.with_columns(patient=pl.lit("p0")), by_week)
    )
    expected = (patient - none + model.predict(row)[0] - week) / 2
    found = inspection.contributions(model, row, background=X).filter(feature="patient")
    assert found["contribution"].item() == pytest.approx(expected)


@pytest.mark.parametrize("sampler", ["exact", "regrow"])
def test_nested_groups_and_a_curve_between_groups_are_told_apart(sampler):
    rng = np.random.default_rng(0)
    school, district = np.arange(3000) // 15, np.arange(3000) // 75
    size, of_school, of_district = (
        rng.normal(size=200)[school],
        rng.normal(0, 0.5, 200),
        rng.normal(size=40),
    )
    X = pl.DataFrame({"district": district, "school": school, "size": size})
    y = 2 * np.abs(size) + of_school[school] + of_district[district] + 0.3 * rng.normal(size=3000)
    model = MotrBartRegressor(groups=["district", "school"], sampler=sampler, random_state=0).fit(
        X, y
    )
    expected = [of_district.std(), of_school.std(), 0.3]
    np.testing.assert_allclose(inspection.variance_components(model)["mean"], expected, rtol=0.2)
    new = pl.DataFrame({"district": -1, "school": -1, "size": np.linspace(-2, 2, 50)})
    assert np.std(model.predict(new) - 2 * np.abs(new["size"].to_numpy())) < 0.25


@pytest.mark.parametrize("sampler", ["exact", "regrow"])
@pytest.mark.parametrize("name", [*FAMILIES, "multiclass"])
@pytest.mark.filterwarnings("ignore:the fitted distribution")
def test_every_family_takes_groups(name, sampler):
    options = {"n_burn": 3, "n_draws": 4} if sampler == "regrow" else {"n_draws": 8}
    example = case(name, groups="town", group_slopes={"town": ["size"]}, sampler=sampler, **options)
    model, (X, y, given) = example.fit(), example.head(4)
    components = inspection.variance_components(model)
    assert components.filter(term="intercept")["mean"].min() > 0.03
    features = model.trees_frame(chain=0, draw=0).filter(pl.col("tree") < 10)["feature"]
    assert "town" not in features or model._fitted.choices.also_split == [2]
    assert np.isfinite(model.log_density(X.with_columns(town=pl.lit("York")), y, **given)).all()


def test_held_out_rows_include_whole_groups(fit):
    """A model that had seen every held-out row's group would have an error near the noise's 0.5."""
    assert fit[0].validation_.filter(measure="RMSE")["model"].item() > 1
    assert 0.8 < fit[0].validation_["model"][-1] < 0.97


def test_a_treatment_of_whole_groups_has_the_error_of_a_comparison_of_groups():
    rng, clinic = np.random.default_rng(0), np.arange(2400) // 60
    X = pl.DataFrame(
        {"x": rng.normal(size=2400), "beds": rng.normal(size=40)[clinic], "clinic": clinic}
    )
    own = rng.normal(size=2400) + rng.normal(size=40)[clinic]
    model = MotrBartCausalRegressor(groups="clinic", random_state=0)
    draws = model.fit(X, X["x"] + clinic % 2 + own, clinic % 2).ate_draws(X)
    error = own.reshape(40, 60).mean(axis=1).std() * 2 / np.sqrt(40)
    assert 0.75 < draws.std() / error < 1.3
    with pytest.raises(ValueError, match="only one group of 'clinic'"):
        model.fit(X, own, clinic == 0)


@pytest.mark.parametrize("sampler", ["exact", "regrow"])
def test_new_levels_of_a_plain_column_are_covered(sampler):
    rng = np.random.default_rng(0)
    effects, school, x = 2 * rng.normal(size=50), np.arange(1500) // 30, rng.normal(size=1500)
    X = pl.DataFrame({"x": x, "school": np.char.add("s", school.astype(str))})
    model = MotrBartRegressor(sampler=sampler, random_state=0).fit(
        X, x + effects[school] + rng.normal(size=1500)
    )
    new = X.with_columns(school=np.char.add("new", np.arange(1500).astype(str)))
    with pytest.warns(UserWarning, match="not seen in training"):
        bounds, draws = (
            model.predict_interval(new),
            model.predict_draws(new.with_columns(x=0.0)[:300]),
        )
    y = x + rng.normal(effects.mean(), np.hypot(effects.std(), 1), 1500)
    assert 0.86 < covered(bounds, y) < 0.95
    assert 0.8 < draws.std(axis=2).mean() / effects.std() < 1.25


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"groups": "ward"}, "groups has 'ward'"),
        ({"groups": "site"}, "fewer than two different labels"),
        ({"group_slopes": {"patient": ["week"]}}, "groups does not name"),
        ({"groups": "patient", "group_slopes": {"patient": ["site"]}}, "is a category"),
        ({"groups": "patient", "group_slopes": {"patient": "week"}}, "group_slopes must be"),
        ({"groups": np.arange(80) % 3}, "groups lists 0 more than once"),
        (SLOPES | {"interaction_cst": "no_interactions"}, "group_slopes .* interaction_cst"),
        (SLOPES | {"monotonic_cst": {"week": 1}}, "is in monotonic_cst"),
    ],
)
def test_bad_groups_are_refused_by_name(options, message):
    X, y = patients(10)
    with pytest.raises(ValueError, match=message):
        regressor(**options).fit(X.with_columns(site=pl.lit("a")), y)


def test_many_slopes_take_memory_that_follows_the_result():
    rng = np.random.default_rng(0)
    X = np.c_[np.arange(200) % 5, rng.normal(size=(200, 100))]
    options = {"groups": 0, "group_slopes": {0: range(1, 101)}, "n_burn": 4, "n_draws": 8}
    model = regressor(**options, errors="normal", variance="constant").fit(X, X[:, 1])
    tracemalloc.start()
    assert inspection.variance_components(model).height == 101 * 102 // 2 + 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**25


def test_whole_numbers_sent_as_text_are_the_same_groups():
    X, y = patients(10, prefix="")
    model = regressor(groups="patient").fit(X.cast({"patient": pl.Int64}), y)
    found = model.predict(X.with_columns(pl.col("patient") + ".0"))
    np.testing.assert_array_equal(found, model.predict(X))


def own_weeks(seed, spread):
    """Twelve shops, whose weekends differ by `spread`. Their overall means have a spread of 2."""
    rng, (day, shop) = np.random.default_rng(seed), np.indices((140, 12)).reshape(2, -1)
    levels, weekends = rng.normal(size=(2, 12))
    levels = 2 * (levels - levels.mean()) / levels.std(ddof=1)
    mean = levels[shop] + spread * weekends[shop] * ((day % 7 > 4) - 2 / 7)
    X = pl.DataFrame({"shop": [f"s{of}" for of in shop], "weekday": day % 7})
    return X, mean + rng.normal(0, 0.3, len(day)), mean


@pytest.mark.parametrize("spread", [0, 2])
def test_a_group_has_its_own_pattern_only_where_that_helps(spread):
    X, y, mean = own_weeks(0, spread)
    model = MotrBartRegressor(groups="shop", random_state=0).fit(X, y)
    assert dict(model.choices_.select("choice", "value").rows())["trees split on shop"] == str(
        spread > 0
    )
    assert rmse(model.predict(X), mean) < 0.1
    assert 1.6 < inspection.variance_components(model)["mean"][0] < 2.6
    others, new_y, _ = own_weeks(1, spread)
    bounds = model.predict_interval(others.with_columns(pl.col("shop") + " new"))
    assert 0.8 < covered(bounds, new_y) <= 1
    assert 6 < np.diff(bounds).mean() < 11


def test_each_group_has_its_own_noise():
    rng, shop = np.random.default_rng(0), np.arange(3000) % 30
    X, noise = pl.DataFrame({"shop": shop, "x": rng.random(3000)}), np.geomspace(0.1, 10, 30)
    model = MotrBartRegressor(groups="shop", random_state=0).fit(
        X, noise[shop] * rng.normal(size=3000)
    )
    ratios = np.diff(model.predict_interval(X[:30]))[:, 0] / (3.29 * noise)
    assert 0.7 < ratios.min() < ratios.max() < 1.4


def test_trees_do_not_take_over_the_levels_of_groups_that_have_one_outcome():
    rng, account = np.random.default_rng(1), np.arange(200).repeat(8)
    risk = rng.normal(size=200)
    X = np.column_stack([risk[account] + rng.normal(0, 0.5, 1600), account])
    y = (risk + rng.normal(0, 0.8, 200) > 0)[account]
    model = motrbart.MotrBartClassifier(groups=1, random_state=0).fit(X, y)
    low, high = model.predict_proba([[-1.5, 500], [1.5, 501]])[:, 1]
    assert high - low > 0.5
