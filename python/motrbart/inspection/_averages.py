"""Means over groups of rows, and the change in them between two values of a column."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import polars as pl

from .. import _memory as memory
from .._core import Part
from .._estimators.base import BaseMotrBart
from .._fitted import Predictor
from .._input import Source
from .._input.messages import warn
from .._input.target import read_averaging_weights
from .._rules import is_list, tails
from .._types import Data, Floats
from ._frames import given_values, long_index, predictor_of
from ._groups import Groups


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

    It is a probability for a classifier, a rate for counts, and the effect for a causal model.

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
    part = predictor.part(None, Part.Response)
    return _by_group(
        predictor, X, lambda table: predictor.draws(table, part), by, weights, level, draws
    )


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
    schema, part = predictor.fitted.schema, predictor.part(None, Part.Response)
    if not is_list(values) or len(values) != 2:
        raise ValueError(f"values must be the two values to compare, not {values!r}")
    (position,) = schema.positions([feature], "feature")
    ends = given_values(schema.columns[position], values)

    def change(table: Floats) -> Floats:
        table, found = table.copy(), []
        for value in ends:
            table[:, position] = value
            found.append(predictor.draws(table, part))
        return found[1] - found[0]

    return _by_group(predictor, X, change, by, weights, level, draws)


def _by_group(
    predictor: Predictor,
    X: Data,
    of_rows: Callable[[Floats], Floats],
    by: str | Sequence[str] | None,
    weights: Data,
    level: float,
    has_draws: bool,
) -> pl.DataFrame:
    """`of_rows` gives an encoded table's values by row, stored draw and output."""
    fitted, source, levels = predictor.fitted, Source.of(X), tails(level)
    if source.shape[0] == 0:
        raise ValueError("X has no rows")
    groups, part = Groups.read(source, by), predictor.part(None, Part.Response)
    shares = groups.shares(read_averaging_weights(weights, source))
    if fitted.choices.regrowing and not fitted.choices.is_refined:
        warn(
            "this model is a cold fit, whose draws vary too little in averages, so these intervals "
            "are too narrow; fit with sampler='exact' to report them"
        )
    n_stored, width = np.prod(fitted.posterior.shape), fitted.posterior.width(part)
    means = memory.allocate((groups.keys.height or 1, int(n_stored), width))
    means.fill(0)
    for rows, table in predictor.chunks(source, predictor.rows_per_chunk_of_draws() // width + 1):
        np.add.at(means, groups.numbers[rows], of_rows(table) * shares[rows, None, None])

    axes = [groups.keys] if groups.keys.width else []
    if has_draws:
        chain, draw = np.indices(fitted.shape).reshape(2, -1)
        index = long_index(predictor, part, *axes, pl.DataFrame({"chain": chain, "draw": draw}))
        return index.hstack([pl.Series("mean", fitted.spread(means).ravel())])
    figures = [means.mean(axis=1), *fitted.quantiles(means, fitted.resolved(levels))]
    summary = pl.DataFrame(np.reshape(figures, (3, -1)).T, ["mean", "lower", "upper"], orient="row")
    return long_index(predictor, part, *axes).hstack(summary) if axes or width > 1 else summary
