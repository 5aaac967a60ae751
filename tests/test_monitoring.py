"""A saved model, checked on later rows: `evaluate`, `inspection.drift` and their pictures."""

from itertools import pairwise
from pathlib import Path

import dask.dataframe as dd
import matplotlib
import motrbart
import numpy as np
import pandas as pd
import polars as pl
import pytest
from families import FAMILIES, case, fitted_case
from matplotlib import pyplot
from motrbart import MotrBartClassifier, MotrBartRegressor, inspection, plot
from sklearn.metrics import log_loss
from support import rmse

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def shops(n_rows, seed):
    """X, and y with unit noise."""
    rng = np.random.default_rng(seed)
    price, plan = (
        rng.lognormal(0, 0.5, n_rows),
        rng.choice(["a", "b", "c"], n_rows, p=[0.6, 0.3, 0.1]),
    )
    X = pl.DataFrame(
        {
            "price": price,
            "plan": plan,
            "idle": rng.normal(size=n_rows),
            "visits": rng.poisson(1, n_rows),
            "gaps": np.where(rng.random(n_rows) < 0.2, np.nan, rng.random(n_rows)),
            "shop": [f"s{of}" for of in rng.integers(100, size=n_rows)],
        }
    )
    return X, 3 * price + 2 * (plan == "c") + rng.normal(size=n_rows)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    path = tmp_path_factory.mktemp("monitoring") / "model"
    MotrBartRegressor(random_state=0).fit(*shops(2000, 0)).save(path)
    return motrbart.load(path)


def by_measure(frame):
    return {row["measure"]: row for row in frame.rows(named=True)}


def test_the_measures_are_those_of_the_public_answers(model):
    X, y = shops(1500, 1)
    found, (lower, upper) = by_measure(model.evaluate(X, y)), model.predict_interval(X).T
    densities = model.log_density(X, y)
    assert found["log loss"]["model"] == pytest.approx(-densities.mean())
    assert found["log loss"]["standard_error"] == pytest.approx(densities.std() / np.sqrt(1500))
    assert found["RMSE"]["model"] == pytest.approx(rmse(model.predict(X), y))
    resampled = np.random.default_rng(0).choice(np.square(model.predict(X) - y), (500, 1500))
    bootstrapped = np.sqrt(resampled.mean(axis=1)).std()
    assert found["RMSE"]["standard_error"] == pytest.approx(bootstrapped, rel=0.15)
    assert found["RMSE"]["constant"] == pytest.approx(y.std(), rel=0.02)
    inside = np.mean((lower <= y) & (y <= upper))
    assert found["coverage of 90% intervals"]["model"] == pytest.approx(inside, abs=0.002)
    for name, row in by_measure(model.validation_).items():
        assert found[name]["at_fit"] == row["model"]
        assert abs(found[name]["model"] - row["model"]) < 5 * found[name]["standard_error"]


def test_slices_show_the_month_that_went_wrong(model):
    X, y = shops(1200, 1)
    days = pl.Series("month", np.datetime64("2026-01-01") + np.arange(1200) % 90)
    months, y = days.dt.truncate("1mo"), y + 3 * (days.dt.month() == 3).to_numpy()
    found = model.evaluate(X, y, by=months)
    errors = found.filter(measure="RMSE")
    assert errors["month"].to_list() == months.unique().sort().to_list()
    assert errors["model"].to_list() == pytest.approx([1, 1, np.sqrt(10)], rel=0.12)
    assert found.equals(model.evaluate(X.with_columns(months), y, by="month"))
    periods = days.to_pandas().dt.to_period("M")
    for by in (periods, months.to_numpy().astype("datetime64[M]")):
        assert model.evaluate(X.to_pandas(), y, by=by)["model"].equals(found["model"])
    both = model.evaluate(X.with_columns(model=months), y, by=["model", "plan"])
    assert (both.columns[:2], both["rows"].sum()) == (["model_value", "plan"], 3 * 1200)
    ax = plot.estimates(errors)
    np.testing.assert_allclose(ax.collections[1].get_offsets()[:, 0], errors["model"])
    for bad, message in [("week", "no column"), (np.zeros(5), "5 rows")]:
        with pytest.raises(ValueError, match=message):
            model.evaluate(X, y, by=bad)
    with pytest.raises(ValueError, match="no rows"):
        model.evaluate(X[:0], y[:0])
    assert model.evaluate(X[:1], y[:1])["standard_error"].is_null().all()


