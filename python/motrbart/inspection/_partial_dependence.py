"""How the prediction changes with one or two columns."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from .. import _core
from .._core import Part, Query
from .._estimators.base import BaseMotrBart
from .._fitted import Chunk, Predictor
from .._fitted.predictor import evenly
from .._input import Column
from .._input.clock import as_times
from .._input.words import Texts
from .._rules import integer, tails
from .._types import Columns, Data, Floats
from ._frames import given_values, long_index, prepare
from ._widening import Widening

_RESULTS = ["mean", "lower", "upper"]
#: The rows times the draws times the points, over which an average may be taken.
_CELLS = 2**23
_N_SCENARIOS = 16


def partial_dependence(
    model: BaseMotrBart,
    X: Data,
    features: str | int | Columns,
    *,
    grid: Mapping[str | int, Any] | None = None,
    n_points: int = 20,
    individual: bool = False,
    max_rows: int = 256,
    level: float = 0.9,
    forest: str | None = None,
) -> pl.DataFrame:
    """The prediction averaged over X, as one or two features are set to each point of a grid.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    X : table of shape (rows, columns)
        An array, a frame, a dict for one row, or a list of such dicts.
    features : str, int or list
        The names or positions of one or two columns.
    grid : dict, optional
        The values to try for a feature. Otherwise they are a category's levels, or `n_points`
        between a number's 2% and 98% quantiles, and null last if X has missing values there.
    n_points : int, default=20
        The number of values to try for a numeric feature.
    individual : bool, default=False
        Whether to give curves for single rows.
    max_rows : int, default=256
        Individual curves are for this many evenly spaced rows. An average takes at least as many.
    level : float, default=0.9
        The share of the distribution that an interval holds.
    forest : {"mean", "noise", "zero", "effect"}, optional
        The forest to explain, where the model has several.

    Returns
    -------
    polars.DataFrame
        For each point: the features, and the `mean` with its `lower` and `upper` bounds. A
        classifier gives probabilities. With `individual`, there is a `row` column too.

    Examples
    --------
    >>> inspection.partial_dependence(model, X, 2, n_points=5).shape
    (5, 4)
    """
    levels = tails(level)
    integer(2).check("n_points", n_points)
    integer(1).check("max_rows", max_rows)
    predictor, table, rows = prepare(model, X, max_rows if individual else None)
    schema, part = predictor.fitted.schema, predictor.part(forest, Part.Response)
    chosen = [features] if isinstance(features, str | int | np.integer) else list(features)
    positions = schema.positions(chosen, "features")
    if len(positions) not in (1, 2) or len(set(positions)) < len(positions):
        raise ValueError(f"features must be one column or two different ones, not {features!r}")
    grid = grid or {}
    given = dict(zip(schema.positions(list(grid), "grid"), grid.values(), strict=True))
    if not given.keys() <= set(positions):
        raise ValueError(f"grid has {list(grid)}, but the features are {chosen}")
    axes = [
        given_values(predictor, i, given[i])
        if i in given
        else _default_grid(schema.columns[i], table[:, i], n_points)
        for i in positions
    ]

    points, results = list(itertools.product(*axes)), []
    widening = Widening(predictor, part, table)
    if individual:
        table = table.copy()
    else:
        sample = _Sample(predictor, part, table, len(points), max_rows)
        table = sample.table.copy()
    with predictor.runtime(len(points), "point") as runtime:
        for point in points:
            table[:, positions] = point
            draws = predictor.draws(table, part)
            curves = bands = draws if individual else sample.average(draws)
            if not individual:
                pairs = zip(positions, np.array(point)[:, None], strict=True)
                leverage = 1 + sum(widening.leverage(i, value, [1]) - 1 for i, value in pairs)
                bands = widening.apply(curves, np.array([leverage]))
            n_rows = len(table) if individual else max_rows
            spread = _spread(predictor, part, table[evenly(len(table), n_rows)], individual)
            bands = (bands[:, :, None] + spread).reshape(len(bands), -1, bands.shape[2])
            bounds = predictor.fitted.quantiles(bands, levels, 1, spread.shape[2])
            results.append(np.stack([curves.mean(axis=1), *bounds], -1))
            runtime.report(len(results))

    if predictor.fitted.posterior.is_monotone and not individual:
        results = list(_in_order(np.reshape(results, (*map(len, axes), -1, 3))))
    index = [
        _decode(schema.columns[i], axis, predictor.texts)
        for i, axis in zip(positions, axes, strict=True)
    ]
    if individual:
        index.append(pl.DataFrame({"row": rows}))
    values = pl.DataFrame(np.reshape(results, (-1, 3)), _RESULTS, orient="row")
    return long_index(predictor, part, *index).hstack(values)


def _spread(predictor: Predictor, part: Part, table: Floats, individual: bool) -> Floats:
    """What distance adds to each row or to their mean, by stored draw, scenario and output."""
    posterior = predictor.fitted.posterior
    if not (is_far := _core.are_far(posterior, table)).any():
        return np.zeros((1, 1, 1, 1))
    count, draws = min(posterior.window, _N_SCENARIOS), predictor.draws(table[is_far], part)
    scenarios = predictor.answer(Chunk(table[is_far]), Query.scenarios(part, count))
    changes = scenarios.reshape(*draws.shape[:2], count, -1) - draws[:, :, None]
    if not individual:
        return np.asarray(changes.sum(axis=0, keepdims=True) / len(table))
    found = np.zeros((len(table), *changes.shape[1:]))
    found[is_far] = changes
    return found


def _in_order(results: Floats) -> Floats:
    """Widens the bounds until they rise or fall along every axis on which the mean does. `results`
    has an axis for each column, one for the outputs, and then the mean and its bounds."""
    for axis in range(results.ndim - 2):
        for view in (results, np.flip(results, axis)):
            if (np.diff(view[..., 0], axis=axis) >= 0).all():
                lower, upper = np.flip(view[..., 1], axis), view[..., 2]
                lower[:], upper[:] = (
                    np.minimum.accumulate(lower, axis),
                    np.maximum.accumulate(upper, axis),
                )
    return results


class _Sample:
    """Rows that stand for X, where it has too many to set each to every point."""

    def __init__(
        self, predictor: Predictor, part: Part, table: Floats, n_points: int, least: int
    ) -> None:
        posterior, step = predictor.fitted.posterior, predictor.rows_per_chunk_of_draws()
        per_row = n_points * math.prod(posterior.shape) * posterior.width(part)
        n_rows = min(len(table), max(least, _CELLS // per_row))
        self.table, self._share_left_out = table, 1 - n_rows / len(table)
        if self._share_left_out:
            self.table = table[np.random.RandomState(0).permutation(len(table))[:n_rows]]
            self._own = predictor.draws(self.table, part)
            chunks = (table[first : first + step] for first in range(0, len(table), step))
            self._whole = sum(predictor.draws(of, part).sum(axis=0) for of in chunks) / len(table)

    def average(self, draws: Floats) -> Floats:
        """By draw and output, over all of X. The sample gives only the change from the rows' own
        predictions, and the draws are spread to allow for its error."""
        if not self._share_left_out:
            return np.asarray(draws.mean(axis=0, keepdims=True))
        changes = draws - self._own
        means = self._whole + changes.mean(axis=0)
        error = changes.mean(axis=1).var(axis=0) / len(changes) * self._share_left_out
        centre, widening = means.mean(axis=0), np.sqrt(1 + error / (means.var(axis=0) + 1e-300))
        return np.asarray(centre + (means - centre) * widening)[None]


def _default_grid(column: Column, values: Floats, n_points: int) -> Floats:
    observed = values[~np.isnan(values)]
    points = np.unique(observed)
    if column.kind == "category":
        points = np.arange(len(column.levels) + column.is_pooled, dtype=float)
    elif len(points) > n_points:
        low, high = np.quantile(observed, [0.02, 0.98])
        if low == high:
            low, high = points[[0, -1]]
        points = np.linspace(low, high, n_points)
    return points if len(observed) == len(values) else np.append(points, np.nan)


def _decode(column: Column, points: Floats, texts: Texts) -> pl.DataFrame:
    name = f"{column.name}_value" if column.name in (*_RESULTS, "row", "class") else column.name
    if column.kind in ("number", "empty"):
        return pl.Series(name, points, nan_to_null=True).to_frame()
    if column.kind != "category":
        return pl.Series(name, as_times(points, column.kind)).to_frame()
    labels = [
        None if np.isnan(code) else texts.get(code % 1, column.labels[int(code)]) for code in points
    ]
    return pl.Series(name, labels, pl.String).to_frame()
