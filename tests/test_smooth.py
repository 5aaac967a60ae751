"""The smooth column, which follows a smooth function through few rows."""

import motrbart
import numpy as np
import onnxruntime
import polars as pl
import pytest
from motrbart import MotrBartRegressor, _core, inspection
from support import covered, rmse


def surface(n_rows, seed):
    rng = np.random.default_rng(seed)
    (a, b, idle), kind = rng.random((3, n_rows)), rng.integers(3, size=n_rows)
    X = pl.DataFrame({"a": a, "b": b, "idle": idle, "kind": np.array(["p", "q", "r"])[kind]})
    return X, np.sin(5 * a) + 3 * b * b + 0.5 * kind


X, y = surface(150, 0)
X_new, y_new = surface(300, 1)


@pytest.fixture(scope="module")
def model():
    return MotrBartRegressor(family="real", random_state=0).fit(X, y)


@pytest.mark.parametrize("function", [np.sin, np.square, np.negative])
def test_ten_rows_of_a_noiseless_function_have_almost_no_noise(function):
    x = np.linspace(0, 5, 10)[:, None]
    model, grid = MotrBartRegressor(random_state=0), np.linspace(0, 5, 50)[:, None]
    size = function(x).std()
    assert model.fit(x, function(x[:, 0])).sigma_.mean() < 0.02 * size
    assert rmse(model.predict(grid), function(grid[:, 0])) < 0.02 * size


def test_a_few_noisy_rows_keep_their_noise():
    cover = []
    for seed in range(12):
        rng = np.random.default_rng(seed)
        x = rng.random((525, 3))
        target = np.sin(5 * x[:, 0]) * (seed % 2) + rng.normal(0, 0.3, 525)
        model = MotrBartRegressor(random_state=0).fit(x[:25], target[:25])
        cover.append(covered(model.predict_interval(x[25:]), target[25:]))
    assert 0.84 < np.mean(cover) < 0.96


def test_it_is_kept_only_where_it_beats_the_trees(model):
    assert model.derived_features_["formula"][0].startswith("smooth(")
    assert rmse(model.predict(X_new), y_new) < 0.01
    assert covered(model.predict_interval(X_new), y_new) > 0.75
    steps = (X["a"] > 0.5).to_numpy() + np.random.default_rng(0).normal(0, 0.05, 150)
    assert MotrBartRegressor(random_state=0).fit(X, steps).derived_features_.is_empty()


def test_contributions_and_slopes_go_to_the_right_columns(model):
    found = inspection.contributions(model, X_new, background=X)
    values = found["contribution"].to_numpy().reshape(300, 4)
    assert values.sum(axis=1) + found["baseline"][0] == pytest.approx(
        model.predict(X_new), abs=1e-4
    )
    a = X_new["a"].to_numpy()
    assert rmse(values[:, 0], np.sin(5 * a) - np.sin(5 * X["a"].to_numpy()).mean()) < 0.02
    assert abs(values[:, 2]).max() < 0.02
    slopes = inspection.slopes(model, X_new).filter(feature="a")["slope"].to_numpy()
    assert rmse(slopes, 5 * np.cos(5 * a)) < 0.2


@pytest.mark.filterwarnings("ignore:X has")
def test_files_rows_and_graphs_agree(model, tmp_path):
    rows = X_new[:5].with_columns(
        a=pl.Series([0.1, None, 3, 0.5, 0.9]), kind=pl.Series(["p", "q", "r", "new", None])
    )
    model.save(tmp_path / "model")
    expected = model.predict(rows)
    np.testing.assert_array_equal(motrbart.load(tmp_path / "model").predict(rows), expected)
    assert model.predict(rows.row(0, named=True))[0] == expected[0]
    session = onnxruntime.InferenceSession(model.to_onnx().SerializeToString())
    feed = {of.name: of.fill_null("").to_numpy()[:, None] for of in rows.select("kind")}
    feed |= {of.name: of.to_numpy()[:, None] for of in rows.drop("kind")}
    np.testing.assert_allclose(session.run(None, feed)[0], expected, atol=1e-3)


def test_threads_and_instruction_sets_give_the_same_bits(model, monkeypatch):
    expected = model.predict_draws(X_new[:20].with_columns(pl.col("a") * 3))
    for name in _core.instruction_sets():
        monkeypatch.setenv("MOTRBART_SIMD", name)
        other = MotrBartRegressor(family="real", random_state=0, n_jobs=1).fit(X, y)
        found = other.predict_draws(X_new[:20].with_columns(pl.col("a") * 3))
        np.testing.assert_array_equal(found, expected)
