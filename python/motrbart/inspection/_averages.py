"""Means over groups of rows, and the change in them between two values of a column."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import polars as pl

from .. import _memory as memory
from .._core import Part, Query
from .._estimators.base import BaseMotrBart
from .._fitted import Chunk, Predictor
from .._input import Source
from .._input.calls import gathers
from .._input.messages import collected
from .._input.slices import Slices
from .._input.target import check_averaging_weights, read_averaging_weights
from .._rules import is_list, tails
from .._types import Data, Floats
from ._frames import given_values, long_index, predictor_of
from ._widening import Widening

_N_ROWS_FOR_LEVERAGE = 2000


@gathers
def average(
    model: BaseMotrBart,
    X: Data,
    *,
    by: str | Sequence[str] | None = None,
    weights: Data = None,
    level: float = 0.9,
    draws: bool = False,
) -> pl.DataFrame:
    """The mean prediction over the rows of X, or over each group of them.

    It is a probability for a classifier, a rate for counts, and the effect for a causal model. For
    survival it is the mean of `predict_draws`, which lies above `predict`, the median of them all.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    X : table of shape (rows, columns)
        An array, a frame, a dict for one row, or a list of such dicts.
    by : str or list of str, optional
        The columns of X whose values make the groups. The model need not use them.
    weights : array of shape (rows,) or str, optional
        How much each row counts, or the name of the column of X that says so.
    level : float, default=0.9
        The share of the distribution that an interval holds.
    draws : bool, default=False
        Whether to give every posterior draw in place of a summary.

    Returns
    -------
    polars.DataFrame
        For each group: its values of `by`, and the `mean` with its `lower` and `upper` bounds. With
        `draws`, there is a `mean` for each `chain` and `draw`.

    Examples
    --------
    >>> inspection.average(model, X).columns
    ['mean', 'lower', 'upper']
    """
    predictor = predictor_of(model)
    return _by_group(predictor, X, predictor.answer, by, weights, level, draws, None)


@gathers
def contrast(
    model: BaseMotrBart,
    X: Data,
    feature: str | int,
    values: Sequence[Any],
    *,
    by: str | Sequence[str] | None = None,
    weights: Data = None,
    level: float = 0.9,
    draws: bool = False,
) -> pl.DataFrame:
    """How the mean prediction changes as one column goes from one value to another in every row.

    It describes the fitted function, and is a causal effect only if nothing confounds that column.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    X : table of shape (rows, columns)
        An array, a frame, a dict for one row, or a list of such dicts.
    feature : str or int
        The name or the position of the column.
    values : list of two values
        Its value before, and its value after.
    by : str or list of str, optional
        The columns of X whose values make the groups. The model need not use them.
    weights : array of shape (rows,) or str, optional
        How much each row counts, or the name of the column of X that says so.
    level : float, default=0.9
        The share of the distribution that an interval holds.
    draws : bool, default=False
        Whether to give every posterior draw in place of a summary.

    Returns
    -------
    polars.DataFrame
        As `average` gives it, for the mean after less the mean before.

    Examples
    --------
    >>> inspection.contrast(model, X, 2, [0, 0.05])["lower"].item() > 0
    True
    """
    predictor = predictor_of(model)
    schema = predictor.fitted.schema
    if not is_list(values) or len(values) != 2:
        raise ValueError(f"values must be the two values to compare, not {values!r}")
    (position,) = schema.positions([feature], "feature")
    ends = given_values(predictor, position, values)
    probes = np.where(np.arange(len(schema.columns)) == position, ends[:, None], np.nan)
    predictor.warn_of_far_values(predictor.far_values(probes, []))

    def change(chunk: Chunk, query: Query) -> Floats:
        tables = _at_each(chunk.table, position, ends)
        before, after = (predictor.answer(chunk._replace(table=of), query) for of in tables)
        return after - before

    return _by_group(predictor, X, change, by, weights, level, draws, (position, ends))


def _at_each(table: Floats, position: int, values: Floats) -> list[Floats]:
    return [np.where(np.arange(table.shape[1]) == position, value, table) for value in values]


def _by_group(
    predictor: Predictor,
    X: Data,
    answer: Callable[[Chunk, Query], Floats],
    by: str | Sequence[str] | None,
    weights: Data,
    level: float,
    has_draws: bool,
    contrasted: tuple[int, Floats] | None,
) -> pl.DataFrame:
    """`contrasted` has the position and the two values of the column that a contrast moves."""
    fitted, source, levels = predictor.fitted, Source.of(X), tails(level)
    weights = check_averaging_weights(read_averaging_weights(weights, source))
    groups, part = Slices.read(source, by), predictor.part(None, Part.Response)
    shares = groups.shares(weights)
    window, width = fitted.posterior.window, fitted.posterior.width(part)
    # By group, stored draw, scenario and output. Scenarios differ only once a row has unknowns.
    means = memory.allocate((groups.keys.height or 1, math.prod(fitted.posterior.shape), 1, width))
    means.fill(0)
    deviations = np.zeros(1)
    for rows, table in predictor.chunks(source, predictor.rows_per_chunk_of_draws() // width + 1):
        numbers, own_shares = groups.numbers[rows], shares[rows, None, None, None]
        values = answer(Chunk(table), Query.draws(part)).reshape(-1, *means.shape[1:])
        np.add.at(means, numbers, values * own_shares)
        tables = _at_each(table, *contrasted) if contrasted else [table]
        unknown = np.flatnonzero(np.any([predictor.has_unknowns(of) for of in tables], axis=0))
        if len(unknown) and deviations.ndim == 1:
            deviations = memory.allocate((*means.shape[:2], window, width))
            deviations.fill(0)
        for first in range(0, len(unknown), step := 1 + len(table) // window):
            picked = unknown[first : first + step]
            chunk = Chunk(table[picked], offset=rows.start + first)
            scenarios = answer(chunk, Query.scenarios(part, window))
            scenarios = scenarios.reshape(-1, *deviations.shape[1:]) - values[picked]
            np.add.at(deviations, numbers[picked], scenarios * own_shares[picked])

    with collected():
        widening = Widening(predictor, part, predictor.encode(source, _N_ROWS_FOR_LEVERAGE)[0])
    leverages = np.bincount(groups.numbers, shares * shares, len(means)).astype(float) * len(shares)
    if contrasted:
        leverages *= widening.leverage(*contrasted, [-1, 1])
    widened = widening.apply(means[:, :, 0], leverages, bool(contrasted))[:, :, None]
    axes, every = [groups.keys] if groups.keys.width else [], widened + deviations
    if has_draws:
        chain, draw = np.indices(fitted.shape).reshape(2, -1)
        index = long_index(predictor, part, *axes, pl.DataFrame({"chain": chain, "draw": draw}))
        return index.hstack([pl.Series("mean", every.repeat(window // every.shape[2], 2).ravel())])
    flat = every.reshape(len(every), -1, width)
    bounds = fitted.quantiles(flat, fitted.resolved(levels), 1, every.shape[2])
    figures = [means.mean(axis=(1, 2)), *bounds]
    summary = pl.DataFrame(np.reshape(figures, (3, -1)).T, ["mean", "lower", "upper"], orient="row")
    return long_index(predictor, part, *axes).hstack(summary) if axes or width > 1 else summary
