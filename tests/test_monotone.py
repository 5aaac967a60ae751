"""A constraint holds in every draw, everywhere."""

import numpy as np
import polars as pl
import pytest
from families import case
from motrbart import MotrBartRegressor, inspection, load
from sklearn.ensemble import HistGradientBoostingRegressor
from support import assert_same_draws, classifier, mixed, regressor, rmse

#: The truth rises with size and waves with age, so the data fight the second constraint.
CONSTRAINTS = {"size": 1, "age": -1}
KINDS = [
    "uneven",
    "student",
    "positive",
    "hurdle",
    "binary",
    "weighted_binary",
    "ordinal",
    "counts",
    "survival",
]


def pairs(n_pairs, seed=0):
    """Rows in and beyond the range, and the same rows moved the rising way by any step."""
    rng = np.random.default_rng(seed)
    rows = mixed(n_rows=n_pairs, seed=seed)[0].with_columns(
        pl.col("size") * 2 - 100, pl.col("age") * 2 - 25
    )
    steps = 10 ** rng.uniform(-3, 2, (2, n_pairs)) * rng.integers(2, size=(2, n_pairs))
    return rows, rows.with_columns(pl.col("size") + steps[0], pl.col("age") - steps[1])


@pytest.mark.filterwarnings("ignore:the fitted distribution")
@pytest.mark.parametrize(
    "options",
    [
        {},
        {"sampler": "regrow", "n_burn": 3},
        {"sampler": "regrow", "n_burn": 2, "n_trees": 4, "n_rows": 8100},
        {"splits": "soft"},
    ],
    ids=["exact", "regrow", "regrow_unrefined", "soft"],
)
@pytest.mark.parametrize("name", KINDS)
def test_every_draw_and_quantile_keeps_the_order(name, options):
    example = case(name, monotonic_cst=CONSTRAINTS, n_draws=8, **options)
    model, given = example.fit(), {"exposure": 1} if name == "counts" else {}
    for extrapolation in ["bounded", "linear", "clip"]:
        model.set_params(extrapolation=extrapolation)
        before, after = (model.predict_draws(rows, **given) for rows in pairs(1500))
        if before.ndim == 4:
            before, after = (-chances.cumsum(axis=-1) for chances in (before, after))
        assert (after - before).min() > -1e-12 * np.abs(before).max()
        assert (after - before).max() > 0.1
    if hasattr(model, "predict_quantiles"):
        before, after = (model.predict_quantiles(rows, [0.1, 0.9], **given) for rows in pairs(200))
        assert (after - before).min() > -1e-6


@pytest.mark.parametrize("n_rows", [1000, 10_000])
def test_no_violation_in_a_million_pairs(n_rows):
    model = MotrBartRegressor(monotonic_cst=CONSTRAINTS, n_chains=1, random_state=0)
    model.fit(*mixed(n_rows=n_rows))
    before, after = (model.predict(rows) for rows in pairs(1_000_000))
    assert (after >= before).all()


def test_deep_trees_keep_the_order_and_find_interactions():
    rng = np.random.default_rng(0)
    X = rng.random((14_000, 5))
    X[:, 4] = rng.integers(6, size=14_000)
    squares = np.sin(15 * X[:, 2]) * np.sin(15 * X[:, 3]) > 0
    truth = (X[:, 0] > np.where(squares, 0.3, 0.7)) * (2 + X[:, 4] % 3) - X[:, 1] * squares
    y = truth + 0.3 * rng.normal(size=14_000)
    X[rng.random(14_000) < 0.1, 1] = np.nan
    options = {"monotonic_cst": [1, -1, 0, 0, 0], "categorical_features": [4], "random_state": 0}
    held, boosted = (
        model.fit(X[:10_000], y[:10_000])
        for model in (
            MotrBartRegressor(n_chains=2, **options),
            HistGradientBoostingRegressor(max_iter=500, **options),
        )
    )
    errors = [rmse(model.predict(X[10_000:]), truth[10_000:]) for model in (held, boosted)]
    assert errors[0] < errors[1]
    for column, sign in [(0, 1), (1, -1)]:
        paths = np.repeat(X[10_000:10_300, None], 60, axis=1)
        paths[..., column] = sign * np.sort(sign * rng.uniform(-0.2, 1.2, (300, 60)))
        draws = held.predict_draws(paths.reshape(-1, 5))[:, ::250].reshape(-1, 300, 60)
        assert np.diff(draws).min() >= 0


