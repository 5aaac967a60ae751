"""Dates, times of day and durations: from objects and text to seconds, and back."""

import datetime as dt
import re
from collections.abc import Iterable
from typing import Any, Literal, TypeAlias

import numpy as np

from .._types import Floats

#: Whether a column's moments have no time zone, or are in UTC or in another zone.
Zone: TypeAlias = Literal["none", "utc", "local"]

KINDS = ("date", "time", "duration")
_EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)
_MICROSECOND = dt.timedelta(microseconds=1)
#: Python also reads "20240102" and "08", which are more likely to be numbers.
_STRICT = {"date": re.compile(r"\d{4}-\d\d-\d\d"), "time": re.compile(r"\d\d:\d\d")}
_ISO_DURATION = re.compile(r"(-?)P(?=.)(?:(\d+)D)?(?:T(?=.)(?:(\d+)H)?(?:(\d+)M)?(?:([\d.]+)S)?)?")
#: As Python and pandas print one. Only its days have a sign.
_PRINTED_DURATION = re.compile(r"()(?:(-?\d+) days?,? \+?)?(\d+):(\d\d):([\d.]+)")


def seconds(value: dt.date | dt.time | dt.timedelta) -> float:
    """A date counts them from 1970, in UTC unless it has a zone."""
    if isinstance(value, dt.timedelta):
        return value // _MICROSECOND / 1e6
    if isinstance(value, dt.time):
        value = dt.datetime.combine(_EPOCH, value)
    elif not isinstance(value, dt.datetime):
        value = dt.datetime.combine(value, dt.time())
    return (value.replace(tzinfo=value.tzinfo or dt.UTC) - _EPOCH) // _MICROSECOND / 1e6


def parse(text: str, kind: str, is_strict: bool = False) -> dt.date | dt.time | dt.timedelta:
    """Raises `ValueError` for text that is not of this kind."""
    if kind in _STRICT and (not is_strict or _STRICT[kind].match(text)):
        if kind == "date":
            return dt.datetime.fromisoformat(text)
        return dt.time.fromisoformat("0" * (text[1:2] == ":") + text)
    found = _ISO_DURATION.fullmatch(text) or _PRINTED_DURATION.fullmatch(text)
    if kind != "duration" or not found:
        raise ValueError(f"{text!r} is not a {kind}")
    sign, *parts = found.groups(default="0")
    days, hours, minutes, rest = map(float, parts)
    try:
        span = dt.timedelta(days, rest, minutes=minutes, hours=hours)
        return -span if sign else span
    except OverflowError:
        raise ValueError(f"{text!r} is too long") from None


def zones(moments: Iterable[Any]) -> frozenset[Zone]:
    offsets = {moment.utcoffset() for moment in moments if isinstance(moment, dt.datetime)}
    return frozenset("none" if of is None else "local" if of else "utc" for of in offsets)


def spellings(count: float, kind: str) -> list[str]:
    """Of a number of seconds, in ISO 8601."""
    if kind == "duration":
        digits = f"{abs(count):.6f}".rstrip("0").rstrip(".")
        return [f"{'-' * (count < 0)}PT{digits}S"]
    moment = _EPOCH.replace(tzinfo=None) + dt.timedelta(seconds=count)
    if kind == "time":
        return [moment.time().isoformat()]
    days = [moment.date().isoformat()] if moment.time() == dt.time() else []
    zoned = (moment.isoformat(gap) + zone for gap in "T " for zone in ["", "Z", "+00:00"])
    return [*days, *zoned]


def as_times(counts: Floats, kind: str) -> Any:
    """The reverse of `seconds`, for an array."""
    spans = np.round(counts * 1e6).astype("m8[us]")
    if kind == "duration":
        return spans
    moments = np.datetime64(0, "us") + spans
    return moments if kind == "date" else [moment and moment.time() for moment in moments.tolist()]
