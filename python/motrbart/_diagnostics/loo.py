"""Pareto-smoothed leave-one-out, after Vehtari, Gelman and Gabry (2017)."""

import numpy as np
import polars as pl
from scipy.special import exprel, logsumexp, softmax

from .._core import Query
from .._fitted import Chunk, Predictor
from .._input import Source
from .._types import Floats, Target

_MIN_TAIL = 5


def frame(predictor: Predictor, source: Source, given: Target) -> pl.DataFrame:
    results = np.empty((source.shape[0], 3))
    with predictor.runtime(len(results)) as runtime:
        for rows, table in predictor.chunks(source, predictor.rows_per_chunk_of_draws()):
            chunk = Chunk(table, given.rows(rows), rows.start)
            logs = predictor.answer(chunk, Query.log_density_draws()).reshape(len(table), -1)
            results[rows] = leave_one_out(logs)
            runtime.report(rows.stop)
    columns = dict(zip(["elpd_loo", "p_loo", "pareto_k"], results.T, strict=True))
    return pl.DataFrame({"row": np.arange(len(results)), **columns})


def leave_one_out(logs: Floats) -> Floats:
    """From log densities by row and draw: each row's elpd, effective parameters and Pareto k."""
    n_draws, is_impossible = logs.shape[1], np.asarray(np.isneginf(logs).any(axis=1))
    logs = -np.sort(-np.where(is_impossible[:, None], 0, logs), axis=1)
    ratios, shapes = logs[:, -1:] - logs, np.full(len(logs), np.inf)
    length = int(np.ceil(min(n_draws / 5, 3 * np.sqrt(n_draws))))
    if length >= _MIN_TAIL:
        with np.errstate(all="ignore"):
            threshold = np.exp(ratios[:, -length - 1, None])
            shape, scale = _fit_pareto(np.exp(ratios[:, -length:]) - threshold)
            spans = -np.log1p(-(np.arange(length) + 0.5) / length)
            smoothed = np.minimum(np.log(threshold + scale * spans * exprel(shape * spans)), 0)
        is_fitted = np.isfinite(smoothed).all(axis=1)
        ratios[is_fitted, -length:] = smoothed[is_fitted]
        # A tail of equal ratios needs no smoothing.
        shapes = np.where(is_fitted, shape[:, 0], np.where(threshold[:, 0] > 0.5, 0, np.inf))
    elpd = logsumexp(ratios + logs, axis=1) - logsumexp(ratios, axis=1)
    results = np.column_stack([elpd, logsumexp(logs, axis=1) - np.log(n_draws) - elpd, shapes])
    return np.where(is_impossible[:, None], [-np.inf, np.nan, np.inf], results)


def _fit_pareto(excesses: Floats) -> tuple[Floats, Floats]:
    """Zhang and Stephens' (2009) estimate from sorted rows, with the shape drawn toward 1/2."""
    n = excesses.shape[1]
    n_points, quartile = 30 + int(np.sqrt(n)), excesses[:, int(n / 4 + 0.5) - 1, None]
    steps = 1 - np.sqrt(n_points / (np.arange(n_points) + 0.5))
    grid = 1 / excesses[:, -1:] + steps / (3 * quartile)
    shapes = np.column_stack(
        [np.log1p(-point[:, None] * excesses).mean(axis=1) for point in grid.T]
    )
    weights = softmax(n * (np.log(-grid / shapes) - shapes - 1), axis=1)
    best = (weights * grid).sum(axis=1, keepdims=True)
    shape = np.log1p(-best * excesses).mean(axis=1, keepdims=True)
    return (n * shape + 5) / (n + 10), -shape / best
