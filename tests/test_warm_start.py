import numpy as np
import polars as pl
import pytest
from motrbart import load
from support import KINDS, assert_same_draws, estimator, mixed, regressor

X, y = mixed()


@pytest.mark.parametrize(("task", "splits"), KINDS)
def test_two_halves_make_the_whole(task, splits, tmp_path):
    table, target = mixed(task, 120)
    whole = estimator(task, splits=splits, n_draws=1000).fit(table, target)
    half = estimator(task, splits=splits, n_draws=500).fit(table, target)
    half.save(tmp_path / "half")
    for model in [half, load(tmp_path / "half")]:
        model.set_params(warm_start=True, n_draws=1000).fit(table, target)
        assert_same_draws(model, whole, table[:20])
        assert model.summary().equals(whole.summary())


@pytest.mark.parametrize("first", [1, 63, 64, 65, 100])
def test_any_stopping_point_and_an_unknown_seed(first):
    model = regressor(n_burn=0, thin=2, n_draws=first, warm_start=True, random_state=None).fit(X, y)
    model.set_params(n_draws=100).fit(X.to_pandas(), y)
    assert_same_draws(model, regressor(n_burn=0, thin=2, random_state=model.seed_).fit(X, y), X)


@pytest.mark.parametrize(
    ("parameters", "data", "message"),
    [
        ({}, (X, y + 1e-9), "differ from the data"),
        ({}, (X.reverse(), y[::-1]), "differ from the data"),
        ({}, (X.with_columns(pl.col("town").replace("Ayr", "Aa")), y), "differ from the data"),
        ({}, (X, y, np.full(300, 2.0)), "differ from the data"),
        ({"alpha": 0.5}, (X, y), "alpha changed from 0.95 to 0.5"),
        ({"n_chains": 3}, (X, y), "n_chains changed"),
        ({"random_state": 5}, (X, y), "random_state changed"),
        ({"n_draws": 50}, (X, y), "at least 100"),
    ],
)
def test_other_data_or_settings_are_refused(parameters, data, message):
    model = regressor(warm_start=True).fit(X, y)
    before = model.predict(X)
    with pytest.raises(ValueError, match=message):
        model.set_params(**{"n_draws": 200, **parameters}).fit(*data)
    np.testing.assert_array_equal(model.predict(X), before)
