import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from matplotlib.text import Text
from motrbart import inspection, plot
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
