"""Partial pooling of categories."""

import numpy as np
import polars as pl
import pytest
from motrbart import inspection
from support import regressor, rmse


@pytest.fixture(scope="module")
def shops():
    rng = np.random.default_rng(0)
    codes, effects, x = rng.integers(600, size=6000), rng.normal(0, 2, 600), rng.random(6000)
    X = pl.DataFrame({"shop": [f"s{code:03}" for code in codes], "x": x})
    truth = effects[codes] + 3 * x
    return (
        regressor(n_burn=500, n_draws=400).fit(X, truth + rng.normal(size=6000)),
        X,
        truth,
        effects,
    )


def test_levels_of_ten_rows_each_help(shops):
    model, X, truth, _ = shops
    # Ten rows with unit noise leave an error of about 0.32.
    assert rmse(model.predict(X), truth) < 0.36


def test_the_effects_have_honest_intervals(shops):
    model, X, _, effects = shops
    table = inspection.level_effects(model, X, "shop").filter(pl.col("rows") > 0).sort("level")
    truth = effects - np.average(effects, weights=table["rows"])
    assert (
        0.85
        < np.mean((table["lower"].to_numpy() < truth) & (truth < table["upper"].to_numpy()))
        < 0.95
    )
    with pytest.raises(ValueError, match="'x' is not a category"):
        inspection.level_effects(model, X, "x")


def test_an_unseen_level_gets_the_spread_of_the_levels(shops):
    model, X, *_ = shops
    known = model.predict(X[:20], return_std=True)[1]
    with pytest.warns(UserWarning, match="'new' in column 'shop'"):
        unseen = model.predict(X[:20].with_columns(shop=pl.lit("new")), return_std=True)[1]
    assert known.max() < 1.3
    np.testing.assert_allclose(unseen, 5**0.5, rtol=0.15)


def test_the_file_stays_bounded_at_100_000_levels(tmp_path):
    rng = np.random.default_rng(0)
    X = pl.DataFrame({"user": [f"u{i // 2}" for i in range(200_000)]})
    with pytest.warns(UserWarning, match="100000 levels"):
        model = regressor(
            n_chains=1, n_trees=2, n_burn=20, n_draws=1000, variance="constant", errors="normal"
        ).fit(X, rng.normal(size=200_000))
    model.save(tmp_path / "model")
    assert (tmp_path / "model").stat().st_size < 6e6
