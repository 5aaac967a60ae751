"""Reads the response and the weights."""

import sys
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import column_or_1d

from .._types import Data, Floats
from .labels import is_gap
from .messages import some_of, warn
from .partitions import is_partitioned
from .source import Source
from .values import read


def read_vector(data: Data, role: str, source: Source) -> tuple[Any, str]:
    """A narwhals series or a 1-D array, and what to call it in a message."""
    if data is None:
        raise ValueError(
            f"this estimator requires {role} to be passed, but the target {role} is None"
        )
    if (arrow := sys.modules.get("pyarrow")) and isinstance(data, arrow.Array):
        data = arrow.chunked_array([data])
    if is_partitioned(data):
        # Computed apart from X, its rows might come in another order.
        raise TypeError(
            f"{role} is a Dask collection, which cannot be read here; compute it with X"
        )
    vector = nw.from_native(data, pass_through=True, allow_series=True)
    if isinstance(vector, nw.LazyFrame):
        vector = vector.collect()
    if isinstance(vector, nw.DataFrame) and vector.shape[1] == 1:
        vector = vector[:, 0]
    if isinstance(vector, nw.Series):
        title = f"{role} (column {vector.name!r})" if vector.name else role
    else:
        array = np.asarray(vector)
        if (
            array.dtype.kind in "US"
            and not isinstance(vector, np.ndarray)
            and any(map(is_gap, vector))
        ):
            array = np.asarray(vector, dtype=object)
        elif np.ma.is_masked(vector):
            array = np.where(vector.mask, None, array)  # type: ignore[call-overload]
        if array.ndim != 1 and (role != "y" or array.shape[1:] != (1,)):
            raise ValueError(f"{role} should be a 1d array, got an array of shape {array.shape}")
        vector, title = column_or_1d(array, warn=True), role
    if len(vector) != (n_rows := source.shape[0]):
        raise ValueError(
            f"{title} has {len(vector)} rows and X has {n_rows}, so row {min(len(vector), n_rows)} "
            "is the first without a partner"
        )
    if isinstance(vector, nw.Series) and _is_reordered(source.index, nw.maybe_get_index(vector)):
        warn(
            f"{title} has the index of X in another order, but rows are matched by position; "
            "align it first, as with .loc[X.index]"
        )
    return vector, title


def _is_reordered(index: Any, other: Any) -> bool:
    if index is None or other is None or index.equals(other):
        return False
    return set(index) == set(other)


def refuse_rows(is_bad: NDArray[np.bool_], title: str, problem: str) -> None:
    if is_bad.any():
        raise ValueError(f"{title} holds {problem}, first in row {is_bad.argmax()}")


def read_numbers(data: Data, role: str, source: Source, ignored: Any = False) -> tuple[Floats, str]:
    vector, title = read_vector(data, role, source)
    column = read(vector, role)
    if column.kind not in ("number", "empty"):
        raise ValueError(f"{title} must be numeric, but has type {vector.dtype}; convert it")
    values = column.floats()
    refuse_rows(np.isnan(values) & np.logical_not(ignored), title, "NaN or null")
    refuse_rows(np.isinf(values) & np.logical_not(ignored), title, "infinity")
    return np.require(values, np.float64, ["C", "A"]), title


def for_each_row(data: Data, source: Source) -> Data:
    """Repeats a single value."""
    return np.full(source.shape[0], data) if np.isscalar(data) else data


def read_values(y: Data, source: Source, weights: Floats | None = None) -> Floats:
    """Rows of weight zero may hold anything."""
    return read_numbers(y, "y", source, False if weights is None else weights == 0)[0]


def read_positive(data: Data, role: str, source: Source) -> Floats | None:
    """A number for each row, or one for all."""
    if data is None:
        return None
    values, title = read_numbers(for_each_row(data, source), role, source)
    refuse_rows(values <= 0, title, "a value that is not positive")
    return values


def read_weights(sample_weight: Data, source: Source, *, allow_zero: bool) -> Floats | None:
    if sample_weight is None:
        return None
    weights, title = read_numbers(for_each_row(sample_weight, source), "sample_weight", source)
    refuse_rows(weights < 0, title, "a negative weight")
    if not allow_zero:
        refuse_rows(weights == 0, title, "a zero, which would mean infinite noise")
    return weights


def refuse_no_weight(weights: Floats | None) -> None:
    """For the weights of a whole table. Those of one partition may all be zero."""
    if weights is not None and len(weights) and not weights.any():
        raise ValueError("every sample_weight is zero, which leaves no rows")


def plain_class(label: Any) -> Any:
    """An interval from `pandas.cut` is known by its text."""
    return str(label) if type(label).__name__ == "Interval" else label


def _has_intervals(labels: NDArray[Any]) -> bool:
    return len(labels) > 0 and type(labels[0]).__name__ == "Interval"


def read_labels(
    y: Data, source: Source, role: str = "y", *, allow_fractions: bool = False
) -> NDArray[Any]:
    vector, title = read_vector(y, role, source)
    if isinstance(vector, nw.Series):
        is_plain = vector.dtype.is_numeric() and not vector.null_count()
        vector = vector.to_numpy() if is_plain else np.array(vector.to_list(), dtype=object)
    if vector.dtype.kind == "O":
        refuse_rows(np.array([is_gap(label) for label in vector], dtype=bool), title, "NaN or null")
        vector = (
            np.array(list(map(plain_class, vector)), dtype=object)
            if _has_intervals(vector)
            else vector
        )
        n_text = sum(isinstance(label, str) for label in vector)
        if 0 < n_text < len(vector):
            raise ValueError(f"{title} mixes text with other values; make the labels one type")
        if n_text == 0:
            vector = np.array(vector.tolist())
    if vector.dtype.kind == "f":
        refuse_rows(np.isnan(vector), title, "NaN or null")
        refuse_rows(np.isinf(vector), title, "infinity")
    if vector.dtype.kind == "O" and len(vector) and isinstance(vector[0], str):
        found = "multiclass"
    else:
        found = type_of_target(vector) if vector.dtype.kind in "biufU" else str(vector.dtype)
    if found not in ("binary", "multiclass") and not (allow_fractions and found == "continuous"):
        raise ValueError(
            f"Unknown label type: {title} is {found}, but classes are whole numbers, booleans or "
            "text; use MotrBartRegressor for a continuous response"
        )
    labels: NDArray[Any] = vector
    return labels


def read_class_positions(y: Data, source: Source, classes: NDArray[Any]) -> Floats:
    labels = read_labels(y, source, allow_fractions=True).tolist()
    positions = {label: position for position, label in enumerate(classes.tolist())}
    if unknown := sorted(set(labels) - positions.keys()):
        raise ValueError(f"y has classes that the model was not fitted on: {some_of(unknown)}")
    return np.array([positions[label] for label in labels], dtype=float)


def read_averaging_weights(weights: Data, source: Source) -> Floats:
    """From one for each row, the name of a column, or None for equal ones."""
    if weights is None:
        return np.ones(source.shape[0])
    given = source.named(weights, "weights") if isinstance(weights, str) else weights
    values, title = read_numbers(given, "weights", source)
    refuse_rows(values < 0, title, "a negative weight")
    return values


def check_averaging_weights(weights: Floats) -> Floats:
    if len(weights) == 0:
        raise ValueError("X has no rows to average over")
    if not weights.any():
        raise ValueError("weights is zero in every row, so there is nothing to average")
    return weights
