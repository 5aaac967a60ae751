"""High effort derives columns behind the user's own, and low effort runs less."""

import dataclasses
import json
import pickle
from functools import cache

import motrbart
import numpy as np
import onnxruntime
import polars as pl
import pytest
from families import case
from motrbart import MotrBartClassifier, MotrBartRegressor, _core, inspection
from motrbart._fitting.deriving import search
from support import covered, rmse

SMALL = {"n_trees": 12, "n_chains": 2, "random_state": 0}


def table(n_rows=2500, seed=0):
    """A ridge, a ratio, a cross of categories, and the commonness of a level."""
    rng = np.random.default_rng(seed)
    a, b, c, idle = rng.normal(size=(4, n_rows))
    debt, income = rng.lognormal(size=(2, n_rows))
    row, seat, town = *rng.integers(12, size=(2, n_rows)), rng.zipf(1.5, n_rows).clip(max=60)
    cross = np.random.default_rng(7).normal(size=(12, 12))[row, seat]
    truth = 2 * np.sin(1.5 * (a + b - c)) + 3 * (debt > income) + cross + row / 4 + seat / 4
    X = pl.DataFrame({"a": a, "b": 100 * b, "c": c, "idle": idle, "debt": debt, "income": income})
    X = X.with_columns(
        pl.Series(name, [f"{name} {code}" for code in values])
        for name, values in [("row", row), ("seat", seat), ("town", town)]
    )
    return X, truth + 0.3 * rng.normal(size=n_rows)


@cache
def fitted():
    return MotrBartRegressor(effort="high", **SMALL).fit(*table())


def awkward_rows():
    X = table(8, seed=2)[0]
    return X.with_columns(
        a=pl.Series([None, 1e300, -1e300, *X["a"][3:]]),
        income=pl.Series([1.0, 1.0, None, 0.0, -0.0, 0.0, 1e-300, 1.0]),
        debt=pl.Series([1.0, 1.0, 1.0, 1.0, 1.0, 0.0, 1e300, None]),
        row=pl.Series(["new", None, *X["row"][2:]]),
        town=pl.Series([None, "new", *X["town"][2:]]),
    )


def test_it_finds_the_columns_and_stays_calibrated():
    model, (X, y) = fitted(), table(4000, seed=1)
    normal = MotrBartRegressor(**SMALL).fit(*table())
    assert rmse(model.predict(X), y) < 0.75 * rmse(normal.predict(X), y)
    others = [
        MotrBartRegressor(effort="high", **SMALL | {"random_state": of}).fit(*table())
        for of in (1, 2)
    ]
    assert 0.86 < np.mean([covered(of.predict_interval(X), y) for of in (model, *others)]) < 0.95
    derived = model.derived_features_
    assert "mean(row & seat)" in derived["name"]
    assert {*model.trees_frame(chain=0)["feature"]} - {None, *X.columns} <= {*derived["name"]}
    directions = [of for of in model._fitted.derived if of.kind == "direction"][:4]
    weights = [dict(zip(of.sources, of.weights, strict=True)) for of in directions]
    ridges = [[of.get(1, 0) * 100 / of[0], of.get(2, 0) / of[0]] for of in weights if 0 in of]
    assert any(ridge == pytest.approx([1, -1], abs=0.2) for ridge in ridges)
    assert model.predict_draws(X[:2]).shape == (2, 1000, 2)
    assert normal.derived_features_["name"].str.contains(r"^(mean|count)\(").all()


def test_formulas_are_the_columns_that_the_trees_see():
    model, X = fitted(), table()[0]
    seen = model._predictor.rows(model._predictor.encode(X)[0]).table[:, X.width :]
    columns = {name: X[name].to_numpy() for name in X.columns}
    for formula, values in zip(model.derived_features_["formula"], seen.T, strict=True):
        if not formula.startswith(("mean(", "count(")):
            np.testing.assert_allclose(eval(formula, dict(columns)), values, atol=1e-9)


