import numpy as np
import pytest
from motrbart import MotrBartCountRegressor
from support import QUICK

rng = np.random.default_rng(0)
X, exposure = rng.uniform(-1, 1, (2000, 3)), rng.uniform(0.2, 3, 2000)
rate = np.exp(X[:, 0] + (X[:, 1] > 0))


def counter(**parameters):
    return MotrBartCountRegressor(**{**QUICK, "n_burn": 400, "n_draws": 200, **parameters})


@pytest.mark.parametrize(("size", "splits"), [(1, "hard"), (1, "soft"), (3000, "hard")])
def test_recovers_rates_and_dispersion(size, splits):
    y = np.random.default_rng(1).negative_binomial(3, 3 / (3 + size * rate * exposure))
    # Large counts mix slowly, and the error of a short run then grows with the trees.
    model = counter(splits=splits, n_trees=10 if size > 1 else 16).fit(X, y, exposure=exposure)
    assert model.dispersion_.mean() == pytest.approx(3, rel=0.2)
    assert np.abs(np.log(model.predict(X) / (size * rate))).mean() < 0.08
    np.testing.assert_allclose(model.predict(X, exposure=exposure), model.predict(X) * exposure)
    low, high = model.predict_interval(X[:500], exposure=exposure[:500]).T
    assert (low % 1 == 0).all()
    assert 0.87 < np.mean((low <= y[:500]) & (y[:500] <= high)) < 0.98


def test_the_dispersion_reaches_poisson():
    model = counter().fit(X, np.random.default_rng(1).poisson(rate))
    mean, deviation = model.predict(X, return_std=True)
    assert np.mean(deviation**2 / mean) < 1.08


@pytest.mark.parametrize("y", [np.zeros(50), np.full(50, 7), np.append(np.zeros(49), 1e9)])
def test_degenerate_counts_give_a_finite_fit(y):
    assert np.isfinite(counter(n_draws=20).fit(X[:50], y).predict(X[:50])).all()


@pytest.mark.parametrize(
    ("y", "exposures", "message"),
    [
        ([1, -1, 2], None, "negative count, first in row 1"),
        ([1, 2, 2.5], None, "not whole.*row 2"),
        ([1, 2, 3], [1, 0, 1], "exposure holds a value that is not positive, first in row 1"),
    ],
)
def test_bad_counts_are_named(y, exposures, message):
    with pytest.raises(ValueError, match=message):
        counter().fit(X[:3], y, exposure=exposures)
