"""Frames with categories, gaps and dates, from each library."""

import datetime as dt
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy import sparse
from support import mixed, outputs, regressor, rmse, run_python

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X, y = mixed()
X = X.with_columns(
    rooms=pl.when(pl.col("size") > 40).then(pl.col("size") // 30).cast(pl.Int32),
    garden=pl.col("age") > 20,
    fee=(pl.col("size") * 1.37).cast(pl.Decimal(10, 2)),
    listed=pl.col("sold") - dt.date(2019, 6, 1),
    seen=(pl.col("sold").cast(pl.Datetime) + dt.timedelta(seconds=1234.5)).dt.replace_time_zone(
        "UTC"
    ),
)


@pytest.fixture(scope="module")
def model():
    return regressor().fit(X, y)


FORMS = {
    "lazy": X.lazy,
    "chunked": lambda: pl.concat([X[:70], X[70:]], rechunk=False),
    "categorical": lambda: X.cast({"town": pl.Categorical}),
    "enum": lambda: X.cast({"town": pl.Enum(["unused", "Deal", "Cork", "Bath", "Ayr"])}),
    "nan": lambda: X.with_columns(pl.col("age").fill_null(np.nan)),
    "arrow": X.to_arrow,
    "arrow_batch": lambda: X.to_arrow().combine_chunks().to_batches()[0],
    "arrow_dictionary": lambda: X.cast({"town": pl.Categorical}).to_arrow(),
    "pandas": X.to_pandas,
    "pandas_shuffled_index": lambda: X.to_pandas().set_axis(np.arange(300)[::-1]),
    "pandas_category": lambda: X.to_pandas().astype({"town": "category"}),
    "pandas_object": lambda: X.to_pandas().astype(object),
    "pandas_nullable": lambda: X.to_pandas().convert_dtypes(),
    "pandas_arrow": lambda: X.to_pandas(use_pyarrow_extension_array=True),
    "time_units": lambda: X.cast(
        {"seen": pl.Datetime("ns", "UTC"), "listed": pl.Duration("ms"), "sold": pl.Datetime("ms")}
    ),
    "time_zone": lambda: X.with_columns(pl.col("seen").dt.convert_time_zone("Asia/Tokyo")),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_same_bits(form, model):
    table, expected = FORMS[form](), model.predict(X)
    np.testing.assert_array_equal(model.predict(table), expected)
    np.testing.assert_array_equal(regressor().fit(table, y).predict(X), expected)


def test_polars_needs_neither_pandas_nor_pyarrow():
    code = """
        class Absent:
            def find_spec(self, name, *_):
                if name in ("pandas", "pyarrow"):
                    raise ModuleNotFoundError(name)
        sys.meta_path.insert(0, Absent())
        import polars as pl
        from support import *
        X, y = mixed("multiclass")
        print(classifier().fit(X.lazy(), pl.Series(y)).score(X, y))
    """
    assert float(run_python(code)) > 0.8


def test_columns_are_matched_by_name(model):
    assert model.feature_names_in_.tolist() == X.columns
    shuffled = X.select(pl.lit([1]).alias("extra"), *reversed(X.columns))
    np.testing.assert_array_equal(model.predict(shuffled), model.predict(X))
    with pytest.raises(ValueError, match=r"lacks .*'age'"):
        model.predict(X.drop("age"))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame])
def test_all_numeric_columns_are_matched_by_name_too(frame):
    table = frame(np.random.default_rng(0).random((300, 3)))
    model = regressor().fit(table, y)
    np.testing.assert_array_equal(
        model.predict(table[list(table.columns)[::-1]]), model.predict(table)
    )


def test_matching_by_position_warns():
    named = X.select("size", "age")
    with pytest.warns(UserWarning, match="by position"):
        regressor().fit(named, y).predict(named.to_numpy())
    with pytest.warns(UserWarning, match="by position"):
        regressor().fit(named.to_numpy(), y).predict(named)


@pytest.mark.parametrize("splits", ["hard", "soft"])
def test_categories_are_split_into_subsets_and_never_slopes(splits):
    rng = np.random.default_rng(0)
    codes, effects = rng.integers(40, size=2000), rng.choice([-2.0, 2.0], 40)
    table = pl.DataFrame({"code": codes, "noise": rng.random(2000)})
    model = regressor(
        categorical_features=["code"], leaf_features="all", n_burn=1000, splits=splits
    )
    model.fit(table, effects[codes] + rng.normal(size=2000))
    assert rmse(model.predict(table.cast({"code": pl.Float64})), effects[codes]) < 0.25
    assert set(model.trees_frame().filter(feature="code")["kind"]) == {"split"}
    model.set_params(additive=False).fit(table, effects[codes] + rng.normal(size=2000))
    assert model.trees_frame()["levels"].list.len().is_between(5, 35).any()
    with pytest.raises(ValueError, match=r"'code'.*cannot have a slope"):
        model.set_params(leaf_features=["code"]).fit(table, effects[codes])


