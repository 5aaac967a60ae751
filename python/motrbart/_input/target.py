"""Reads the response and the weights."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray
from sklearn.utils.multiclass import type_of_target
from sklearn.utils.validation import column_or_1d

from .._types import Data, Floats
from .messages import some_of
from .values import is_gap, read


def _read_vector(data: Data, role: str, n_rows: int) -> tuple[Any, str]:
    """A narwhals series or a 1-D array, and what to call it in a message."""
    if data is None:
        raise ValueError(
            f"this estimator requires {role} to be passed, but the target {role} is None"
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
    if len(vector) != n_rows:
        raise ValueError(
            f"{title} has {len(vector)} rows and X has {n_rows}, so row {min(len(vector), n_rows)} "
            "is the first without a partner"
        )
    return vector, title


def _refuse_rows(is_bad: NDArray[np.bool_], title: str, problem: str) -> None:
    if is_bad.any():
        raise ValueError(f"{title} holds {problem}, first in row {is_bad.argmax()}")


def _read_numbers(data: Data, role: str, n_rows: int, ignored: Any = False) -> tuple[Floats, str]:
    vector, title = _read_vector(data, role, n_rows)
    column = read(vector, role)
    if column.kind not in ("number", "empty"):
        raise ValueError(f"{title} must be numeric, but has type {vector.dtype}; convert it")
    values = column.floats()
    _refuse_rows(np.isnan(values) & np.logical_not(ignored), title, "NaN or null")
    _refuse_rows(np.isinf(values) & np.logical_not(ignored), title, "infinity")
    return np.require(values, np.float64, ["C", "A"]), title


def read_values(y: Data, n_rows: int, weights: Floats | None = None) -> Floats:
    """Rows of weight zero may hold anything."""
    return _read_numbers(y, "y", n_rows, False if weights is None else weights == 0)[0]


def read_weights(sample_weight: Data, n_rows: int, *, allow_zero: bool) -> Floats | None:
    if sample_weight is None:
        return None
    if np.isscalar(sample_weight):
        sample_weight = np.full(n_rows, sample_weight)
    weights, title = _read_numbers(sample_weight, "sample_weight", n_rows)
    _refuse_rows(weights < 0, title, "a negative weight")
    if not allow_zero:
        _refuse_rows(weights == 0, title, "a zero, which would mean infinite noise")
    elif n_rows and not weights.any():
        raise ValueError("every sample_weight is zero, which leaves no rows to fit")
    return weights


def read_labels(y: Data, n_rows: int) -> NDArray[Any]:
    vector, title = _read_vector(y, "y", n_rows)
    if isinstance(vector, nw.Series):
        is_plain = vector.dtype.is_numeric() and not vector.null_count()
        vector = vector.to_numpy() if is_plain else np.array(vector.to_list(), dtype=object)
    if vector.dtype.kind == "O":
        _refuse_rows(
            np.array([is_gap(label) for label in vector], dtype=bool), title, "NaN or null"
        )
        n_text = sum(isinstance(label, str) for label in vector)
        if 0 < n_text < len(vector):
            raise ValueError(f"{title} mixes text with other values; make the labels one type")
        if n_text == 0:
            vector = np.array(vector.tolist())
    if vector.dtype.kind == "f":
        _refuse_rows(np.isnan(vector), title, "NaN or null")
        _refuse_rows(np.isinf(vector), title, "infinity")
    if vector.dtype.kind == "O" and n_rows and isinstance(vector[0], str):
        found = "multiclass"
    else:
        found = type_of_target(vector) if vector.dtype.kind in "biufU" else str(vector.dtype)
    if found not in ("binary", "multiclass"):
        raise ValueError(
            f"Unknown label type: {title} is {found}, but classes are whole numbers, booleans or "
            "text; use MotrBartRegressor for a continuous response"
        )
    labels: NDArray[Any] = vector
    return labels


def read_class_positions(y: Data, n_rows: int, classes: NDArray[Any]) -> NDArray[np.int_]:
    labels = read_labels(y, n_rows).tolist()
    positions = {label: position for position, label in enumerate(classes.tolist())}
    if unknown := sorted(set(labels) - positions.keys()):
        raise ValueError(f"y has classes that the model was not fitted on: {some_of(unknown)}")
    return np.array([positions[label] for label in labels], dtype=int)
