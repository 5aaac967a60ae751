"""One view of arrays and of every kind of frame."""

import sys
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
import polars as pl
from scipy import sparse
from sklearn.utils import check_array

from .._types import Data, Floats
from .values import Values, read


@dataclass(frozen=True)
class Source:
    #: A 2-D array or an eager narwhals frame.
    data: Any
    #: The rows that count, if not all. They are picked after reading, since Polars would gather
    #: them on its thread pool, which does not survive a fork.
    picked: Any = None

    @classmethod
    def of(cls, X: Data) -> Self:
        if isinstance(X, np.ndarray):
            return cls(_as_matrix(X))
        if sparse.issparse(X):
            raise TypeError("X is a sparse matrix, which is not supported; pass X.toarray()")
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
        return None if isinstance(self.data, np.ndarray) else self._frame_labels

    @cached_property
    def _frame_labels(self) -> list[Any]:
        return list(self.data.columns)

    def rows(self, rows: Any) -> Self:
        """The rows that a slice or an array of positions picks."""
        if isinstance(self.data, np.ndarray):
            return type(self)(self.data[rows])
        if isinstance(rows, slice):
            return type(self)(self.data[rows, :])
        return type(self)(self.data, rows)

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


def _as_matrix(X: Data) -> Any:
    if isinstance(X, np.ma.MaskedArray):
        gap: Any = np.nan if X.dtype.kind in "bf" else None
        X = np.where(np.ma.getmaskarray(X), gap, X.data)
    array = np.asarray(X)
    if array.dtype.kind in "US" and not isinstance(X, np.ndarray):
        # NumPy would turn the numbers in a mixed list into text.
        array = np.asarray(X, dtype=object)
    if array.ndim != 2 or array.dtype.kind == "c":
        # Raises scikit-learn's usual message.
        check_array(array, dtype=None, ensure_all_finite=False, input_name="X")
    return array
