"""Peers that give a normal distribution: each one's mean and standard deviation at new rows."""

import warnings

import numpy as np
from common import Floats
from scipy.stats import norm
from sklearn.exceptions import ConvergenceWarning
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import Matern, WhiteKernel
from tables import Split

#: The kernel is learned from this many rows, and the process is then fitted to all.
_ROWS_FOR_KERNEL = 400
#: Wider tables share one length.
_MOST_LENGTHS = 40


def fit_process(X: Floats, y: Floats) -> GaussianProcessRegressor:
    """A Matérn 5/2 kernel with a length for each column, plus noise."""
    width = X.shape[1]
    lengths = np.full(width if width <= _MOST_LENGTHS else 1, np.sqrt(width) * X.std())
    kernel = 1.0 * Matern(lengths, (0.01, 1000), nu=2.5) + WhiteKernel(0.1, (1e-8, 10))
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        first = GaussianProcessRegressor(kernel, normalize_y=True)
        first.fit(X[:_ROWS_FOR_KERNEL], y[:_ROWS_FOR_KERNEL])
    return GaussianProcessRegressor(first.kernel_, optimizer=None, normalize_y=True).fit(X, y)


def gaussian_process(split: Split) -> tuple[Floats, Floats]:
    X, X_test = split.as_numbers()
    return fit_process(X, split.y).predict(X_test, return_std=True)


def ngboost(split: Split) -> tuple[Floats, Floats]:
    from ngboost import NGBRegressor

    X, X_test = split.as_numbers()
    fit = NGBRegressor(verbose=False, random_state=0).fit(X, split.y).pred_dist(X_test).params
    return fit["loc"], fit["scale"]


def conformal_lightgbm(split: Split) -> tuple[Floats, Floats]:
    """The normal whose 90% interval is that of five-fold cross-conformal prediction."""
    from lightgbm import LGBMRegressor
    from sklearn.model_selection import cross_val_predict

    (X, X_test), model = split.with_categories(), LGBMRegressor(n_jobs=1, verbose=-1)
    width = np.quantile(abs(split.y - cross_val_predict(model, X, split.y)), 0.9)
    return model.fit(X, split.y).predict(X_test), np.full(len(X_test), width / norm.ppf(0.95))
