"""Selection, interactions, and partial dependence over all of a large X."""

import numpy as np
import polars as pl
import pytest
from matplotlib import pyplot
from motrbart import MotrBartCausalRegressor, MotrBartRegressor, inspection, plot
from motrbart.inspection import _partial_dependence
from support import classifier, friedman, mixed, regressor


def test_select_finds_the_real_columns_and_not_their_proxies():
    rng = np.random.default_rng(0)
    a, b, *idle = rng.normal(size=(8, 900))
    kind = rng.choice(list("uvw"), 900)
    proxies = {"near_a": a + 0.5 * idle[0], "square_of_b": b * b + 0.7 * idle[1]}
    X = pl.DataFrame(
        {"a": a, "b": b, "kind": kind, **proxies} | {f"idle{i}": idle[i] for i in range(2, 6)}
    )
    model = regressor()
    frame = inspection.select(model, X, a + b * b + (kind == "u") + rng.normal(size=900))
    assert set(frame.filter("selected")["feature"]) == {"a", "b", "kind"}
    assert not hasattr(model, "seed_")
    assert len(plot.estimates(frame).get_yticklabels()) == 9
    pyplot.close("all")


def test_select_seldom_finds_anything_in_noise_and_takes_classes():
    X, y = mixed("multiclass")
    assert {"size", "town"} <= set(
        inspection.select(classifier(), X.to_pandas(), list(y)).filter("selected")["feature"]
    )
    small, rng = classifier(n_chains=1, n_burn=60, n_draws=20), np.random.default_rng(0)
    shuffles = [inspection.select(small, X, rng.permutation(y == "mid")) for _ in range(10)]
    # Each may find something one time in ten.
    assert sum(frame["selected"].any() for frame in shuffles) <= 3


def test_select_refuses_rows_that_are_not_independent():
    X, y = mixed()
    with pytest.raises(ValueError, match="groups='town'"):
        inspection.select(regressor(groups="town"), X, y)
    with pytest.raises(TypeError, match="Causal"):
        inspection.select(MotrBartCausalRegressor(), X, y)


@pytest.mark.parametrize("sampler", ["exact", "regrow"])
def test_the_one_interaction_comes_first_at_its_true_strength(sampler):
    X, y = friedman(1500)
    frame = inspection.interactions(MotrBartRegressor(sampler=sampler, random_state=0).fit(X, y), X)
    grid = 10 * np.sin(np.pi * np.outer(*[np.linspace(0, 1, 300)] * 2))
    truth = (grid - grid.mean(axis=0) - grid.mean(axis=1, keepdims=True)).std()
    first, second, strength, lower, upper = frame.row(0)
    assert (first, second, frame.height) == ("x0", "x1", 15)
    assert lower < strength < upper
    assert strength == pytest.approx(truth, rel=0.12)
    assert frame["strength"][1] < truth / 10


def test_a_thinned_partial_dependence_holds_the_average_over_all_the_rows(monkeypatch):
    X, y = friedman(3000, noise=0.2)
    model = MotrBartRegressor(random_state=0).fit(X, y)
    whole = [inspection.partial_dependence(model, X, column) for column in (0, 3)]
    assert whole[0]["mean"][0] == pytest.approx(
        model.predict(np.c_[[whole[0]["x0"][0]] * 3000, X[:, 1:]]).mean()
    )
    monkeypatch.setattr(_partial_dependence, "_CELLS", 0)
    for column, truth in zip((0, 3), whole, strict=True):
        thinned = inspection.partial_dependence(model, X, column, level=0.99)
        assert truth["mean"].is_between(thinned["lower"], thinned["upper"]).all()
        assert not thinned["mean"].equals(truth["mean"])


def test_a_number_and_a_category_are_drawn_as_a_curve_for_each_level():
    X, y = mixed()
    model = regressor().fit(X, y)
    for features in (["size", "town"], ["town", "size"]):
        ax = plot.partial_dependence(model, X, features)
        assert (len(ax.lines), len(ax.collections), ax.get_xlabel()) == (5, 5, "size")
    ax = plot.estimates(inspection.average(model, X, by="town"))
    assert "Bath" in [text.get_text() for text in ax.get_yticklabels()]
    pyplot.close("all")


def test_select_is_not_misled_by_columns_that_only_spread_with_a_real_one():
    n_false = 0
    for seed in range(4):
        rng = np.random.default_rng(seed)
        size = rng.lognormal(0, 0.7, 800)
        X = np.c_[
            size, size[:, None] * rng.choice([-1, 1], (800, 4)) * rng.uniform(0.9, 1.1, (800, 4))
        ]
        y = np.sin(3 * np.log(size)) + rng.normal(0, 0.5, 800)
        brief = MotrBartRegressor(n_chains=2, n_burn=200, n_draws=50, random_state=seed)
        found = inspection.select(brief, X, y)
        n_false += found.filter("selected", pl.col("feature") != "x0").height
    assert n_false <= 1
    other = inspection.select(brief, X, y, false_discovery_rate=0.001)
    assert other["q_value"].equals(found["q_value"])
