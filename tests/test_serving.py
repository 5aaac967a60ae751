"""Few stored forests, one row at a time, and ONNX."""

import datetime as dt

import numpy as np
import onnx
import onnxruntime
import polars as pl
import pytest
from families import case, fitted_case
from motrbart import MotrBartRegressor
from support import mixed, regressor

X, y = mixed()


def test_a_window_stores_the_same_chain_less_often(tmp_path):
    few, every = (regressor(n_draws=1000, window=window).fit(X, y) for window in ("auto", 1))
    np.testing.assert_array_equal(few.sigma_, every.sigma_[:, 124::125].repeat(125, axis=1))
    draws = few.predict_draws(X[:9])
    np.testing.assert_allclose(draws[:, ::125], every.predict_draws(X[:9])[:, 124::125], rtol=1e-12)
    np.testing.assert_allclose(
        few.predict_interval(X[:9], 0.8, noise=False), np.quantile(draws, [0.1, 0.9], (0, 1)).T
    )
    assert few.trees_frame(chain=0)["draw"].n_unique() == 1000
    assert few.summary()["ess_bulk"].max() < 25
    few.save(tmp_path / "few")
    every.save(tmp_path / "every")
    # Both hold 65 kB that say where the training rows lie.
    small, large = ((tmp_path / name).stat().st_size - 2**16 for name in ("few", "every"))
    assert 10 * small < large
    with pytest.raises(ValueError, match="window must divide n_draws"):
        regressor(window=7).fit(X, y)


def test_one_row_in_any_form():
    table = X.drop("sold")
    model = regressor().fit(table, y)
    expected, records = model.predict(table), table.to_dicts()
    for row in [0, table["age"].is_null().arg_max(), table["town"].is_null().arg_max()]:
        for form in [
            records[row],
            [records[row]],
            table[row],
            table[row].to_pandas(),
            records[row] | {"id": object()},
        ]:
            assert model.predict(form).tolist() == [expected[row]]
    np.testing.assert_array_equal(model.predict(records), expected)
    np.testing.assert_array_equal(model.predict(table.to_dict(as_series=False)), expected)
    np.testing.assert_array_equal(
        model.predict_interval(records[0]), model.predict_interval(table[0])
    )
    dated = regressor().fit(X.to_dicts(), y)
    assert dated.predict(X.row(0, named=True)) == dated.predict(X)[0]


