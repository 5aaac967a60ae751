"""R-hat and effective sample sizes, after Vehtari et al. (2021).

ArviZ has these too, but it is an optional dependency. Every function takes draws of shape
(chains, draws), and gives NaN for too few draws.
"""

import numpy as np
from scipy.special import ndtri

from .._types import Floats

_MIN_DRAWS = 4


def r_hat(draws: Floats) -> float:
    """The larger of the rank-normalised split R-hats of the draws and of their spread."""
    if draws.shape[1] < _MIN_DRAWS or len(draws) < 2:
        return np.nan
    halves = _halves(draws)
    spread = np.abs(halves - np.median(halves))
    return max(_variance_ratio(_normal_scores(values)) for values in (halves, spread))


def ess_bulk(draws: Floats) -> float:
    if draws.shape[1] < _MIN_DRAWS:
        return np.nan
    return _effective_size(_normal_scores(_halves(draws)))


def ess_tail(draws: Floats) -> float:
    """The smaller of the effective sizes for the 5% and 95% quantiles."""
    if draws.shape[1] < _MIN_DRAWS:
        return np.nan
    bounds = np.quantile(draws, [0.05, 0.95])
    return min(_effective_size(_halves((draws <= bound).astype(float))) for bound in bounds)


def _halves(draws: Floats) -> Floats:
    half = draws.shape[1] // 2
    return np.concatenate([draws[:, :half], draws[:, -half:]])


def _normal_scores(draws: Floats) -> Floats:
    ordered = np.sort(draws, axis=None)
    ranks = (np.searchsorted(ordered, draws) + np.searchsorted(ordered, draws, "right") + 1) / 2
    return np.asarray(ndtri((ranks - 3 / 8) / (draws.size + 1 / 4)))


def _within_and_pooled(draws: Floats) -> tuple[float, float]:
    within = draws.var(axis=1, ddof=1).mean()
    return within, within * (1 - 1 / draws.shape[1]) + draws.mean(axis=1).var(ddof=1)


def _variance_ratio(draws: Floats) -> float:
    within, pooled = _within_and_pooled(draws)
    return float(np.sqrt(pooled / within)) if within > 0 else np.nan


def _effective_size(draws: Floats) -> float:
    length = draws.shape[1]
    within, pooled = _within_and_pooled(draws)
    if np.ptp(draws) == 0:
        return float(draws.size)
    spectrum = np.fft.rfft(draws - draws.mean(axis=1, keepdims=True), 2 * length)
    covariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    correlation = 1 - (within - covariance) / pooled
    correlation[0] = 1

    # Geyer's estimator: sums of adjacent lags, up to the first that is not positive.
    pairs = correlation[: 2 * max(1, (length - 1) // 2)].reshape(-1, 2).sum(axis=1)
    stop = next(iter(np.flatnonzero(pairs <= 0)), len(pairs) - 1)
    last = correlation[2 * stop] if pairs[stop] >= 0 else max(correlation[2 * stop], 0)
    time = 2 * np.minimum.accumulate(pairs[:stop]).sum() - 1 + last
    return float(draws.size / max(time, 1 / np.log10(draws.size)))
