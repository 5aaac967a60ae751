"""One view of arrays and of every kind of frame."""

import sys
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import narwhals.stable.v2 as nw
import numpy as np
import polars as pl
from scipy import sparse
from sklearn.utils import check_array

from .._rules import is_list
from .._types import Data, Floats
from .partitions import gathered, is_partitioned
from .values import Values, read

_MANY_ROWS = 500


class Whole(NamedTuple):
    """What is known of a larger table, of which a source is a sample."""

    #: Each sampled row's position in it.
    positions: Any
    #: By the position of each category, the rows of each label.
    counts: dict[int, Counter[str]]
    #: The workers that hold it, unless the sample has every row.
    cluster: Any = None


@dataclass(frozen=True)
class Source:
    #: A 2-D array or an eager narwhals frame.
    data: Any
    #: The rows that count, if not all. They are picked after reading, since Polars would gather
    #: them on its thread pool, which does not survive a fork.
    picked: Any = None
    #: The labels of an array that was made from dicts.
    names: list[Any] | None = None
    whole: Whole | None = None

    @classmethod
    def of(cls, X: Data) -> Self:
        if isinstance(X, cls):
            return X
        if is_partitioned(X):
            (X,) = gathered({("X",): X}).values()
        if isinstance(X, np.ndarray):
            return cls(_as_matrix(X))
        if sparse.issparse(X):
            raise TypeError("X is a sparse matrix, which is not supported; pass X.toarray()")
        if isinstance(X, Mapping) or _is_list_of_mappings(X):
            return cls(*_from_mappings(X))
        if (arrow := sys.modules.get("pyarrow")) and isinstance(X, arrow.RecordBatch):
            X = arrow.Table.from_batches([X])
        frame = nw.from_native(X, pass_through=True)
        if isinstance(frame, nw.LazyFrame):
            frame = frame.collect()
        return cls(frame if isinstance(frame, nw.DataFrame) else _as_matrix(X))

    @property
    def shape(self) -> tuple[int, int]:
        n_rows, n_columns = self.data.shape
        return n_rows if self.picked is None else len(self.picked), n_columns

    @property
    def labels(self) -> list[Any] | None:
        """The frame's column labels, which in pandas need not be strings."""
        return self.names if isinstance(self.data, np.ndarray) else self._frame_labels

    @cached_property
    def _frame_labels(self) -> list[Any]:
        return list(self.data.columns)

    def rows(self, rows: Any) -> Self:
        """The rows that a slice or an array of positions picks."""
        if isinstance(self.data, np.ndarray):
            return type(self)(self.data[rows], names=self.names)
        if isinstance(rows, slice):
            return type(self)(self.data[rows, :])
        return type(self)(self.data, rows)

    def named(self, name: str, role: str) -> Data:
        """The column that holds an exposure or a treatment."""
        if name not in (self.labels or []):
            raise ValueError(f"{role} is the column {name!r}, but X has no column of that name")
        if isinstance(self.data, np.ndarray):
            return self.data[:, (self.names or []).index(name)].tolist()
        return self.data.get_column(name).to_native()

    def without(self, name: str | None) -> Self:
        if name not in (labels := self.labels or []):
            return self
        if isinstance(self.data, np.ndarray):
            kept = [label for label in labels if label != name]
            return type(self)(np.delete(self.data, labels.index(name), 1), names=kept)
        kept = [i for i, label in enumerate(labels) if label != name]
        return type(self)(self.data[:, kept], whole=self.whole)

    @property
    def index(self) -> Any:
        """A pandas frame's row labels."""
        return None if isinstance(self.data, np.ndarray) else nw.maybe_get_index(self.data)

    def tick(self, position: int) -> float | None:
        """The seconds in one unit of a column of times, once Polars has made it a plain array."""
        if isinstance(self.data, np.ndarray) or not self.data.implementation.is_polars():
            return None
        dtype = self.data.to_native().to_series(position).dtype
        fixed = {pl.Date: 86_400.0, pl.Time: 1e-9}.get(dtype.base_type())
        return fixed or {"ms": 1e-3, "us": 1e-6, "ns": 1e-9}.get(getattr(dtype, "time_unit", ""))

    def plain_numbers(self, positions: list[int]) -> Floats | None:
        """These columns as one matrix, if they are numbers that need no closer look."""
        if isinstance(self.data, np.ndarray):
            if self.data.dtype.kind not in "biuf":
                return None
            return np.require(self.data, np.float64, "A")
        frame = self.data.to_native()
        if not isinstance(frame, pl.DataFrame) or self.picked is not None:
            return None
        columns = frame.get_columns()
        if any(columns[position].dtype != pl.Float64 for position in positions):
            return None
        return np.array([columns[position].to_numpy() for position in positions]).T

    def column(self, position: int, name: str) -> Values:
        if isinstance(self.data, np.ndarray):
            return read(self.data[:, position], name)
        values = read(self.data.get_column(self._frame_labels[position]), name)
        return values if self.picked is None else values.rows(self.picked)

    def distinct_values(self, position: int, name: str) -> tuple[Values, Any]:
        """A column's values, each label once where pandas can list them, and each row's place."""
        if not isinstance(self.data, np.ndarray) and self.data.implementation.is_pandas():
            series = self.data.to_native().iloc[:, position]
            is_text = series.dtype.kind == "O" and series.dtype.name in (
                "object",
                "category",
                "str",
                "string",
            )
            if is_text and self.picked is None and len(series) > _MANY_ROWS:
                with suppress(TypeError):
                    places, labels = series.factorize(use_na_sentinel=False)
                    return read(nw.from_native(labels.to_series(), series_only=True), name), places
        return self.column(position, name), slice(None)


def _is_list_of_mappings(X: Data) -> bool:
    return isinstance(X, list | tuple) and len(X) > 0 and all(isinstance(row, Mapping) for row in X)


def _from_mappings(X: Data) -> tuple[Any, None, list[Any]]:
    """From one row, a list of rows, or whole columns by name."""
    if isinstance(X, Mapping) and X and all(map(is_list, X.values())):
        if len({len(column) for column in X.values()}) > 1:
            raise ValueError("X is a dict of columns, but they differ in length")
        X = [dict(zip(X, row, strict=True)) for row in zip(*X.values(), strict=True)]
    rows = [X] if isinstance(X, Mapping) else X
    names = list(dict.fromkeys(name for row in rows for name in row))
    table = np.empty((len(rows), len(names)), dtype=object)
    for number, row in enumerate(rows):
        for position, name in enumerate(names):
            if name not in row:
                raise ValueError(f"row {number} of X lacks {name!r}; give None if it is missing")
            table[number, position] = row[name]
    return table, None, names


def _as_matrix(X: Data) -> Any:
    if isinstance(X, np.ma.MaskedArray):
        missing: Any = np.nan if X.dtype.kind in "bf" else None
        X = np.where(np.ma.getmaskarray(X), missing, X.data)
    array = np.asarray(X)
    if array.dtype.kind in "US" and not isinstance(X, np.ndarray):
        # NumPy would turn the numbers in a mixed list into text.
        array = np.asarray(X, dtype=object)
    if array.ndim != 2 or array.dtype.kind == "c":
        # Raises scikit-learn's usual message.
        check_array(array, dtype=None, ensure_all_finite=False, input_name="X")
    return array
