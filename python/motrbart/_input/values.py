"""Reads one column, from any library, as numbers or as labels.

No query runs on Polars' engine here: its thread pool does not survive a fork.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial
from typing import Any, Literal, TypeAlias

import narwhals.stable.v2 as nw
import numpy as np
from numpy.typing import NDArray

from .._types import Floats
from . import clock, quantities, time_zones
from .clock import Zone
from .labels import NUMBER_TYPES, LabelType, is_gap, labels, type_of
from .text import is_gap_marker
from .time_zones import TimeZone

Kind: TypeAlias = Literal["number", "date", "duration", "time", "category", "empty"]

_UTC = {"UTC", "Etc/UTC", "GMT", "+00:00"}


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
    #: What the values are, for when they are taken as labels.
    label_type: LabelType | None = None
    #: Of the values that have both a date and a time.
    zones: frozenset[Zone] = frozenset()
    #: Finds the clock of those values.
    time_zone: Callable[[], TimeZone] = float

    def floats(self) -> Floats:
        return np.asarray(self.data, dtype=np.float64)

    def labels(self) -> list[str | None]:
        if self.kind == "category":
            return list(self.data)
        return labels((self.exact or self.data.tolist)())

    def counts(self) -> Counter[str]:
        counts: Counter[Any] = Counter(self.labels())
        del counts[None]
        return counts

    def rows(self, rows: Any) -> "Values":
        every = self.exact
        exact = None if every is None else lambda: np.array(every(), object)[rows].tolist()
        if self.kind == "category":
            picked = _category(self.name, [self.data[row] for row in rows], self.is_text)
            return replace(picked, label_type=self.label_type, zones=self.zones)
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
        values = _from_array(column.cast(nw.Float64).to_numpy(), name)
        return replace(values, label_type="boolean" if dtype == nw.Boolean else None)
    if dtype == nw.Datetime:
        zone: Zone = "utc" if dtype.time_zone in _UTC else "local" if dtype.time_zone else "none"
        values = replace(_from_array(column.to_numpy(), name), zones=frozenset([zone]))
        find = partial(time_zones.named, dtype.time_zone or "", column.to_list)
        return replace(values, time_zone=find) if zone == "local" else values
    if dtype in (nw.Date, nw.Duration):
        return _from_array(column.to_numpy(), name)
    return _from_objects(column.to_list(), name)


def _from_array(array: Any, name: str) -> Values:
    kind: Kind = "number"
    label_type: LabelType | None = "boolean" if array.dtype == bool else None
    if array.dtype.kind in "Mm":
        kind = label_type = "date" if array.dtype.kind == "M" else "duration"
        # Whole microseconds first, so that every time unit gives the same float.
        microseconds = array.astype(f"{array.dtype.kind}8[us]")
        array = np.where(np.isnat(microseconds), np.nan, microseconds.view(np.int64) / 1e6)
    elif array.dtype.kind not in "biuf":
        return _from_objects(array.tolist(), name)
    return Values(name, "empty" if np.isnan(array).all() else kind, array, label_type=label_type)


def _unwrapped(value: Any) -> Any:
    """As one of Python's own types. A member of a text `Enum` is text already."""
    if isinstance(value, Enum) and not isinstance(value, str):
        value = value.value
    if is_gap(value):
        return None
    if isinstance(value, np.datetime64 | np.timedelta64):
        is_day = value.dtype == "M8[D]"
        return (value if is_day else value.astype(f"{value.dtype.kind}8[us]")).item()
    return value.start_time if type(value).__name__ == "Period" else value


def _from_objects(objects: list[Any], name: str) -> Values:
    if (given := set(map(type, objects)) - {type(None)}) == {str}:
        return Values(name, "category", objects, is_text=True)
    objects = list(map(_unwrapped, objects)) if given else objects
    types = set(map(type, objects)) - {type(None)}

    def converted(kind: Kind, convert: Callable[[Any], float], **more: Any) -> Values:
        floats = [np.nan if value is None else convert(value) for value in objects]
        return Values(name, kind, np.array(floats, dtype=np.float64), **more)

    if all(issubclass(found, NUMBER_TYPES) for found in types):
        label_type = "boolean" if types <= {bool, np.bool_} else None
        number: Kind = "number" if types else "empty"
        return converted(number, float, exact=objects.copy, label_type=label_type)
    if all(issubclass(found, (str, *NUMBER_TYPES)) for found in types):
        return _category(name, objects, is_text=True)
    if (kind := type_of(objects)) and kind not in ("boolean", "float"):
        zones, find = clock.zones(objects), partial(time_zones.of_moments, objects)
        return converted(kind, clock.seconds, label_type=kind, zones=zones, time_zone=find)
    found = ", ".join(sorted(found.__name__ for found in types))
    raise TypeError(
        f"column {name!r} holds values of type {found}; each value in this argument must be a "
        "string, a number or a date, so unpack or drop the column"
    )


def _category(name: str, objects: list[Any], is_text: bool) -> Values:
    found = labels(objects)
    if found.count(None) == len(found):
        return Values(name, "empty", np.full(len(found), np.nan))
    distinct = [] if is_text else [value for value in set(objects) if not is_gap(value)]
    return Values(name, "category", found, is_text, None, type_of(distinct), clock.zones(distinct))


def from_text(values: Values, kind: Kind, unit: str | None = None) -> Values:
    """Reads times, booleans or numbers of this `unit`. Text that is not all of them stays text."""

    def parse(text: str) -> Any:
        if kind == "number" and unit is None:
            return ["False", "True"].index(text)
        if is_gap_marker(text):
            return None
        if kind != "number":
            return clock.parse(text.strip(), kind)
        number, own = quantities.parse(text)
        if own != unit:
            raise ValueError(text)
        return number

    try:
        parsed = {text: parse(text) for text in set(values.data) - {None}}
    except ValueError:
        return values
    return _from_objects(list(map(parsed.get, values.data)), values.name)


def are_sentinels(values: Floats) -> NDArray[np.bool_]:
    """Whether each is a code for "unknown", such as 9999 or −999.9."""
    nines = [float(f"{'9' * whole}.{'9' * part}") for whole in range(3, 16) for part in range(7)]
    return np.isin(abs(values), nines)
