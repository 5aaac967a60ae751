"""Reads one column, from any library, as numbers or as labels.

No query runs on Polars' engine here: its thread pool does not survive a fork.
"""

import datetime as dt
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np

from .._types import Floats

Kind: TypeAlias = Literal["number", "date", "duration", "time", "category", "empty"]

_NUMBER_TYPES = (Real, Decimal, np.bool_)
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_MICROSECOND = dt.timedelta(microseconds=1)


@dataclass(frozen=True)
class Values:
    name: str
    kind: Kind
    #: For a category, a list of text and None. Otherwise an array with NaN where missing, in which
    #: times count seconds, and dates count them from 1970 in UTC.
    data: Any
    #: Whether the column is plain text, which nobody has declared to be categorical.
    is_text: bool = False
    #: Lists the values as they came, where floats would merge large whole numbers.
    exact: Callable[[], list[Any]] | None = None

    def floats(self) -> Floats:
        return np.asarray(self.data, dtype=np.float64)

    def labels(self) -> list[str | None]:
        if self.kind == "category":
            return list(self.data)
        return _labels((self.exact or self.data.tolist)())

    def rows(self, rows: Any) -> "Values":
        every = self.exact
        exact = None if every is None else lambda: np.array(every(), object)[rows].tolist()
        if self.kind == "category":
            return _category(self.name, [self.data[row] for row in rows], self.is_text)
        kind = "empty" if np.isnan(self.data[rows]).all() else self.kind
        return replace(self, kind=kind, data=self.data[rows], exact=exact)


def read(column: Any, name: str) -> Values:
    """`column` is a 1-D array or a narwhals series."""
    if isinstance(column, np.ndarray):
        return _from_array(column, name)
    dtype = column.dtype
    if dtype.is_nested() or dtype == nw.Binary:
        raise TypeError(
            f"column {name!r} has type {dtype}, which cannot be split on; unpack it into plain "
            "columns or drop it"
        )
    if dtype in (nw.Categorical, nw.Enum):
        return _category(name, column.to_list(), is_text=False)
    if dtype.is_integer() and dtype not in (nw.Int128, nw.UInt128):
        values = _from_array(column.to_numpy(), name)
        return replace(values, exact=column.to_list) if column.null_count() else values
    if dtype.is_float() or dtype == nw.Boolean:
        return _from_array(column.cast(nw.Float64).to_numpy(), name)
    if dtype in (nw.Date, nw.Datetime, nw.Duration):
        return _from_array(column.to_numpy(), name)
    return _from_objects(column.to_list(), name)


def is_gap(value: object) -> bool:
    """None, NaN, NaT, or pandas' NA, which is not even unequal to itself."""
    if value is None or type(value).__name__ == "NAType":
        return True
    unequal: object = value != value
    return unequal is True or unequal is np.True_


def _from_array(array: Any, name: str) -> Values:
    kind: Kind = "number"
    if array.dtype.kind in "Mm":
        kind = "date" if array.dtype.kind == "M" else "duration"
        # Whole microseconds first, so that every time unit gives the same float.
        microseconds = array.astype(f"{array.dtype.kind}8[us]")
        array = np.where(np.isnat(microseconds), np.nan, microseconds.view(np.int64) / 1e6)
    elif array.dtype.kind not in "biuf":
        return _from_objects(array.tolist(), name)
    return Values(name, "empty" if np.isnan(array).all() else kind, array)


def _from_objects(objects: list[Any], name: str) -> Values:
    if set(map(type, objects)) - {str, type(None)}:
        objects = [None if is_gap(value) else value for value in objects]
    types = set(map(type, objects)) - {type(None)}

    def all_are(*allowed: type) -> bool:
        return all(issubclass(found, allowed) for found in types)

    def converted(kind: Kind, convert: Callable[[Any], float]) -> Values:
        floats = [np.nan if value is None else convert(value) for value in objects]
        return Values(name, kind, np.array(floats, dtype=np.float64))

    if all_are(*_NUMBER_TYPES):
        return replace(converted("number" if types else "empty", float), exact=objects.copy)
    if all_are(str, *_NUMBER_TYPES):
        return _category(name, objects, is_text=True)
    if all_are(dt.date):
        return converted("date", _seconds_since_1970)
    if all_are(dt.timedelta):
        return converted("duration", lambda span: span // _MICROSECOND / 1e6)
    if all_are(dt.time):
        return converted(
            "time", lambda time: _seconds_since_1970(dt.datetime.combine(_EPOCH, time))
        )
    found = ", ".join(sorted(found.__name__ for found in types))
    raise TypeError(
        f"column {name!r} holds values of type {found}; each value in this argument must be a "
        "string, a number or a date, so unpack or drop the column"
    )


def _seconds_since_1970(moment: dt.date) -> float:
    if not isinstance(moment, dt.datetime):
        moment = dt.datetime.combine(moment, dt.time())
    return (moment.replace(tzinfo=moment.tzinfo or dt.UTC) - _EPOCH) // _MICROSECOND / 1e6


def _category(name: str, objects: list[Any], is_text: bool) -> Values:
    labels = _labels(objects)
    if labels.count(None) == len(labels):
        return Values(name, "empty", np.full(len(labels), np.nan))
    return Values(name, "category", labels, is_text)


def _labels(objects: list[Any]) -> list[str | None]:
    """Values as text, with 3 and 3.0 the same level."""

    def label(value: Any) -> str | None:
        if is_gap(value):
            return None
        if isinstance(value, Integral):
            return str(int(value))
        if isinstance(value, _NUMBER_TYPES):
            return repr(float(value) + 0.0).removesuffix(".0")
        return str(value)

    known = {value: label(value) for value in set(objects)}
    return list(map(known.get, objects))


def from_text(values: Values, kind: Kind) -> Values:
    """Undoes `str` of dates, times and booleans, which Dask applies to columns of objects."""
    parsers: dict[Kind, Callable[[str], Any]] = {
        "date": dt.datetime.fromisoformat,
        "time": dt.time.fromisoformat,
        "number": ["False", "True"].index,
    }
    try:
        parsed = {text: parsers[kind](text) for text in set(values.data) - {None}}
    except (KeyError, ValueError):
        return values
    return _from_objects(list(map(parsed.get, values.data)), values.name)


def plain_label(label: str) -> str:
    """One spelling for the labels that a moment gets as a date, a datetime or a number."""
    if _ISO_DATE.match(label):
        with suppress(ValueError):
            return str(_labels([_seconds_since_1970(dt.datetime.fromisoformat(label))])[0])
    return label


def as_times(seconds: Floats, kind: Kind) -> Any:
    """The reverse of reading a date, a duration or a time of day."""
    spans = np.round(seconds * 1e6).astype("m8[us]")
    if kind == "duration":
        return spans
    moments = np.datetime64(0, "us") + spans
    return moments if kind == "date" else [moment and moment.time() for moment in moments.tolist()]
