"""Pieces that the inspection functions share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import polars as pl

from .._core import Part
from .._diagnostics.trees import output_labels
from .._estimators.base import BaseMotrBart
from .._fitted import Predictor
from .._input import Source
from .._input.messages import collected
from .._input.slices import gathered
from .._input.values import read
from .._types import Data, Floats


def predictor_of(model: Any) -> Predictor:
    if not isinstance(model, BaseMotrBart):
        raise TypeError(
            "model must be a MotrBartRegressor or another of motrbart's estimators, not "
            f"{type(model).__name__}; from a Pipeline, pass the last step and the transformed X"
        )
    return model._predictor


def prepare(
    model: Any, X: Data, max_rows: int | None = None
) -> tuple[Predictor, Floats, Sequence[int]]:
    predictor = predictor_of(model)
    table, rows = predictor.encode(X, max_rows)
    if len(table) == 0:
        raise ValueError("X has no rows")
    return predictor, table, rows


def labels_in(predictor: Predictor, source: Source, position: int) -> list[str | None]:
    """By row, those of a column that has already been encoded."""
    schema = predictor.fitted.schema
    with collected():
        place = schema.match(source, predictor.fitted.estimator)[position]
    return source.column(place, schema.names[position]).labels()


def given_values(predictor: Predictor, position: int, values: Any) -> Floats:
    """Values that the user wants a column set to, as the core has them."""
    unseen: dict[str, list[str]] = {}
    column = predictor.fitted.schema.columns[position]
    array = values if isinstance(values, np.ndarray) else np.array(list(values), dtype=object)
    points = column.encode(read(array.ravel(), column.name), unseen, predictor.texts)
    if unseen or len(points) == 0 or np.isinf(points).any():
        raise ValueError(
            f"the grid of {column.name!r} needs finite values or known levels, not {values!r}"
        )
    return points


def long_index(predictor: Predictor, part: Part, *axes: pl.DataFrame) -> pl.DataFrame:
    """Every combination of the rows of `axes` and of the classes, the last varying fastest."""
    if predictor.fitted.posterior.width(part) > 1:
        axes = (*axes, output_labels(predictor.fitted).to_frame())
    positions = np.indices([len(axis) for axis in axes]).reshape(len(axes), -1)
    pairs = zip(axes, positions, strict=True)
    return pl.DataFrame([gathered(column, rows) for axis, rows in pairs for column in axis])
