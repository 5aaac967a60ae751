"""The effect of each level of a category."""

from collections.abc import Iterator

import numpy as np
import polars as pl

from .._core import Part
from .._estimators.base import BaseMotrBart
from .._fitted import Predictor
from .._fitted.predictor import evenly
from .._input import Source
from .._rules import tails
from .._types import Data, Floats
from ._frames import labels_in, long_index, prepare

_MAX_ROWS, _ROWS_FOR_RARE = 64, 16


def level_effects(
    model: BaseMotrBart,
    X: Data,
    feature: str | int,
    *,
    level: float = 0.9,
    forest: str | None = None,
) -> pl.DataFrame:
    """What each level of a category adds to the prediction, against the average level in X.

    An effect is the level's random intercept and whatever the trees add for it, on the scale on
    which contributions add up.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    X : table of shape (rows, columns)
        An array, a frame, a dict for one row, or a list of such dicts.
    feature : str or int
        The name or position of a categorical column.
    level : float, default=0.9
        The share of the distribution that an interval holds.
    forest : {"mean", "noise", "zero", "effect"}, optional
        The forest to explain, where the model has several.

    Returns
    -------
    polars.DataFrame
        For each `level`: its `rows` in X, and its `effect` with `lower` and `upper` bounds.

    Examples
    --------
    >>> by_sex = motrbart.MotrBartRegressor(categorical_features=[1]).fit(X, y)
    >>> inspection.level_effects(by_sex, X, 1).height
    2
    """
    bounds = tails(level)
    predictor, table, _ = prepare(model, source := Source.of(X))
    (position,) = predictor.fitted.schema.positions([feature], "feature")
    column, part = predictor.fitted.schema.columns[position], predictor.part(forest, Part.Mean)
    if column.kind != "category":
        raise ValueError(f"column {column.name!r} is not a category; use partial_dependence")
    codes = table[:, position]
    counts = np.bincount(
        codes[codes < len(column.labels)].astype(int), minlength=len(column.labels)
    )
    if not counts.any():
        raise ValueError(f"X has no known level in column {column.name!r}")

    rows = table[evenly(len(table), _MAX_ROWS)]
    chunks = _draws_by_level(predictor, part, rows, position)
    average = sum(np.tensordot(counts[codes], draws, 1) for codes, draws in chunks) / counts.sum()
    results = [
        np.stack(
            [(draws - average).mean(axis=1), *predictor.fitted.quantiles(draws - average, bounds)],
            -1,
        )
        for _, draws in _draws_by_level(predictor, part, rows, position)
    ]
    values = pl.DataFrame(
        np.concatenate(results).reshape(-1, 3), ["effect", "lower", "upper"], orient="row"
    )
    # The model has only a digest of a rare text, but X may have the text.
    given = labels_in(predictor, source, position) if column.is_concealed else []
    texts = dict(zip(codes.tolist(), given, strict=False))
    labels = [texts.get(code, label) for code, label in enumerate(column.labels)]
    return long_index(predictor, part, pl.DataFrame({"level": labels, "rows": counts})).hstack(
        values
    )


def _draws_by_level(
    predictor: Predictor, part: Part, rows: Floats, position: int
) -> Iterator[tuple[slice, Floats]]:
    """The mean over `rows`, for some codes at a time, by code, draw and output."""
    column, step = predictor.fitted.schema.columns[position], predictor.rows_per_chunk_of_draws()
    n_split = len(column.levels) + column.is_pooled
    for code in range(n_split):
        rows[:, position] = code
        draws = predictor.draws(rows, part)
        yield slice(code, code + 1), draws.mean(axis=0, keepdims=True)
    # The trees see every rare level as the pool, so one row shows how they differ from it. Only a
    # derived column lets that difference vary between rows.
    is_source = any(position in of.sources for of in predictor.fitted.derived)
    some = evenly(len(rows), _ROWS_FOR_RARE if is_source else 1)
    shift, step = draws.mean(axis=0) - draws[some].mean(axis=0), max(1, step // len(some))
    for start in range(n_split, len(column.labels), step):
        codes = np.arange(start, min(start + step, len(column.labels)))
        copies = np.tile(rows[some], (len(codes), 1))
        copies[:, position] = codes.repeat(len(some))
        found = predictor.draws(copies, part).reshape(len(codes), len(some), *draws.shape[1:])
        yield slice(start, start + step), found.mean(axis=1) + shift
