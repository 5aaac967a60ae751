from pathlib import Path

import matplotlib
import numpy as np
import polars as pl
import pytest
from families import fitted_case
from matplotlib import pyplot
from matplotlib.text import Text
from motrbart import inspection, load, plot
from support import TASKS, estimator, mixed, regressor

matplotlib.use("Agg")

#: As maths, this would fail to parse.
AWKWARD = r"price in $ \per{ $ of floor area, as recorded by the land registry at the last sale"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("task", TASKS)
def test_every_picture_renders_with_its_text_inside_the_figure(task):
    X, y = mixed(task)
    X = X.rename({"size": AWKWARD})
    model = estimator(task, n_draws=20, splits="soft" if task == "binary" else "hard").fit(X, y)
    chosen, small = {"for_class": "mid"} if task == "multiclass" else {}, {"n_points": 4}
    pictures = [
        plot.trace(model),
        plot.importance(model, X),
        plot.predicted_vs_observed(model, X, y),
        *(plot.partial_dependence(model, X, name, individual=True, **small) for name in X.columns),
        plot.partial_dependence(model, X, [AWKWARD, "town"], **chosen, **small),
        plot.partial_dependence(model, X, ["sold", "age"], **chosen, **small),
        *(plot.tree(model, index, **chosen) for index in range(3)),
    ]
    for ax in pictures:
        ax.figure.canvas.draw()
        ticks = {*ax.get_xticklabels(), *ax.get_yticklabels()}
        for text in [
            ax.xaxis.label,
            ax.yaxis.label,
            *ax.texts,
            *(t for t in ticks if "$" in t.get_text()),
        ]:
            assert not text.get_text() or all(
                ax.figure.bbox.padded(1).contains(*corner)
                for corner in text.get_window_extent().corners()
            )
    assert any(r"price in \$" in text.get_text() for text in pictures[1].findobj(Text))


def test_pictures_show_the_models_numbers_on_the_given_axes():
    X, y = mixed()
    model, (first, second, third, fourth) = regressor().fit(X, y), pyplot.subplots(4)[1]
    assert plot.trace(model, ax=first) is first
    np.testing.assert_array_equal([line.get_ydata() for line in first.lines], model.sigma_)
    bars = [bar.get_width() for bar in plot.importance(model, X, ax=second).patches]
    assert bars[::-1] == inspection.importance(model, X)["effect"].to_list()
    curve = plot.partial_dependence(model, X, "size", ax=third).lines[0].get_ydata()
    np.testing.assert_array_equal(curve, inspection.partial_dependence(model, X, "size")["mean"])
    texts = " ".join(text.get_text() for text in plot.tree(model, 1, ax=fourth).texts)
    for value in model.trees_frame(chain=0, draw=-1).filter(tree=1, kind="intercept")[
        "coefficient"
    ]:
        assert f"{value:.4g}" in texts
    with pytest.raises(ValueError, match="'sigma' or"):
        plot.trace(model, "sigam")


@pytest.mark.parametrize("name", ["uneven", "hurdle", "counts", "causal"])
def test_a_calibrated_model_lies_on_the_diagonal(name):
    model, X, _, given = fitted_case(name)
    drawn = model.sample(X, 1, 0, **given)[:, 0]
    levels, shares = plot.calibration(model, X, drawn, **given).lines[0].get_data()
    np.testing.assert_allclose(shares, levels, atol=0.09)
    assert plot.calibration(model, X, 3 * drawn + 9, **given).lines[0].get_ydata().max() < 0.5


@pytest.mark.parametrize("name", ["hurdle", "counts", "ordinal", "survival", "causal_binary"])
def test_every_family_has_the_general_pictures(name):
    model, X, *_ = fitted_case(name)
    for ax in [
        plot.trace(model),
        plot.importance(model, X),
        plot.partial_dependence(model, X, "size", n_points=3),
        plot.tree(model, 0),
    ]:
        ax.figure.canvas.draw()
        assert ax.lines or ax.patches or ax.texts


def test_survival_curves_lie_beside_kaplan_meier():
    model, X, y, _ = fitted_case("survival")
    ax = plot.survival(model, X, y, groups=np.where(X["size"] > 100, "_large", "small"))
    curve, steps = (line.get_data() for line in ax.lines[:2])
    assert np.abs(curve[1] - np.interp(curve[0], *steps)).mean() < 0.04
    assert ax.get_legend().texts[0].get_text() == "_large: model"


def test_effects_and_overlap():
    model, X, _, given = fitted_case("causal")
    np.testing.assert_array_equal(
        plot.effects(model, X).lines[0].get_ydata(), np.sort(model.effect(X))
    )
    bars = plot.overlap(model, X, **given).patches
    assert sum(bar.get_height() for bar in bars[40:]) == given["treatment"].sum()


def test_a_label_with_an_underscore_is_in_the_legend():
    X, y = mixed("multiclass")
    model = estimator("multiclass", n_draws=5).fit(X, y := np.char.add("_", y))
    for ax in [
        plot.calibration(model, X, y),
        plot.partial_dependence(model, X, "size", n_points=3),
    ]:
        assert [text.get_text() for text in ax.get_legend().texts] == ["_high", "_low", "_mid"]


@pytest.mark.parametrize("other", ["age", "town"])
def test_a_name_is_never_a_pattern(other):
    X, y = mixed()
    X = X.rename({"size": "^a.*$", other: "^t.*$"})
    ax = plot.partial_dependence(regressor().fit(X, y), X, ["^a.*$", "^t.*$"], n_points=4)
    assert "a.*" in ax.get_xlabel()


def test_a_tree_may_split_on_a_derived_column():
    model = load(Path(__file__).parent / "fixtures/v4/derived.motrbart")
    splits = model.trees_frame().filter(pl.col("threshold").is_finite())
    row = splits.filter(pl.col("feature").is_in(model.derived_features_["name"].to_list())).row(
        0, named=True
    )
    ax = plot.tree(model, row["tree"], chain=row["chain"], draw=row["draw"])
    assert any(row["feature"] in text.get_text() for text in ax.texts)


def test_a_forecast_of_one_series_and_of_the_total():
    day, shop = np.indices((70, 3)).reshape(2, -1)
    dates = np.datetime64("2024-01-01") + day
    table = pl.DataFrame({"day": dates, "shop": np.array(["$a$", "b", "c"])[shop]})
    sales = 20.0 * (1 + shop) + np.random.default_rng(0).normal(size=210)
    model = regressor(time="day", groups="shop").fit(table[:180], sales[:180])
    for series, rows in [("$a$", slice(0, 1)), (None, slice(None))]:
        past, later = plot.forecast(model, table[:180], sales[:180], table[180:], series).lines
        np.testing.assert_allclose(past.get_ydata(), sales.reshape(70, 3)[:60, rows].sum(axis=1))
        means = model.predict(table[180:]).reshape(10, 3)[:, rows].sum(axis=1)
        np.testing.assert_allclose(later.get_ydata(), means)
        assert later.get_xdata()[0] == dates[180]
    with pytest.raises(ValueError, match="X has no rows of the series 'z'"):
        plot.forecast(model, table[:180], sales[:180], table[180:], "z")
    with pytest.raises(ValueError, match="fitted with time"):
        plot.forecast(regressor().fit(table, sales), table, sales, table)
