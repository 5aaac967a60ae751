"""One view of arrays and of every kind of frame: columns, each read as a Polars series."""

import datetime as dt
from dataclasses import dataclass
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, Self

import narwhals.stable.v2 as nw
import numpy as np
import polars as pl
from scipy import sparse
from sklearn.utils import check_array

from .._types import Data, Floats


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
        return None if isinstance(self.data, np.ndarray) else list(self.data.columns)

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
        if positions != list(range(frame.width)):
            frame = frame[:, positions]
        if not all(dtype == pl.Float64 for dtype in frame.dtypes):
            return None
        return frame.to_numpy()

    def column(self, position: int, name: str) -> pl.Series:
        return as_series(self.data[:, position], name)


def _as_matrix(X: Data) -> Any:
    if isinstance(X, np.ma.MaskedArray):
        X = np.where(np.ma.getmaskarray(X), np.nan if X.dtype.kind in "biuf" else None, X.data)
    array = np.asarray(X)
    if array.dtype.kind in "US" and not isinstance(X, np.ndarray):
        # NumPy would turn the numbers in a mixed list into text.
        array = np.asarray(X, dtype=object)
    if array.ndim != 2 or array.dtype.kind == "c":
        # Raises scikit-learn's usual message.
        check_array(array, dtype=None, ensure_all_finite=False, input_name="X")
    return array


def as_series(values: Any, name: str) -> pl.Series:
    """A 1-D array or a narwhals series in Polars, with its gaps as nulls or NaN."""
    if isinstance(values, np.ndarray):
        return _from_array(values, name)
    if values.implementation.is_polars():
        series: pl.Series = values.to_native().alias(name)
        return _from_objects(series.to_list(), name) if series.dtype == pl.Object else series
    dtype = values.dtype
    if dtype in (nw.Categorical, nw.Enum):
        return as_labels(_from_objects(_objects(values), name, any_type=True)).cast(pl.Categorical)
    if dtype.is_float() or dtype == nw.Boolean:
        return pl.Series(name, values.cast(nw.Float64).to_numpy())
    if dtype not in (nw.Object, nw.Unknown):
        try:
            series = values.to_polars().alias(name)
        except (ImportError, TypeError, ValueError):
            pass  # pandas without pyarrow, or text with something else mixed in.
        else:
            return series
    return _from_objects(_objects(values), name)


def _objects(values: Any) -> list[Any]:
    pairs = zip(values.to_list(), values.is_null().to_list(), strict=True)
    return [None if is_null else value for value, is_null in pairs]


def _from_array(values: Any, name: str) -> pl.Series:
    match values.dtype.kind:
        case "i" | "u":
            return pl.Series(name, values.astype(values.dtype.newbyteorder("=")))
        case "b" | "f":
            return pl.Series(name, values.astype(np.float64))
        case "M" | "m":
            return pl.Series(name, values.astype(f"{values.dtype.kind}8[us]"))
        case _:
            return _from_objects(values.tolist(), name)


def is_gap(value: object) -> bool:
    """None, NaN, NaT or pandas' NA, which is not even unequal to itself."""
    unequal = value != value
    return (
        value is None
        or type(unequal).__name__ == "NAType"
        or unequal is True
        or unequal is np.True_
    )


def _from_objects(values: list[Any], name: str, any_type: bool = False) -> pl.Series:
    values = [None if is_gap(value) else value for value in values]
    types = {type(value) for value in values if value is not None}

    def all_are(*allowed: type) -> bool:
        return all(issubclass(found, allowed) for found in types)

    def converted(convert: Any, dtype: Any) -> pl.Series:
        return pl.Series(
            name, [None if value is None else convert(value) for value in values], dtype
        )

    numbers = (Real, Decimal, np.bool_)
    if all_are(Integral) and all(value is None or abs(value) < 2**63 for value in values):
        return converted(int, pl.Int64)
    if all_are(*numbers):
        return converted(float, pl.Float64)
    if any_type or all_are(str, *numbers):
        return converted(str, pl.String)
    if all_are(dt.date):
        return converted(_as_utc, pl.Datetime("us"))
    if all_are(dt.timedelta) or all_are(dt.time):
        return pl.Series(name, values)
    found = ", ".join(sorted(found.__name__ for found in types))
    raise TypeError(
        f"column {name!r} holds values of type {found}; each value in this argument must be a "
        "string, a number or a date, so unpack or drop the column"
    )


def _as_utc(value: dt.date) -> dt.datetime:
    if not isinstance(value, dt.datetime):
        return dt.datetime.combine(value, dt.time())
    return value.astimezone(dt.UTC).replace(tzinfo=None) if value.tzinfo else value


def as_labels(series: pl.Series) -> pl.Series:
    """Values as text, so that 3 and 3.0, or one label under two codes, are the same level."""
    if series.dtype == pl.Boolean or series.dtype.is_decimal():
        series = series.cast(pl.Float64)
    if series.dtype.is_float():
        text = (series.cast(pl.Float64).fill_nan(None) + 0.0).cast(pl.String)
        return text.str.strip_suffix(".0")
    if series.dtype == pl.Duration:
        series = series.dt.total_microseconds()
    return series.cast(pl.String)
