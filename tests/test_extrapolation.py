"""Past the data, and past wild values in it."""

import numpy as np
import pytest
from support import friedman, regressor, rmse

X, y = friedman(600)
X_new, truth = friedman(1000, seed=1, noise=0)


def test_a_trend_is_followed_a_modest_way_and_no_further():
    x = np.linspace(0, 1, 400)[:, None]
    model = regressor(n_burn=500).fit(
        x, 10 * x[:, 0] + np.random.default_rng(0).normal(0, 0.3, 400)
    )
    near, edge, far = model.predict([[1.2], [1.5], [4.0]])
    assert near == pytest.approx(12, abs=0.4)
    assert near < edge == far < 14
    assert model.set_params(extrapolation="linear").predict([[4.0]])[0] > 30


def test_a_slope_stops_near_the_rows_of_its_own_leaf():
    rng = np.random.default_rng(0)
    group, x = np.arange(600) < 300, rng.random(600)
    table = np.column_stack([group, np.where(group, x / 20, x)])
    target = np.where(group, 5 * x, 0) + rng.normal(0, 0.1, 600)
    model = regressor(n_burn=500, n_trees=1, leaf_features="all", additive=False).fit(table, target)
    bounded, linear = (
        model.set_params(extrapolation=kind).predict([[1, 1]])[0] for kind in ["bounded", "linear"]
    )
    assert bounded < 13 < 30 < linear


@pytest.mark.parametrize("splits", ["hard", "soft"])
def test_a_sentinel_gets_a_plausible_prediction_and_one_warning(splits):
    model, rows = regressor(splits=splits).fit(X, y), X[:3].copy()
    rows[1:, 3] = 99_999
    with pytest.warns(UserWarning, match="'x3' has 99999 in row 1") as caught:
        predicted = model.predict(rows)
    assert len(caught) == 1
    assert 0 < predicted.min() < predicted.max() < 40


def test_wild_training_values_do_not_flatten_the_slopes():
    spoiled = X.copy()
    spoiled[:4, 3], spoiled[4:8, 4] = 99_999, -1e12
    clean, wild = (
        regressor(n_burn=800, n_chains=4).fit(table, y).predict(X_new) for table in (X, spoiled)
    )
    assert rmse(wild, truth) < 1.4 * rmse(clean, truth)