def test_one_row_gets_the_checks_of_a_table():
    model, row = regressor().fit(X.drop("sold"), y), X.drop("sold").row(0, named=True)
    for change, message in [
        ({"town": "Elm"}, "not seen in training"),
        ({"size": 1e9}, "far outside"),
    ]:
        with pytest.warns(UserWarning, match=message):
            model.predict(row | change)
    for bad, message in [
        (row | {"size": np.inf}, "infinity"),
        (row | {"size": "12"}, "'size' was a number"),
        ({"age": 3}, "lacks"),
        ([row, {"age": 3}], "row 1 of X lacks"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            model.predict(bad)


def run_onnx(model, table, **more):
    exported = model.to_onnx()
    onnx.checker.check_model(exported, full_check=True)
    assert {node.domain for node in exported.graph.node} <= {"", "ai.onnx.ml"}
    feeds = {name: values[:, None] for name, values in more.items()}
    for column in table:
        if column.dtype == pl.String:
            feeds[column.name] = column.fill_null("").to_numpy()[:, None]
        else:
            numbers = column.dt.epoch("s") if column.dtype == pl.Date else column
            feeds[column.name] = numbers.cast(pl.Float64).to_numpy()[:, None]
    return onnxruntime.InferenceSession(exported.SerializeToString()).run(None, feeds)[0]


def awkward(table):
    """With an unknown level, a missing value where training had none, and values past the range."""
    return pl.concat(
        [
            table[:60],
            table[:9].with_columns(town=pl.lit("Elm")),
            table[:9].with_columns(size=pl.lit(None, pl.Float64)),
            table[:9].with_columns(pl.col("size") * 3, sold=dt.date(2018, 1, 1)),
        ]
    )


@pytest.mark.filterwarnings("ignore:levels not seen")
@pytest.mark.parametrize("sampler", ["exact", "regrow"])
@pytest.mark.parametrize(
    "name",
    [
        "uneven",
        "student",
        "positive",
        "hurdle",
        "binary",
        "multiclass",
        "weighted_binary",
        "counts",
        "ordinal",
    ],
)
def test_onnx_gives_the_prediction(name, sampler):
    example = case(
        name, sampler=sampler, n_draws=8, window=2, **{"n_burn": 3} if sampler == "regrow" else {}
    )
    model, rows = example.fit(), awkward(example.X)
    given = {"exposure": np.linspace(1, 2, len(rows))} if name == "counts" else {}
    has_classes = hasattr(model, "classes_")
    for extrapolation in ["bounded", "linear", "clip"]:
        model.set_params(extrapolation=extrapolation)
        expected = model.predict_proba(rows) if has_classes else model.predict(rows, **given)
        tolerance = 1e-4 * (1 if has_classes else np.std(example.y))
        np.testing.assert_allclose(run_onnx(model, rows, **given), expected, atol=tolerance, rtol=0)


@pytest.mark.filterwarnings("ignore:levels not seen", "ignore:column 'shop' has")
@pytest.mark.parametrize("n_shops", [30, 300])
def test_onnx_with_many_levels_an_offset_and_constraints(n_shops):
    rng = np.random.default_rng(0)
    shop, x = rng.integers(n_shops, size=1500), rng.normal(size=1500)
    table = pl.DataFrame({"shop": [f"s{k}" for k in shop], "x": 1e9 + x})
    target = np.sin(shop) + np.tanh(x) + rng.normal(size=1500) / 3
    model = MotrBartRegressor(n_chains=1, monotonic_cst={"x": 1}, random_state=0).fit(table, target)
    rows = pl.concat([table[:300], table[:2].with_columns(shop=pl.Series(["new", None]))])
    np.testing.assert_allclose(run_onnx(model, rows), model.predict(rows), atol=1e-4, rtol=0)


@pytest.mark.parametrize(
    ("name", "splits", "message"),
    [
        ("survival", "hard", "survival"),
        ("causal", "hard", "causal"),
        ("counts", "soft", "soft"),
        ("positive_student", "hard", "student"),
    ],
)
def test_what_onnx_cannot_hold_is_named(name, splits, message):
    with pytest.raises(ValueError, match=f"cannot export.*{message}"):
        fitted_case(name, splits).model.to_onnx()


def test_a_number_of_draws_that_no_window_divides_takes_few_forests():
    model = MotrBartRegressor(sampler="regrow", n_draws=101, random_state=0).fit(X, y)
    draws = model.predict_draws(X[:9])
    assert draws.shape == (4, 101, 9)
    assert len(np.unique(draws[0], axis=0)) == len(np.unique(model.sigma_[0])) == 5
    np.testing.assert_allclose(model.predict(X[:9]), draws.mean(axis=(0, 1)))


@pytest.mark.filterwarnings("ignore:the (fitted distribution|model is)", "ignore:X has missing")
@pytest.mark.parametrize(
    "name", ["uneven", "positive", "hurdle", "multiclass", "counts", "ordinal"]
)
def test_onnx_carries_the_drift(name):
    example = case(name, time="sold", groups="town", sampler="regrow", n_burn=2, n_draws=4)
    # Each month, so that there is a season.
    table = example.X.with_columns(pl.col("sold").dt.month_start())
    model, given = example._replace(X=table).fit(), {k: v[:80] for k, v in example.given.items()}
    later = table[:30].with_columns(pl.col("sold").dt.offset_by("20mo"))
    rows = pl.concat(
        [
            table[:20],
            later,
            later[:9].with_columns(town=pl.lit("Elm")),
            table[:9].with_columns(sold=dt.date(2018, 1, 1)),
            table[:12].with_columns(town=pl.lit("Ayr")),
        ]
    )
    given.pop("sample_weight", None)
    predict = getattr(model, "predict_proba", model.predict)
    expected = predict(rows, **given)
    np.testing.assert_allclose(run_onnx(model, rows, **given), expected, rtol=2e-4, atol=2e-5)
