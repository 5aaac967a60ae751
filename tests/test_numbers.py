"""Numeric inputs of awkward shapes, types and scales."""

import numpy as np
import polars as pl
import pytest
from motrbart import MotrBartRegressor
from support import assert_same_draws, classifier, friedman, regressor, rmse

X, y = friedman(200)
VARIANTS = [
    {},
    {"splits": "soft"},
    {"leaf": "constant", "leaf_prior": "fixed"},
    {"leaf_features": "all"},
]
variants = pytest.mark.parametrize("variant", VARIANTS, ids=str)


def test_one_feature_one_row_and_no_rows():
    model = regressor().fit(X[:, :1], y)
    assert model.predict(X[:1, :1]).shape == (1,)
    assert model.predict(X[:0, :1]).shape == (0,)
    assert model.predict_interval(X[:0, :1]).shape == (0, 2)
    assert model.predict_draws(X[:0, :1]).shape == (2, 100, 0)
    assert classifier().fit(X, y > 14).predict_proba(X[:0]).shape == (0, 2)


@variants
@pytest.mark.parametrize(
    ("data", "extra"),
    [
        (friedman(20, 50), {}),
        (friedman(3), {}),
        (friedman(1), {}),
        ((X, y), {"min_samples_leaf": 1000}),
        ((np.ones((200, 3)), y), {}),
        ((np.hstack([X, X]), y), {}),
        ((X * 1e300, y * 1e150), {}),
    ],
)
def test_degenerate_data_gives_a_finite_fit(data, extra, variant):
    model = regressor(n_burn=50, n_draws=20, **extra, **variant).fit(*data)
    assert np.isfinite(model.predict_interval(data[0])).all()
    assert np.isfinite(model.trace_.to_numpy()).all()
    assert np.isfinite(model.feature_importances_).all()


def test_splits_skip_constant_columns_and_fall_between_values():
    table = np.column_stack([np.full(200, 7.0), np.arange(200) % 3])
    splits = regressor().fit(table, table[:, 1] ** 2 + X[:, 0]).trees_frame().filter(kind="split")
    assert set(splits["feature"]) == {"x1"}
    assert set(splits["threshold"]) == {0.5, 1.5}


def read_only(array):
    array = array.copy()
    array.flags.writeable = False
    return array


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


@pytest.mark.parametrize(
    "convert",
    [
        lambda a: a.astype(np.float32),
        lambda a: a.astype(np.float16),
        lambda a: (a * 100).astype(np.int16),
        lambda a: a > 0.5,
        lambda a: a.astype(">f8"),
        lambda a: a.astype(object),
        lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
        lambda a: a[::-1].copy()[::-1],
        np.asfortranarray,
        np.ndarray.tolist,
        read_only,
        unaligned,
    ],
)
def test_types_and_layouts_give_the_bits_of_the_float64_copy(convert):
    odd = convert(X), convert(y / 25)
    plain = [np.array(part, dtype=np.float64, order="C") for part in odd]
    found, expected = regressor().fit(*odd), regressor().fit(*plain)
    np.testing.assert_array_equal(found.predict(odd[0]), expected.predict(plain[0]))


def test_masked_entries_are_missing():
    masked = np.ma.masked_greater(X, 0.9)
    assert_same_draws(regressor().fit(masked, y), regressor().fit(masked.filled(np.nan), y), X)


@pytest.mark.parametrize("splits", ["hard", "soft"])
@pytest.mark.parametrize(
    ("scale", "offset", "y_scale", "y_offset"),
    [(np.array([1, 1e7, 1, 1e-9, 1, 1]), 0, 1, 0), (1, 1e9, 1, 1e9), (1, 0, 1e-8, 0)],
)
def test_units_do_not_matter(scale, offset, y_scale, y_offset, splits):
    X_new, y_new = friedman(500, seed=1)
    model = regressor(n_chains=4, n_burn=1000, n_draws=300, splits=splits)
    plain = rmse(model.fit(X, y).predict(X_new), y_new)
    model.fit(X * scale + offset, y * y_scale + y_offset)
    assert rmse((model.predict(X_new * scale + offset) - y_offset) / y_scale, y_new) < 1.1 * plain


