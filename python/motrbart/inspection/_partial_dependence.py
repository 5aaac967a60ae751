"""How the prediction changes with one or two columns."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import polars as pl

from .._core import Part
from .._estimators.base import BaseMotrBart
from .._input import Column
from .._input.clock import as_times
from .._rules import integer, tails
from .._types import Columns, Data, Floats
from ._frames import given_values, long_index, prepare

_RESULTS = ["mean", "lower", "upper"]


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
        X is thinned evenly to this many rows.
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
    predictor, table, rows = prepare(model, X, max_rows)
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
        given_values(schema.columns[i], given[i])
        if i in given
        else _default_grid(schema.columns[i], table[:, i], n_points)
        for i in positions
    ]

    table, results = table.copy(), []
    points = list(itertools.product(*axes))
    with predictor.runtime(len(points), "point") as runtime:
        for point in points:
            table[:, positions] = point
            draws = predictor.draws(table, part)
            curves = draws if individual else draws.mean(axis=0, keepdims=True)
            results.append(
                np.stack([curves.mean(axis=1), *predictor.fitted.quantiles(curves, levels)], -1)
            )
            runtime.report(len(results))

    index = [_decode(schema.columns[i], axis) for i, axis in zip(positions, axes, strict=True)]
    if individual:
        index.append(pl.DataFrame({"row": rows}))
    values = pl.DataFrame(np.reshape(results, (-1, 3)), _RESULTS, orient="row")
    return long_index(predictor, part, *index).hstack(values)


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


def _decode(column: Column, points: Floats) -> pl.DataFrame:
    name = f"{column.name}_value" if column.name in (*_RESULTS, "row", "class") else column.name
    if column.kind in ("number", "empty"):
        return pl.Series(name, points, nan_to_null=True).to_frame()
    if column.kind != "category":
        return pl.Series(name, as_times(points, column.kind)).to_frame()
    labels = [None if np.isnan(code) else column.labels[int(code)] for code in points]
    return pl.Series(name, labels, pl.String).to_frame()
