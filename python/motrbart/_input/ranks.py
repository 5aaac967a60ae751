"""Finds the order of ordered classes."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from .._types import Data
from .messages import some_of
from .source import Source
from .target import plain_class, read_labels, read_vector

_MAX_LEVELS = 200


def _declared_order(y: Data, source: Source) -> list[Any] | None:
    if getattr(y, "ordered", False) is True:
        return list(y.categories)
    vector = read_vector(y, "y", source)[0]
    if not isinstance(vector, nw.Series):
        return None
    if vector.implementation.is_pandas_like():
        dtype = vector.to_native().dtype
        return list(dtype.categories) if getattr(dtype, "ordered", False) else None
    if isinstance(vector.dtype, nw.Enum):
        return list(vector.dtype.categories)
    if not (vector.implementation.is_pyarrow() and nw.is_ordered_categorical(vector)):
        return None
    return list(vector.to_native().unify_dictionaries().chunk(0).dictionary.to_pylist())


def read_order(y: Data, source: Source, order: list[Any] | None) -> NDArray[Any]:
    """The classes from the lowest to the highest, including any that have no rows."""
    present = np.unique(read_labels(y, source, allow_fractions=True))
    order = _declared_order(y, source) if order is None else order
    if order is None and present.dtype.kind not in "biuf":
        raise ValueError(
            f"y is text with no order ({some_of(present.tolist())}); pass order=[lowest, ..., "
            "highest], or make y a Polars Enum, an ordered pandas Categorical or numbers"
        )
    classes = present if order is None else np.array(list(map(plain_class, order)))
    if unlisted := sorted(set(present.tolist()) - set(classes.tolist())):
        raise ValueError(f"y has classes that order does not list: {some_of(unlisted)}")
    if len(classes) == 1:
        raise ValueError(f"y has only one class, {classes.tolist()[0]!r}; at least two are needed")
    is_fractional = present.dtype.kind == "f" and (present % 1).any()
    if len(classes) > _MAX_LEVELS:
        raise ValueError(
            f"Unknown label type: y has {len(classes)} levels and the limit is {_MAX_LEVELS}; "
            "merge some, or use MotrBartRegressor if it is continuous"
        )
    if order is None and is_fractional and 2 * len(classes) > max(20, source.shape[0]):
        raise ValueError(
            f"Unknown label type: y has {len(classes)} levels, so it looks continuous; "
            "use MotrBartRegressor"
        )
    return classes
