"""How far each column has moved from training, and what that does to the predictions."""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

from .._core import MAX_REPEATS, Part
from .._estimators.base import BaseMotrBart
from .._fitted import Predictor
from .._fitted.predictor import evenly
from .._fitted.reference import MISSING, OTHER, Marginal
from .._fitting.reference import independent_rows, middle_quantiles
from .._input import Column
from .._input.calls import gathers
from .._rules import tails
from .._types import Data, Floats
from ._frames import long_index, prepare

#: The most rows whose columns are compared, and the most whose predictions are.
_MOST_ROWS, _PREDICTED_ROWS = 100_000, 2000
#: A bound on the chance that any column of rows like the training rows is said to have moved.
_FALSE_ALARMS = 0.01


class _Move(NamedTuple):
    distance: float
    #: What chance allows beyond the tail bound: rounding, or the expected distance of a category.
    slack: float
    #: By row: its value, and the one at the same rank in training.
    now: Floats
    before: Floats


@gathers
def drift(model: BaseMotrBart, X: Data, *, level: float = 0.9) -> pl.DataFrame:
    """Ranks the columns by whether they have moved from training, and by what that does.

    It needs no y, and nothing of training but the saved model. Each column is compared alone, so
    use `novelty` for unusual pairs of values. Of a category, only the twenty commonest levels are
    told apart. The time of a forecast is left out.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    X : table of shape (rows, columns)
        An array, a frame, a dict for one row, or a list of such dicts.
    level : float, default=0.9
        The share of the distribution that an interval holds.

    Returns
    -------
    polars.DataFrame
        For each `feature`: its `distance` from training, between 0 and 1; the most that it could
        be `by_chance`; and whether it has `moved` further. The distance is Kolmogorov and Smirnov's
        for a number, and the total variation for a category. A column that has moved has an
        `effect` with its `lower` and `upper` bounds: the mean prediction, less what that would be
        if this column alone had its training values again.

    Examples
    --------
    >>> inspection.drift(model, X)["moved"].any()
    False
    """
    levels = tails(level)
    predictor, table, _ = prepare(model, X, _MOST_ROWS)
    fitted, part = predictor.fitted, predictor.part(None, Part.Response)
    if not fitted.reference.marginals:
        raise ValueError("this model has no summaries of its training rows; fit it again")
    columns, counts = fitted.schema.columns, independent_rows(table, fitted.schema)
    positions = [i for i in range(len(columns)) if i not in fitted.drift_columns[:1]]
    effects = np.full((len(positions), fitted.posterior.width(part), 3), np.nan)
    distances, limits = np.zeros((2, len(positions)))
    for place, position in enumerate(positions):
        marginal = fitted.reference.marginals[position]
        variance = 1 / marginal.n_rows + 1 / counts[position]
        if columns[position].kind == "category":
            move = _of_category(table[:, position], columns[position], marginal, variance)
        else:
            known = fitted.stand_ins.missing.get(position, marginal.values)
            move = _of_number(table[:, position], np.sort(known))
        # The bounds of Dvoretzky, Kiefer and Wolfowitz, and of McDiarmid, over all the columns.
        deviation = math.sqrt(variance * math.log(2 * len(positions) / _FALSE_ALARMS) / 2)
        distances[place], limits[place] = move.distance, min(1, move.slack + deviation)
        if distances[place] > limits[place]:
            changes = _changes(predictor, part, table, position, move)
            effects[place] = np.column_stack(
                [changes.mean(axis=0), *fitted.quantiles(changes, levels, 0)]
            )
    sizes = np.nan_to_num(abs(effects[..., 0]).max(axis=1), nan=-1)
    order = np.lexsort([-distances / limits, -sizes])
    features = pl.DataFrame(
        {
            "feature": pl.Series([columns[positions[i]].name for i in order], dtype=pl.String),
            "distance": distances[order],
            "by_chance": limits[order],
            "moved": (distances > limits)[order],
        }
    )
    values = pl.DataFrame(effects[order].reshape(-1, 3), ["effect", "lower", "upper"], orient="row")
    return long_index(predictor, part, features).hstack(values.fill_nan(None))


def _ranks(values: Floats) -> Floats:
    """Between zero and one, with ties in a random order."""
    shuffled = np.random.RandomState(0).permutation(len(values))
    return np.asarray((np.argsort(np.lexsort([shuffled, values])) + 0.5) / len(values))


def _of_number(values: Floats, known: Floats) -> _Move:
    """Both sides are rounded to their quantiles alike, so that the rounding has no effect."""
    ordered, slices = np.sort(values), (_ranks(values) * MAX_REPEATS).astype(int)
    gaps = [
        np.searchsorted(ordered, known, side) / len(values)
        - np.searchsorted(known, known, side) / len(known)
        for side in np.array(["left", "right"])
    ]
    distance = float(np.abs(gaps).max())
    return _Move(distance, 0.5 / len(known), middle_quantiles(values)[slices], known[slices])


def _of_category(codes: Floats, column: Column, marginal: Marginal, variance: float) -> _Move:
    cells, shares = marginal.cell_of(codes, column), marginal.values
    found = np.bincount(cells, minlength=len(shares)) / len(cells)
    # New levels take about the share of those that training saw once, which is at most this.
    unseen = 0 if column.is_pooled else len(column.levels) / marginal.n_rows
    slack = np.sqrt(shares * (1 - shares) * variance).sum() + unseen
    then = np.searchsorted(shares.cumsum() / shares.sum(), _ranks(cells)).clip(max=len(shares) - 1)
    others = np.setdiff1d(np.arange(len(column.labels)), marginal.cells)
    before = np.array(marginal.cells, float)[then]
    before = np.where(before == OTHER, np.resize(others, len(codes)), before)
    before = np.where(then == cells, codes, np.where(before == MISSING, np.nan, before))
    return _Move(float(abs(found - shares).sum() / 2), float(slack), codes, before)


def _changes(predictor: Predictor, part: Part, table: Floats, position: int, move: _Move) -> Floats:
    """In the mean prediction, by stored draw and output."""
    rows = evenly(len(table), min(_PREDICTED_ROWS, predictor.rows_per_chunk_of_draws()))
    sample, means = table[rows], []
    for values in (move.now, move.before):
        sample[:, position] = values[rows]
        means.append(predictor.draws(sample, part).mean(axis=0))
    return np.asarray(means[0] - means[1])