def test_a_subset_of_the_levels_predicts_the_same(model):
    rows = X["town"].is_in(["Cork", "Deal"]).fill_null(False)
    subset = X.filter(rows).cast({"town": pl.Enum(["Deal", "Cork"])})
    np.testing.assert_array_equal(model.predict(subset), model.predict(X)[rows])


def test_an_unseen_level_is_an_average_level_with_one_warning(model):
    with pytest.warns(UserWarning, match="'Ely' in column 'town'") as caught:
        found, _ = model.predict(X.with_columns(town=pl.lit("Ely")), return_std=True)
    assert len(caught) == 1
    assert caught[0].filename == __file__
    known = [
        model.predict(X.with_columns(town=pl.lit(of))) for of in X["town"].drop_nulls().unique()
    ]
    np.testing.assert_allclose(found, np.mean(known, axis=0))


@pytest.mark.parametrize(("n_rows", "n_levels"), [(30_000, 5000), (200, 200)])
def test_rare_levels_are_pooled(n_rows, n_levels):
    rng = np.random.default_rng(0)
    table = pl.DataFrame(
        {"id": [f"user{i % n_levels}" for i in range(n_rows)], "x": rng.random(n_rows)}
    )
    with pytest.warns(UserWarning, match=f"'id' has {n_levels} levels.*pooled"):
        model = regressor().fit(table, table["x"] + 0.1 * rng.normal(size=n_rows))
    assert rmse(model.predict(table), table["x"].to_numpy()) < 0.05


@pytest.mark.parametrize("splits", ["hard", "soft"])
@pytest.mark.parametrize("observed", [lambda rng: rng.random(400), lambda _: np.ones(400)])
def test_missingness_alone_can_carry_the_signal(observed, splits):
    rng = np.random.default_rng(0)
    is_missing = rng.random(400) < 0.3
    table = np.where(is_missing, np.nan, observed(rng))[:, None]
    model = regressor(splits=splits).fit(table, 3 * is_missing + 0.3 * rng.normal(size=400))
    assert rmse(model.predict(table), 3 * is_missing) < 0.1
    assert (model.trees_frame()["threshold"] == np.inf).any()


def test_a_gap_only_at_prediction_is_averaged_over_the_column(fitted):
    model, table, _ = fitted
    with pytest.warns(UserWarning, match="1 in column 'size'"):
        found = outputs(model, table[:1].with_columns(size=None))
    every_size = table[[0] * 300].with_columns(table["size"])
    np.testing.assert_allclose(found[0], outputs(model, every_size).mean(axis=0), atol=0.015)


@pytest.mark.parametrize("dtype", [pl.Null, pl.Float64, pl.String])
def test_an_all_null_column_is_ignored(dtype, model):
    wider = regressor().fit(X.with_columns(empty=pl.lit(None, dtype)), y)
    np.testing.assert_array_equal(wider.predict(X.with_columns(empty=3.0)), model.predict(X))


