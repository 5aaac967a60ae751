"""Explanations with a value for each row and column."""

import numpy as np
import polars as pl

from .. import _memory
from .._base import BaseMotrBart
from .._parameters import integer
from .._predictor import Predictor, tails
from .._types import Data, Floats
from ._frames import long_index, prepare


def slopes(model: BaseMotrBart, X: Data, *, level: float = 0.9) -> pl.DataFrame:
    """The derivative of each row's prediction with respect to each column that is not a category.

    The columns are row, feature, slope, lower and upper. A slope is in units of y, or of
    probability, per unit of the feature (per second for dates), and is null where the feature is
    missing. The jumps at hard splits are not part of it.
    """
    levels = tails(level)
    predictor, table, _ = prepare(model, X)
    out = _allocate(predictor, table)
    with predictor.runtime(len(table)) as runtime:
        predictor.fitted.posterior.slopes((table, predictor.clip), levels, out, runtime)
    out[np.isnan(table)] = np.nan
    categories = [
        column.name for column in predictor.fitted.schema.columns if column.kind == "category"
    ]
    return _frame(predictor, out, "slope").filter(~pl.col("feature").is_in(categories))


def contributions(
    model: BaseMotrBart,
    X: Data,
    *,
    background: Data = None,
    max_background: int = 256,
    level: float = 0.9,
) -> pl.DataFrame:
    """Exact Shapley values, which include the leaves' slopes.

    The columns are row, feature, contribution, lower, upper and baseline. A row's contributions
    plus the baseline give its prediction; for a classifier, the mean of its latent draws. The
    baseline is the mean prediction over `background`, which is `X` unless given, thinned evenly
    to `max_background` rows.
    """
    levels = tails(level)
    integer(1).check("max_background", max_background)
    predictor, table, _ = prepare(model, X)
    if background is None and len(table) == 1:
        raise ValueError("one row cannot be its own background; pass the training X as background")
    reference = prepare(model, X if background is None else background, max_background)[1]
    out = _allocate(predictor, table)
    with predictor.runtime(len(table)) as runtime:
        rows, reference_rows = (table, predictor.clip), (reference, predictor.clip)
        predictor.fitted.posterior.contributions(rows, reference_rows, levels, out, runtime)
    baseline = predictor.draws_of_encoded(reference, "latent_draws").mean(axis=(0, 1))
    return _frame(predictor, out, "contribution").with_columns(
        baseline=np.tile(baseline, table.size)
    )


def _allocate(predictor: Predictor, table: Floats) -> Floats:
    shape = (*table.shape, predictor.fitted.posterior.shape[2], 3)
    _memory.require(40 * np.prod(shape, dtype=float), "this frame", "pass fewer rows at a time")
    return np.empty(shape)


def _frame(predictor: Predictor, out: Floats, name: str) -> pl.DataFrame:
    rows = pl.DataFrame({"row": np.arange(len(out))})
    index = long_index(predictor, rows, pl.DataFrame({"feature": predictor.fitted.schema.names}))
    values = pl.DataFrame(out.reshape(-1, 3), [name, "lower", "upper"], orient="row")
    return index.hstack(values.fill_nan(None))