def test_a_true_constraint_helps_and_keeps_its_slopes(monkeypatch):
    # Only the free fit could take a smooth column, which helps about as much.
    monkeypatch.setattr("motrbart._fitting.deriving.smooth._is_allowed", lambda *_: False)
    rng = np.random.default_rng(0)
    X = rng.random((1200, 3))
    truth = 2 / (1 + np.exp(-12 * (X[:, 0] - 0.5))) + 2 * X[:, 1] * X[:, 2]
    errors = np.zeros(2)
    # The gain of a few tables is within their noise.
    for _ in range(24):
        y = truth[:200] + 0.7 * rng.normal(size=200)
        held, free = (
            MotrBartRegressor(monotonic_cst=signs, random_state=0).fit(X[:200], y)
            for signs in ([1, 1, 1], None)
        )
        errors += [rmse(model.predict(X), truth) for model in (held, free)]
    assert errors[0] < errors[1]
    slopes = inspection.slopes(held, np.array([[0.5, 0.5, 0.5], [0.95, 0.5, 0.5]])).filter(
        feature="x0"
    )["slope"]
    assert slopes[0] > 1.5 * slopes[1] > 0


def test_a_column_that_stands_in_for_others_gives_their_effect_back():
    rng = np.random.default_rng(0)
    X = rng.random((12_000, 3))
    place = np.sin(9 * X[:, 1]) * np.sin(9 * X[:, 2])
    X[:, 0] = place + 0.15 * rng.normal(size=12_000)
    truth = 3 * place + 0.5 * X[:, 0]
    y = (truth + 0.5 * rng.normal(size=12_000))[:9000]
    held, free = (
        MotrBartRegressor(monotonic_cst=signs, n_chains=2, random_state=0).fit(X[:9000], y)
        for signs in ([1, 0, 0], None)
    )
    errors = [rmse(model.predict(X[9000:]), truth[9000:]) for model in (held, free)]
    assert errors[0] < 1.3 * errors[1]


def test_a_steep_end_is_followed_beyond_the_data():
    rng = np.random.default_rng(0)
    X = rng.random((400, 2))
    y = np.exp(3 * X[:, 0]) + X[:, 1] + 0.3 * rng.normal(size=400)
    model = MotrBartRegressor(monotonic_cst=[1, 0], random_state=0).fit(X, y)
    edge, beyond, far, farther = model.predict(np.c_[[1, 1.2, 2, 3], np.full(4, 0.5)])
    assert beyond - edge > 2  # The true slope at the edge would give 12, and the mean one 4.
    assert far == farther


def test_saving_resuming_and_shapley_values(tmp_path):
    X, y = mixed()
    whole = regressor(monotonic_cst=CONSTRAINTS, n_draws=200).fit(X, y)
    regressor(monotonic_cst=CONSTRAINTS, n_draws=120).fit(X, y).save(tmp_path / "half")
    assert_same_draws(
        load(tmp_path / "half").set_params(warm_start=True, n_draws=200).fit(X, y), whole, X
    )
    table = inspection.contributions(whole, X[:1], background=X)
    assert table["contribution"].sum() + table["baseline"][0] == pytest.approx(
        whole.predict(X[:1])[0]
    )


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ({"town": 1}, "'town'.*is a category"),
        ({"sise": 1}, "'sise'"),
        ([1, 0], "2 entries.*4 columns"),
        ({"size": 2}, "-1, 0 and 1"),
    ],
)
def test_bad_constraints_are_named(constraints, message):
    with pytest.raises(ValueError, match=message):
        regressor(monotonic_cst=constraints).fit(*mixed())


def test_unordered_classes_are_refused():
    with pytest.raises(ValueError, match="3 unordered classes"):
        classifier(monotonic_cst={"size": 1}).fit(*mixed("multiclass"))