@pytest.mark.parametrize(
    "values",
    [
        [dt.date(2020, 1, 1) + dt.timedelta(days) for days in range(100)],
        [dt.datetime(2020, 1, 1) + dt.timedelta(milliseconds=ms) for ms in range(100)],
        [dt.timedelta(hours=hours) for hours in range(100)],
        [dt.time(minutes // 60, minutes % 60) for minutes in range(100)],
        [Decimal(cents) / 100 for cents in range(100)],
    ],
)
def test_dates_and_decimals_are_numbers(values):
    table = pl.DataFrame({"when": values})
    assert rmse(regressor().fit(table, np.arange(100)).predict(table), np.arange(100)) < 1


@pytest.mark.parametrize(
    "values",
    [
        ["1,5", "2,25"],
        ["1 200", "3\u202f400"],
        ["12", "NA", "-3e4"],
        ["$1,200.50", "(30)"],
        ["31/01/2024", "01/02/2024"],
    ],
)
def test_numbers_and_dates_as_text_are_refused(values):
    table = pl.DataFrame({"amount": (values * 150)[:300]})
    with pytest.raises(ValueError, match="'amount' is text, but its values look like"):
        regressor().fit(table, y)
    assert regressor(categorical_features=["amount"]).fit(table, y).n_features_in_ == 1


def test_mostly_numeric_text_warns():
    with pytest.warns(UserWarning, match=r"'amount'.*treated as categorical"):
        regressor().fit(pd.DataFrame({"amount": [1, 2.5, "unknown"] * 100}), y)


def test_a_changed_kind_is_named(model):
    with pytest.raises(TypeError, match=r"'size' was a number .* text now"):
        model.predict(X.cast({"size": pl.String}))
    with pytest.raises(TypeError, match="'sold' was a date"):
        model.predict(X.cast({"sold": pl.Int32}))


@pytest.mark.parametrize(
    "library", [pl.DataFrame.clone, pl.DataFrame.to_pandas, pl.DataFrame.to_arrow]
)
@pytest.mark.parametrize("nested", [pl.concat_list("size"), pl.struct("size")])
def test_nested_columns_say_what_to_do(nested, library):
    with pytest.raises(TypeError, match=r"'nested'.*unpack"):
        regressor().fit(library(X.with_columns(nested=nested)), y)


def test_a_sparse_matrix_says_what_to_do():
    with pytest.raises(TypeError, match="toarray"):
        regressor().fit(sparse.csr_matrix(np.eye(300)), y)


def test_chunks_of_a_long_table_join_up(model, monkeypatch):
    expected, weights = model.predict(X), np.linspace(1, 2, 300)
    bounds = model.predict_interval(X, sample_weight=weights)
    monkeypatch.setattr("motrbart._fitted.predictor._CHUNK_CELLS", 1)
    np.testing.assert_array_equal(model.predict(X.to_pandas()), expected)
    np.testing.assert_array_equal(model.predict_interval(X, sample_weight=weights), bounds)
    with pytest.raises(ValueError, match="row 250"):
        model.predict(X.with_columns(X["size"].clone().scatter(250, np.inf)))


@pytest.mark.parametrize(
    "library",
    [
        pl.DataFrame.clone,
        pl.DataFrame.to_arrow,
        lambda table: table.to_pandas(use_pyarrow_extension_array=True),
    ],
)
def test_huge_whole_numbers_with_a_null(library):
    codes = np.arange(300) % 4
    table = library(
        pl.DataFrame(
            {
                "id": [None if code == 3 else 2**60 + int(code) for code in codes],
                "nanoseconds": [
                    None,
                    *(1_700_000_000_000_000_001 + 10**9 * np.arange(299)).tolist(),
                ],
            }
        )
    )
    target = 5 * codes + np.arange(300) / 100
    assert (
        rmse(regressor(categorical_features=["id"]).fit(table, target).predict(table), target) < 0.2
    )


def test_labels_that_read_alike_are_refused():
    with pytest.raises(ValueError, match="more than one column whose label reads '1'"):
        regressor().fit(pd.DataFrame({1: y, "1": -y}), y)


def test_categories_of_dates_match_datetimes():
    days = [dt.date(2020, 1, 1 + row % 3) for row in range(300)]
    dates, moments = (
        pd.DataFrame({"day": pd.Categorical(values)}) for values in (days, pd.to_datetime(days))
    )
    model = regressor().fit(dates, np.arange(300) % 3 + y / 100)
    np.testing.assert_array_equal(model.predict(moments), model.predict(dates))


@pytest.mark.parametrize("shuffled", ["y", "sample_weight"])
def test_an_index_in_another_order_warns(shuffled):
    vectors = {"y": pd.Series(y), "sample_weight": pd.Series(y**2)}
    with pytest.warns(UserWarning, match=f"{shuffled} has the index of X in another order"):
        regressor().fit(X.to_pandas(), **vectors | {shuffled: vectors[shuffled].sort_values()})


def test_copied_rows_warn_but_chance_ties_do_not():
    with pytest.warns(UserWarning, match="only 100 of the 300 training rows are distinct"):
        regressor().fit(X[np.arange(300) % 100], y[np.arange(300) % 100])
    coarse = np.random.default_rng(0).integers(4, size=(2000, 4))
    for target in [coarse[:, 3], coarse[:, :3].sum(axis=1)]:
        assert regressor(n_burn=5).fit(coarse[:, :3], target).n_features_in_ == 3


@pytest.mark.parametrize("bad", ["n/a", "#DIV/0!"])
def test_one_word_among_numbers_is_quoted_with_its_row(bad):
    texts = X.with_columns(size=X["size"].cast(pl.String).scatter(17, bad))
    with pytest.raises(ValueError, match=f"'size'.*'{bad}' in row 17"):
        regressor().fit(texts, y)
    with pytest.raises(TypeError, match=f"'size'.*'{bad}' in row 17"):
        regressor().fit(X, y).predict(texts)
