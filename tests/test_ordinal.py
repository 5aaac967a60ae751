import numpy as np
import pandas as pd
import polars as pl
import pytest
from motrbart import MotrBartOrdinalClassifier
from scipy.stats import norm
from support import QUICK

rng = np.random.default_rng(0)
X = rng.uniform(-1, 1, (6000, 3))
latent, CUTS = 1.5 * X[:, 0] + (X[:, 1] > 0), np.array([-1, 0.2, 0.6, 2])
ranks = np.digitize(latent + rng.normal(size=6000), CUTS)
ORDER = ["poor", "fair", "good", "great", "best"]
labels = np.array(ORDER)[ranks[:200]]


def ranker(**parameters):
    return MotrBartOrdinalClassifier(**{**QUICK, "n_trees": 10, **parameters})


@pytest.mark.parametrize("splits", ["hard", "soft"])
def test_recovers_thresholds_that_keep_moving_on_many_rows(splits):
    model = ranker(n_burn=500, n_draws=500, splits=splits).fit(X, ranks)
    gaps = np.diff(model.thresholds_)
    np.testing.assert_allclose(gaps.mean(axis=(0, 1)), np.diff(CUTS), rtol=0.1)
    assert np.corrcoef(gaps[0, :-40, 1], gaps[0, 40:, 1])[0, 1] < 0.5
    truth = norm.cdf(CUTS - latent[:500, None])
    assert np.abs(model.predict_proba(X[:500]).cumsum(axis=1)[:, :-1] - truth).mean() < 0.02


@pytest.mark.parametrize(
    ("y", "order"),
    [
        (pl.Series(labels, dtype=pl.Enum(ORDER)), None),
        (pd.Categorical(labels, ORDER, ordered=True), None),
        (pd.Series(pd.Categorical(labels, ORDER, ordered=True)), None),
        (labels, ORDER),
    ],
)
def test_every_way_to_give_the_order(y, order):
    model, by_number = ranker(order=order).fit(X[:200], y), ranker().fit(X[:200], ranks[:200] / 2)
    assert model.classes_.tolist() == ORDER
    np.testing.assert_array_equal(model.predict_proba(X[:9]), by_number.predict_proba(X[:9]))
    assert set(model.predict(X[:50])) <= set(ORDER)


@pytest.mark.parametrize(
    "y", [labels, pd.Categorical(labels), pl.Series(labels, dtype=pl.Categorical)]
)
def test_text_without_an_order_says_how_to_give_one(y):
    with pytest.raises(ValueError, match=r"no order.*pass order="):
        ranker().fit(X[:200], y)


def test_levels_with_one_row_or_none():
    y = np.where(np.arange(200) == 0, 3, np.where(ranks[:200] > 1, 4, 1))
    probabilities = (
        ranker(order=[0, 1, 2, 3, 4, 5]).fit(X[:200], y).predict_proba(X[:200]).mean(axis=0)
    )
    assert 0 < probabilities[[0, 2, 3, 5]].min() < probabilities[[0, 2, 3, 5]].max() < 0.03