@pytest.mark.filterwarnings("ignore:X has values far", "ignore:levels not seen")
def test_files_rows_and_graphs_agree_and_awkward_rows_get_bounded_answers(tmp_path):
    model, X, y = fitted(), pl.concat([awkward_rows(), table(50, seed=3)[0]]), table()[1]
    expected = model.predict(X)
    assert (y.min() - y.std() < expected).all()
    assert (expected < y.max() + y.std()).all()
    model.save(tmp_path / "m")
    for copy in (motrbart.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(copy.predict(X), expected)
        np.testing.assert_array_equal(copy.feature_importances_, model.feature_importances_)
    rows = json.loads(json.dumps(X.to_dicts()))
    np.testing.assert_array_equal([model.predict(row)[0] for row in rows], expected)
    inputs = {
        name: (X[name].fill_null("") if kind == pl.String else X[name]).to_numpy()[:, None]
        for name, kind in X.schema.items()
    }
    session = onnxruntime.InferenceSession(model.to_onnx().SerializeToString())
    np.testing.assert_allclose(session.run(None, inputs)[0], expected, atol=1e-3)


def test_explanations_are_by_the_users_columns():
    model, X = fitted(), table(200, seed=1)[0]
    parts = inspection.contributions(model, X)
    assert parts["feature"].unique(maintain_order=True).to_list() == X.columns
    totals = parts["contribution"].to_numpy().reshape(len(X), -1).sum(axis=1) + parts["baseline"][0]
    np.testing.assert_allclose(totals, model.predict(X), atol=1e-3)

    for name in ["a", "income"]:
        up, down = (model.predict(X.with_columns(pl.col(name) + by)) for by in (1e-3, -1e-3))
        slopes = inspection.slopes(model, X).filter(feature=name)["slope"].to_numpy()
        # The difference also takes in the jump at any split that it crosses.
        assert np.quantile(abs((up - down) / 2e-3 - slopes), 0.3) < 0.01

    importance = inspection.importance(model, X)
    effects = dict(importance.select("feature", "effect").rows())
    # Each of the three columns of the ridge alone moves it almost wholly out of phase.
    assert [effects[name] for name in "abc"] == pytest.approx([1.35] * 3, rel=0.2)
    assert effects["idle"] < 0.25
    assert importance["split_share"].sum() == pytest.approx(1)
    shares = dict(importance.select("feature", "effect_share").rows())
    assert model.feature_importances_ == pytest.approx([shares[of] for of in X.columns], abs=0.04)
    assert inspection.partial_dependence(model, X, "a").height == 20


def test_constraints_hold():
    (X, y), sets = table(), [["a", "b"], ["c", "debt", "income"]]
    model = MotrBartRegressor(
        effort="high", monotonic_cst={"debt": 1}, interaction_cst=sets, **SMALL
    ).fit(X, y)
    assert model.derived_features_.height > 0
    rows = X[:300]

    def moved(*names):
        return model.predict(rows.with_columns(pl.col(name) + 0.7 for name in names))

    assert (moved("debt") >= moved() - 1e-5).all()
    assert abs(moved("a", "c") - moved("a") - moved("c") + moved()).max() < 1e-3


def test_columns_are_derived_without_the_rows_that_judge_them(monkeypatch):
    """On pure noise, columns that had seen the held-out rows would seem to predict them."""
    rng, derive, seen = np.random.default_rng(0), search.derive, []

    def blind(fold, *rest):
        seen.append(fold)
        return derive(dataclasses.replace(fold, training=fold.fitted, rows=None, held=None), *rest)

    monkeypatch.setattr(search, "derive", blind)
    model = MotrBartClassifier(effort="high", sampler="regrow", **SMALL)
    loss = model.fit(rng.normal(size=(300, 30)), rng.random(300) < 0.5).validation_.row(0)
    assert len(seen) == 8
    assert loss[1] > loss[2] - 0.02


def test_threads_change_no_bit_and_a_warm_start_is_a_longer_fit():
    X, y = table(400)
    first = MotrBartRegressor(effort="high", n_jobs=1, n_draws=7, warm_start=True, **SMALL)
    first.fit(X, y).set_params(n_draws=16).fit(X, y)
    second = MotrBartRegressor(effort="high", n_jobs=2, n_draws=16, **SMALL).fit(X, y)
    np.testing.assert_array_equal(first.predict_draws(X), second.predict_draws(X))


@pytest.mark.parametrize(
    "name", ["uneven", "student", "hurdle", "weighted_multiclass", "counts", "ordinal", "survival"]
)
def test_every_family_is_as_good_as_at_normal_effort(name):
    densities = []
    for effort in ["normal", "high"]:
        example = case(name, n_rows=600, effort=effort, n_trees=8)
        X, y, given = example.head(400)
        model = example.model.fit(X, y, **given)
        densities.append(model.log_density(example.X, example.y, **example.given)[400:].mean())
    assert densities[1] > densities[0] - 0.05


def test_groups_and_too_few_rows():
    X, y = table(600)
    model = MotrBartRegressor(effort="high", groups="town", **SMALL).fit(X, y)
    assert not any("town" in formula for formula in model.derived_features_["formula"])
    assert inspection.variance_components(model).height > 0
    formulas = MotrBartRegressor(effort="high").fit(X[:20, :3], y[:20]).derived_features_["formula"]
    assert formulas.str.starts_with("smooth(").all()


@pytest.mark.parametrize("noise", [0.2, 5.0])
def test_low_effort_runs_less_and_keeps_its_intervals_dates_and_validation(noise, monkeypatch):
    rng, fit, n_runs = np.random.default_rng(0), _core.fit, []
    days, x = rng.integers(18_000, 19_000, 4000), rng.uniform(size=4000)
    truth = 5 * np.sin(5 * x) + 4 * (days % 7 == 2)
    X, y = pl.DataFrame({"day": days.astype("datetime64[D]"), "x": x}), rng.normal(truth, noise)

    def counted(runs, *rest):
        n_runs[-1] += len(runs)
        return fit(runs, *rest)

    monkeypatch.setattr(_core, "fit", counted)
    for effort in ("normal", "low"):
        n_runs.append(0)
        model = MotrBartRegressor(effort=effort, random_state=0).fit(X[:2000], y[:2000])
    assert 0 < n_runs[1] < 0.7 * n_runs[0]
    assert rmse(model.predict(X[2000:]), truth[2000:]) < 0.2 + 0.2 * noise
    lower, upper = model.predict_interval(X[2000:]).T
    assert np.mean((lower < y[2000:]) & (y[2000:] < upper)) == pytest.approx(0.9, abs=0.03)
    assert model.validation_["model"][0] < model.validation_["constant"][0]
