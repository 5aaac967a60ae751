import datetime as dt
import itertools
import math

import numpy as np
import polars as pl
import pytest
from motrbart import MotrBartRegressor, inspection
from support import (
    KINDS,
    estimator,
    friedman,
    mixed,
    outputs,
    regressor,
    sums_of_trees,
    with_derived,
)


@pytest.fixture(scope="module")
def friedman_fit():
    X, y = friedman(1000, 8)
    return MotrBartRegressor(random_state=0, n_draws=250).fit(X, y), X


@pytest.fixture(scope="module", params=KINDS, ids="-".join)
def underived(request):
    """Its date is a plain number, so the trees see only the columns of X."""
    X, y = mixed(request.param[0])
    X = X.with_columns(pl.col("sold").dt.epoch("s"))
    return estimator(request.param[0], splits=request.param[1], n_draws=40).fit(X, y), X


def test_effects_match_the_true_ones(friedman_fit):
    model, X = friedman_fit
    table = inspection.importance(model, X).sort("feature")
    truth = [2.53, 2.53, 20 / 180**0.5, 10 / 12**0.5, 5 / 12**0.5, 0, 0, 0]
    np.testing.assert_allclose(table["effect"], truth, atol=0.2)
    np.testing.assert_allclose(table["effect_share"], model.feature_importances_, atol=0.02)
    assert ((table["effect_lower"] < table["effect"]) & (table["effect"] < table["effect_upper"]))[
        :5
    ].all()


def test_importances_find_five_columns_among_fifty():
    found = 0
    for seed in range(20):
        model = MotrBartRegressor(random_state=seed, n_chains=2, n_draws=100).fit(
            *friedman(500, 50, seed)
        )
        shares = model.feature_importances_
        found += set(np.argsort(-shares)[:5]) == set(range(5)) and min(shares[[0, 1, 3]]) > max(
            shares[[2, 4]]
        )
    assert found >= 19


def test_split_shares_match_the_trees(underived):
    model, X = underived
    splits = model.trees_frame().filter(pl.col("tree") < model.n_trees, kind="split")
    for row in inspection.importance(model, X).iter_rows(named=True):
        shares = splits.group_by("chain", "draw").agg(
            share=(pl.col("feature") == row["feature"]).mean()
        )["share"]
        assert row["split_share"] == pytest.approx(shares.mean())
        assert row["inclusion"] == pytest.approx((shares > 0).mean())
    assert model.feature_importances_.sum() == pytest.approx(1)
    assert set(np.argsort(-model.feature_importances_)[:2]) == {0, 2}


def test_partial_dependence_matches_predictions(fitted):
    model, X, _ = fitted
    X, grid = X[:30], {"size": [50, 150.5], "town": ["Cork", None]}
    average = inspection.partial_dependence(model, X, ["size", "town"], grid=grid)
    curves = inspection.partial_dependence(model, X, ["size", "town"], grid=grid, individual=True)
    for size, town in itertools.product(*grid.values()):
        changed = X.with_columns(size=size, town=pl.lit(town, pl.String))
        here = (pl.col("size") == size) & pl.col("town").eq_missing(town)
        expected = outputs(model, changed)
        np.testing.assert_allclose(curves.filter(here)["mean"], expected.ravel())
        np.testing.assert_allclose(average.filter(here)["mean"], expected.mean(axis=0))
        upper = np.quantile(model.predict_draws(changed).mean(axis=2), 0.95, axis=(0, 1))
        assert average.filter(here)["upper"][-1] == pytest.approx(np.ravel(upper)[-1])


def test_default_grids_are_in_the_users_terms():
    X, y = mixed()
    X = X.rename({"size": "mean"})
    model = regressor().fit(X, y)
    towns = inspection.partial_dependence(model, X, "town")["town"]
    assert towns.to_list() == ["Ayr", "Bath", "Cork", "Deal", None]
    dates = inspection.partial_dependence(model, X, 3, n_points=5)["sold"]
    assert len(dates) == 5
    assert dt.datetime(2020, 1, 1) < dates.min() < dates.max() < dt.datetime(2022, 10, 1)
    assert inspection.partial_dependence(model, X, "mean").columns[:2] == ["mean_value", "mean"]
    for features, grid in [
        ("nope", None),
        ([0, 1, 2], None),
        ("town", {"town": ["Ely"]}),
        ("town", {"age": [1]}),
    ]:
        with pytest.raises(ValueError, match=r"features|grid"):
            inspection.partial_dependence(model, X, features, grid=grid)


