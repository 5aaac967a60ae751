"""Explanations with a value for each row and column."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl

from .. import _memory as memory
from .._core import Part
from .._estimators.base import BaseMotrBart
from .._estimators.regressor import MotrBartRegressor
from .._fitted import Predictor, Rows, attribution
from .._fitted.derived import Derived
from .._fitted.predictor import evenly
from .._rules import BOOLEAN, integer, tails
from .._types import Data, Floats
from ._amounts import in_units_of_y
from ._frames import long_index, prepare


def slopes(
    model: BaseMotrBart, X: Data, *, level: float = 0.9, forest: str | None = None
) -> pl.DataFrame:
    """The derivative of each row's prediction with respect to each numeric column.

    The jumps at hard splits are not part of it.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    X : table of shape (rows, columns)
        An array, a frame, a dict for one row, or a list of such dicts.
    level : float, default=0.9
        The share of the distribution that an interval holds.
    forest : {"mean", "noise", "zero", "effect"}, optional
        The forest to explain, where the model has several.

    Returns
    -------
    polars.DataFrame
        For each `row` and `feature`: the `slope`, with its `lower` and `upper` bounds. It is in
        units of y, or of probability, per unit of the feature (per second for dates), and null
        where the feature is missing.

    Examples
    --------
    >>> inspection.slopes(model, X[:2]).shape
    (20, 5)
    """
    levels = tails(level)
    predictor, table, _ = prepare(model, X)
    part = predictor.part(forest, Part.Response)
    explain = predictor.fitted.posterior.slopes
    out = _explained(predictor, part, table, levels, explain, attribution.slopes)
    out[:, : table.shape[1]][np.isnan(table)] = np.nan
    categories = [
        column.name for column in predictor.fitted.schema.columns if column.kind == "category"
    ]
    return _frame(predictor, part, out, "slope").filter(~pl.col("feature").is_in(categories))


def contributions(
    model: BaseMotrBart,
    X: Data,
    *,
    background: Data = None,
    max_background: int = 256,
    level: float = 0.9,
    forest: str | None = None,
    latent: bool = False,
) -> pl.DataFrame:
    """Exact interventional Shapley values, which include the leaves' slopes.

    A row's contributions plus the baseline give a regressor's prediction, in the units of y. Behind
    a transform they are rescaled to do so. For classes, counts and times they give the mean of the
    latent draws. With derived columns they still add up, but such a column's value goes to its
    sources by a simple rule, so they are no longer exact.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    X : table of shape (rows, columns)
        An array, a frame, a dict for one row, or a list of such dicts.
    background : table, optional
        The rows against which a row is explained. It is X unless given.
    max_background : int, default=256
        The background is thinned evenly to this many rows.
    level : float, default=0.9
        The share of the distribution that an interval holds.
    forest : {"mean", "noise", "zero", "effect"}, optional
        The forest to explain, where the model has several.
    latent : bool, default=False
        Whether to give the exact values on the scale of a transform, and not in the units of y.

    Returns
    -------
    polars.DataFrame
        For each `row` and `feature`: the `contribution`, its `lower` and `upper` bounds, and the
        `baseline`, which is the mean prediction over the background.

    Examples
    --------
    >>> inspection.contributions(model, X[:2], background=X).shape
    (20, 6)
    """
    levels = tails(level)
    BOOLEAN.check("latent", latent)
    integer(1).check("max_background", max_background)
    predictor, table, _ = prepare(model, X)
    if background is None and len(table) == 1:
        raise ValueError("one row cannot be its own background; pass the training X as background")
    reference = (
        table[evenly(len(table), max_background)]
        if background is None
        else predictor.encode(background, max_background)[0]
    )
    if len(reference) == 0:
        raise ValueError("background has no rows")
    reference, part = predictor.population(reference), predictor.part(forest, Part.Mean)
    fitted = predictor.fitted

    def explain(rows: Rows, *arguments: Any) -> None:
        fitted.posterior.contributions(rows, predictor.rows(reference), *arguments)

    def of_forest(part: Part) -> Floats:
        def drift(rows: Floats, column: int) -> Floats:
            return fitted.drift(rows, part, [column])[0]

        def to_sources(draws: Floats, lines: Floats, derived: list[Derived]) -> Floats:
            draws = attribution.contributions(draws, lines, derived, reference)
            return attribution.with_drift(draws, lines, reference, drift, fitted.drift_columns)

        return _explained(predictor, part, table, levels, explain, to_sources)

    is_amount = isinstance(model, MotrBartRegressor) and model.power_ is not None
    if is_amount and part == Part.Mean and not latent:
        out, baseline = in_units_of_y(predictor, table, reference, of_forest)
    else:
        out, baseline = of_forest(part), predictor.draws(reference, part).mean(axis=(0, 1))
    return _frame(predictor, part, out, "contribution").with_columns(
        baseline=np.tile(baseline, table.size)
    )


def _explained(
    predictor: Predictor,
    part: Part,
    table: Floats,
    levels: tuple[float, float],
    explain: Callable[..., None],
    to_sources: Callable[[Floats, Floats, list[Derived]], Floats],
) -> Floats:
    """By row, column and output: the mean and the two bounds."""
    fitted = predictor.fitted
    cells = len(fitted.features), fitted.posterior.width(part)
    memory.require(120 * len(table) * math.prod(cells), "this frame", "pass fewer rows at a time")
    out = np.empty((len(table), *cells, 3))

    def draws_of(lines: Floats) -> Floats:
        draws = np.empty((len(lines), *cells, math.prod(fitted.posterior.shape)))
        explain(predictor.rows(lines), part, None, draws, runtime)
        return to_sources(draws, lines, fitted.derived)[:, : table.shape[1]]

    with predictor.runtime(len(table)) as runtime:
        # The core can summarise the draws itself only where nothing is done to them afterwards.
        rest = np.arange(len(table))
        if not fitted.indirect_columns:
            explain(predictor.rows(table), part, levels, out, runtime)
            rest = rest[fitted.stand_ins.are_needed(table)]
        step = max(8, 4 * predictor.rows_per_chunk_of_draws() // math.prod(cells))
        for runtime.finished in range(0, len(rest), step):
            rows = rest[runtime.finished : runtime.finished + step]
            draws = fitted.stand_ins.mean_of(draws_of, table[rows])
            summaries = [draws.mean(axis=-1), *fitted.quantiles(draws, levels, -1)]
            out[rows, : table.shape[1]] = np.stack(summaries, -1)
    return out


def _frame(predictor: Predictor, part: Part, out: Floats, name: str) -> pl.DataFrame:
    rows = pl.DataFrame({"row": np.arange(len(out))})
    index = long_index(
        predictor, part, rows, pl.DataFrame({"feature": predictor.fitted.schema.names})
    )
    values = pl.DataFrame(
        out[:, : len(predictor.fitted.schema.columns)].reshape(-1, 3),
        [name, "lower", "upper"],
        orient="row",
    )
    return index.hstack(values.fill_nan(None))
