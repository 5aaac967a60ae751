"""One view of arrays and of every kind of frame."""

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

    @classmethod
    def of(cls, X: Data) -> Self:
        if isinstance(X, np.ndarray):
            return cls(_as_matrix(X))
        if sparse.issparse(X):
            raise TypeError("X is a sparse matrix, which is not supported; pass X.toarray()")
        frame = nw.from_native(X, pass_through=True)
        if isinstance(frame, nw.LazyFrame):
            frame = frame.collect()
        return cls(frame if isinstance(frame, nw.DataFrame) else _as_matrix(X))

    @property
    def shape(self) -> tuple[int, int]:
        n_rows, n_columns = self.data.shape
        return n_rows, n_columns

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
        return type(self)(self.data[rows, :])

    def plain_numbers(self, positions: list[int]) -> Floats | None:
        """These columns as one matrix, if they are numbers that need no closer look."""
        if isinstance(self.data, np.ndarray):
            if self.data.dtype.kind not in "biuf":
                return None
            return np.require(self.data, np.float64, "A")
        frame = self.data.to_native()
        if not isinstance(frame, pl.DataFrame):
            return None
        columns = frame.get_columns()
        if any(columns[position].dtype != pl.Float64 for position in positions):
            return None
        return np.array([columns[position].to_numpy() for position in positions]).T

    def column(self, position: int, name: str) -> Values:
        if isinstance(self.data, np.ndarray):
            return read(self.data[:, position], name)
        return read(self.data.get_column(self._frame_labels[position]), name)


def _as_matrix(X: Data) -> Any:
    if isinstance(X, np.ma.MaskedArray):
        gap: Any = np.nan if X.dtype.kind in "biuf" else None
        X = np.where(np.ma.getmaskarray(X), gap, X.data)
    array = np.asarray(X)
    if array.dtype.kind in "US" and not isinstance(X, np.ndarray):
        # NumPy would turn the numbers in a mixed list into text.
        array = np.asarray(X, dtype=object)
    if array.ndim != 2 or array.dtype.kind == "c":
        # Raises scikit-learn's usual message.
        check_array(array, dtype=None, ensure_all_finite=False, input_name="X")
    return array