@pytest.mark.parametrize("feature", ["size", "age"])
def test_slopes_match_finite_differences(feature, fitted):
    model = fitted[0]
    X = mixed(n_rows=60, seed=1)[0]
    table = inspection.slopes(model, X)
    assert set(table["feature"]) == {"size", "age", "sold"}
    ahead, behind = (
        outputs(model, X.with_columns(pl.col(feature) + step)) for step in (1e-4, -1e-4)
    )
    expected = np.where(X[feature].is_null().to_numpy()[:, None], np.nan, (ahead - behind) / 2e-4)
    np.testing.assert_allclose(
        table.filter(feature=feature)["slope"], expected.ravel(), rtol=2e-3, atol=2e-5
    )


def test_slopes_recover_friedmans_linear_terms(friedman_fit):
    model, X = friedman_fit
    means = dict(inspection.slopes(model, X).group_by("feature").agg(pl.mean("slope")).rows())
    assert means["x3"] == pytest.approx(10, abs=1)
    assert means["x4"] == pytest.approx(5, abs=1)


def test_a_clipped_regressor_has_no_slope():
    X, y = friedman(200)
    model = regressor(extrapolation="clip").fit(X, y)
    assert (inspection.slopes(model, X[:5] + 2)["slope"] == 0).all()


def test_contributions_match_brute_force(underived):
    model, X = underived
    rows, background, p = X[:6], X[100:140], X.width
    pairs = [rows[np.repeat(range(6), 40)], background[np.tile(range(40), 6)]]

    def worth(members):
        hybrid = pl.DataFrame([pairs[name not in members][name] for name in X.columns])
        draws = sums_of_trees(model, hybrid)
        return draws.reshape(-1, 6, 40, draws.shape[-1]).mean(axis=2)

    table = inspection.contributions(model, rows, background=background)
    for name in X.columns:
        others = [other for other in X.columns if other != name]
        draws = sum(
            (worth({name, *members}) - worth(members)) / (p * math.comb(p - 1, size))
            for size in range(p)
            for members in itertools.combinations(others, size)
        )
        found = table.filter(feature=name)
        np.testing.assert_allclose(found["contribution"], draws.mean(axis=0).ravel(), atol=1e-9)
        np.testing.assert_allclose(
            found["lower"], np.quantile(draws, 0.05, axis=0).ravel(), atol=1e-9
        )
    keys = [key for key in ["row", "class"] if key in table.columns]
    totals = table.group_by(keys, maintain_order=True).agg(
        total=pl.sum("contribution") + pl.first("baseline")
    )
    np.testing.assert_allclose(
        totals["total"], sums_of_trees(model, rows).mean(axis=(0, 1)).ravel(), atol=1e-9
    )


def test_contributions_of_a_linear_function():
    X, slopes = friedman(250)[0], np.array([3, -2, 0, 1, 0, 0])
    model = regressor(leaf_features="all", alpha=1e-9).fit(X, X @ slopes)
    found = inspection.contributions(model, X)["contribution"].to_numpy().reshape(X.shape)
    np.testing.assert_allclose(found, slopes * (X - X.mean(axis=0)), atol=0.005)
    with pytest.raises(ValueError, match="background"):
        inspection.contributions(model, X[:1])


def left_share(split, value):
    value = split["fill"] if value is None else value
    if value is None:
        return float(split["missing_left"])
    if split["levels"] is not None:
        return float(value in split["levels"])
    if split["bandwidth"] is None:
        return float(value <= split["threshold"])
    cut, rank = np.interp([split["threshold"], value], split["rank_values"], split["ranks"])
    t = np.clip((cut - rank) / (6 * split["bandwidth"]) + 0.5, 0, 1)
    return t * t * (3 - 2 * t)


def test_the_trees_frame_alone_rebuilds_predictions(fitted):
    model, X, _ = fitted
    X = with_derived(model, mixed(n_rows=25, seed=1)[0])
    table = model.trees_frame().filter(chain=1, draw=39)
    assert table.equals(model.trees_frame(chain=-1, draw=-1))
    forests = (
        [table.filter(pl.col("class") == label) for label in model.classes_]
        if "class" in table.columns
        else [table]
    )
    expected = sums_of_trees(model, X)[1, 39]
    for row, sums in zip(
        X.with_columns(pl.col("sold").dt.epoch("s")).to_dicts(), expected, strict=True
    ):
        for forest, wanted in zip(forests, sums, strict=True):
            total, weights = 0, {}
            for entry in forest.iter_rows(named=True):
                weight = weights[entry["node"]] if entry["node"] else 1
                value = row.get(entry["feature"], 1)
                if entry["kind"] == "split":
                    weights[entry["left"]] = weight * left_share(entry, value)
                    weights[entry["right"]] = weight - weights[entry["left"]]
                else:
                    value = entry["fill"] if value is None else value
                    if entry["kind"] == "slope":
                        value = np.clip(value, entry["minimum"], entry["maximum"])
                    total += weight * entry["coefficient"] * value
            assert total == pytest.approx(wanted, abs=1e-8)