def test_partitions_give_the_local_frame(model, client):
    X, y = shops(600, 1)
    table = X.to_pandas().assign(y=y, half=np.arange(600) // 300)
    parts = dd.from_pandas(table, npartitions=3)
    for by, local in [(["half", "plan"],) * 2, (parts["half"], table["half"])]:
        assert model.evaluate(parts, parts["y"], by=by).equals(model.evaluate(table, y, by=local))


@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_is_evaluated_and_watched(name):
    model, X, y, given = fitted_case(name)
    found = model.evaluate(X, y, **given)
    assert found["measure"].to_list() == model.validation_["measure"].to_list()
    assert found["at_fit"].equals(model.validation_["model"], check_names=False)
    loss = found.row(0, named=True)
    assert loss["model"] == pytest.approx(-model.log_density(X, y, **given).mean(), abs=0.01)
    assert loss["constant"] == pytest.approx(model.validation_["constant"][0], abs=0.25)
    assert not inspection.drift(model, X)["moved"].any()
    moved = inspection.drift(model, X.with_columns(pl.col("size") + 30))
    assert moved.filter("moved")["feature"].unique().to_list() == ["size"]
    assert moved.filter("moved")["effect"].is_finite().all()
    plot.estimates(moved).figure.canvas.draw()
    plot.contributions(model, X[:1], X).figure.canvas.draw()


def test_weighted_classes_are_counted_by_their_weights():
    X, y = shops(600, 0)
    classes, weights = np.digitize(y, [3, 5]), np.linspace(0.1, 3, 600)
    model = MotrBartClassifier(effort="low", random_state=0).fit(X, classes)
    loss = model.evaluate(X, classes, sample_weight=weights).row(0, named=True)
    chances, shares = model.predict_proba(X), np.tile(np.bincount(classes) / 600, (600, 1))
    assert loss["model"] == pytest.approx(log_loss(classes, chances, sample_weight=weights), 1e-4)
    assert loss["constant"] == pytest.approx(log_loss(classes, shares, sample_weight=weights), 0.02)


def test_a_forecast_has_its_scaled_error_and_errors_that_move_together():
    rng, sizes = np.random.default_rng(0), np.arange(1, 11)
    y = (sizes[:, None] * rng.normal(size=(10, 100)).cumsum(axis=1)).ravel()
    X = pd.DataFrame(
        {"t": np.tile(np.arange(100), 10), "series": np.repeat(list("abcdefghij"), 100)}
    )
    is_past = X["t"].to_numpy() < 80
    model = MotrBartRegressor(time="t", groups="series", effort="low", random_state=0)
    found = by_measure(model.fit(X[is_past], y[is_past]).evaluate(X[~is_past], y[~is_past]))
    scales = abs(np.diff(y[is_past].reshape(10, 80))).mean(axis=1).repeat(20)
    errors = abs(model.predict(X[~is_past]) - y[~is_past]) / scales
    assert found["MASE"]["model"] == pytest.approx(errors.mean())
    assert found["MASE"]["standard_error"] > 2 * errors.std() / np.sqrt(200)
    assert inspection.drift(model, X[~is_past]).select("feature", "moved").rows() == [
        ("series", False)
    ]


def test_a_model_of_an_earlier_release_is_evaluated_without_a_constant():
    model = motrbart.load(Path(__file__).parent / "fixtures/v4/groups.motrbart")
    _, X, y, given = case("counts")
    found = model.evaluate(X, y, **given)
    assert found["model"].is_finite().all()
    assert found["constant"].is_null().all()
    with pytest.raises(ValueError, match="fit it again"):
        inspection.drift(model, X)


@pytest.mark.parametrize("n_rows", [1, 30, 1000, 50_000])
def test_rows_like_the_training_rows_raise_no_alarm(model, n_rows):
    for seed in range(1, 11):
        found = inspection.drift(model, shops(n_rows, seed)[0])
        assert not found["moved"].any()
        assert found["effect"].is_null().all()


def test_new_groups_raise_no_alarm_by_their_own_columns():
    def schools(seed):
        rng = np.random.default_rng(seed)
        names = [f"s{seed}-{of}" for of in range(12)]
        X = pl.DataFrame(
            {"school": np.repeat(names, 100), "funds": rng.normal(size=12).repeat(100)}
        )
        return X, X["funds"].to_numpy() + rng.normal(size=1200)

    model = MotrBartRegressor(groups="school", effort="low", random_state=0).fit(*schools(0))
    assert not any(inspection.drift(model, schools(seed)[0])["moved"].any() for seed in range(1, 9))


def test_moves_are_ranked_by_what_they_do(model):
    X = shops(3000, 1)[0]
    plan = np.random.default_rng(0).choice(["a", "b", "c"], 3000, p=[0.3, 0.3, 0.4])
    X = X.with_columns(pl.col("price") * 0.7, pl.col("idle") + 3, plan=plan, gaps=np.nan)
    found = inspection.drift(model, X)
    assert found["feature"][:2].to_list() == ["price", "plan"]
    assert set(found.filter("moved")["feature"]) == {"price", "plan", "idle", "gaps"}
    expected = [-0.3 * 3 * np.exp(0.125), 2 * 0.3, 0, 0]
    assert found["effect"][:4].to_list() == pytest.approx(expected, abs=0.15)
    distances = dict(found.select("feature", "distance").rows())
    assert [distances[of] for of in ("plan", "idle", "gaps")] == pytest.approx(
        [0.3, 0.866, 0.8], abs=0.03
    )
    ax = plot.estimates(found)
    np.testing.assert_allclose(ax.collections[1].get_offsets()[:, 0], found["distance"])


def test_a_renamed_level_is_a_move(model):
    X = shops(500, 1)[0].with_columns(pl.col("plan").replace("c", "C2"), shop=pl.lit("new"))
    with pytest.warns(UserWarning, match="levels not seen"):
        found = inspection.drift(model, X)
    assert "shop" in found.filter("moved")["feature"]
    assert found.filter(feature="plan")["distance"][0] > 0.08


def test_a_waterfall_leads_from_the_average_to_the_prediction(model):
    X = shops(300, 1)[0]
    row = X.row(0, named=True) | {"price": 4.0, "plan": "c", "gaps": None}
    ax = plot.contributions(model, row, X, top=3)
    names = [of.get_text() for of in ax.get_yticklabels()]
    assert (names[:2], names[3]) == (["price = 4", "plan = c"], "3 more")
    starts, widths = np.array([(bar.get_x(), bar.get_width()) for bar in ax.patches]).T
    np.testing.assert_allclose(starts[1:], (starts + widths)[:-1])
    assert starts[-1] + widths[-1] == pytest.approx(model.predict(row)[0], rel=1e-4)
    with pytest.raises(ValueError, match="one row"):
        plot.contributions(model, X[:2], X)


def test_a_hundred_levels_are_sorted_and_their_labels_do_not_overlap(model):
    X = shops(50, 1)[0]
    for given in (None, pyplot.subplots()[1]):
        ax = plot.partial_dependence(model, X, "shop", ax=given)
        ax.figure.canvas.draw()
        boxes = [of.get_window_extent() for of in ax.get_yticklabels()]
        assert len(ax.lines[0].get_xdata()) == 100
        assert (np.diff(ax.lines[0].get_xdata()) >= 0).all()
        assert not any(a.overlaps(b) for a, b in pairwise(boxes))
        assert given or len(boxes) == 100
    pair = plot.partial_dependence(model, X, ["price", "shop"], n_points=3)
    means = pair.collections[0].get_array().reshape(100, 3)
    assert (np.diff(means.mean(axis=1)) >= -1e-9).all()
    assert (np.diff(means, axis=1) > 0).all()


def test_the_summary_leads_with_what_a_user_needs(model):
    summary = model.summary()
    kinds = summary["quantity"].str.extract(r"^(\w+)").unique(maintain_order=True).to_list()
    assert kinds[:3] == ["validation", "choice", "sigma"]
    assert summary["r_hat"].is_null().all()
    own = MotrBartRegressor(n_trees=5, n_draws=40, sampler="exact").fit(*shops(100, 0))
    listed = [of for of in own.summary()["quantity"] if of.startswith("parameter")]
    assert sorted(listed) == ["parameter[n_trees] = 5", "parameter[sampler] = 'exact'"]
    assert own.summary().filter(quantity="sigma")["r_hat"][0] > 0.9
    assert "n_trees=5" in own._repr_html_()
    assert "max_bins" not in own._repr_html_()