@variants
@pytest.mark.parametrize("value", [0.0, -3.5e7])
def test_constant_y(value, variant):
    model = regressor(**variant).fit(X, np.full(200, value))
    np.testing.assert_allclose(model.predict(X), value, rtol=1e-9, atol=1e-9)
    assert np.isfinite(model.sigma_).all()


@pytest.mark.parametrize("splits", ["hard", "soft"])
def test_exactly_linear_y(splits):
    line = 2 * X[:, 0] - 3 * X[:, 1]
    model = regressor(splits=splits, n_burn=1000).fit(X, line)
    assert rmse(model.predict(X), line) < 0.02
    assert (np.isfinite(model.sigma_) & (model.sigma_ > 0)).all()


def with_entry(array, index, value):
    array = array.copy()
    array[index] = value
    return array


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ((with_entry(X, ([9, 4], 2), np.inf), y), "'x2' holds infinity, first in row 4"),
        ((pl.DataFrame({"a": with_entry(y, 3, -np.inf)}), y), "'a' holds infinity, first in row 3"),
        ((X, with_entry(y, 5, np.nan)), "y holds NaN or null, first in row 5"),
        ((X, with_entry(y, 5, np.inf)), "y holds infinity, first in row 5"),
        ((X, pl.Series("price", y).scatter(8, None)), "'price'.* first in row 8"),
        ((X, y[:150]), "y has 150 rows and X has 200"),
        ((X, y.astype(str)), "y must be numeric"),
        ((X, np.column_stack([y, y])), "1d array"),
        ((X[:, 0], y), "Reshape your data"),
    ],
)
def test_bad_data_is_named_and_leaves_the_model_as_it_was(data, message):
    model = regressor(n_burn=5).fit(X, y)
    before = model.predict(X)
    with pytest.raises(ValueError, match=message):
        model.fit(*data)
    np.testing.assert_array_equal(model.predict(X), before)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"leaf": "liner"}, "leaf must be 'linear' or 'constant'"),
        ({"leaf_features": "x0"}, "'tree' or 'ancestors' or 'all' or a list"),
        ({"leaf_features": [9]}, "leaf_features has 9"),
        ({"categorical_features": ["nope"]}, "categorical_features has 'nope'"),
        ({"alpha": 1.5}, "alpha must be a number strictly between 0 and 1"),
        ({"beta": np.nan}, "beta must be"),
        ({"n_trees": 0}, "n_trees must be an integer from 1"),
        ({"n_draws": 10.5}, "n_draws must be an integer"),
        ({"max_bins": 256}, "max_bins must be an integer from 2 to 255"),
        ({"move_probabilities": (1, 0, 0, 0)}, "first two positive"),
        ({"random_state": -1}, "random_state must be None or an integer"),
        ({"n_jobs": 0}, "n_jobs must be"),
    ],
)
def test_bad_parameters_list_what_is_allowed(parameters, message):
    with pytest.raises(ValueError, match=message):
        regressor(**parameters).fit(X, y)


def test_misspelt_names_and_levels_are_refused():
    with pytest.raises(ValueError, match="'motr' or 'motr_fixed'"):
        MotrBartRegressor.from_paper("moter")
    with pytest.raises(ValueError, match="n_trees"):
        MotrBartRegressor.from_paper("motr", n_tree=3)
    model = regressor(n_burn=5).fit(X, y)
    with pytest.raises(ValueError, match="level must be"):
        model.predict_interval(X, 90)
    with pytest.raises(ValueError, match="q must be"):
        model.predict_quantiles(X, [0.5, 1.0])
