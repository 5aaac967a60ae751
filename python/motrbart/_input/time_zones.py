"""The clock on which a column's moments were written."""

import datetime as dt
import statistics
import zoneinfo
from bisect import bisect_left
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any, TypeAlias

#: The name of a time zone, or a fixed offset from UTC in seconds.
TimeZone: TypeAlias = str | float

_N_MOMENTS = 500
#: No zone changes its offset and changes it back within this many seconds.
_STEP = 7 * 86_400
#: The years 1900 and 2100. Beyond them, a clock keeps its offset.
_FIRST, _LAST = -2_208_988_800, 4_102_444_800


@cache
def _names() -> list[str]:
    return sorted(zoneinfo.available_timezones() - {"localtime"})


def named(name: str, moments: Callable[[], list[Any]]) -> TimeZone:
    return name if name in _names() else of_moments(moments())


def of_moments(objects: list[Any]) -> TimeZone:
    """Text has only offsets. If those change, it is the first zone that explains them all."""
    aware = [of for of in objects if isinstance(of, dt.datetime) and of == of and of.tzinfo]
    some = aware[:: 1 + len(aware) // _N_MOMENTS]
    if len(names := {str(of.tzinfo) for of in some}) == 1 and min(names) in _names():
        return min(names)
    offsets = {
        int(of.timestamp()): (of.utcoffset() or dt.timedelta()).total_seconds() for of in some
    }
    for name in _names() if len(set(offsets.values())) > 1 else []:
        if all(_offset(name, moment) == offset for moment, offset in offsets.items()):
            return name
    return statistics.mode(offsets.values()) if offsets else 0.0


def _offset(name: str, moment: int) -> float:
    utc = dt.datetime(1970, 1, 1, tzinfo=dt.UTC) + dt.timedelta(
        seconds=min(max(moment, _FIRST), _LAST)
    )
    return (utc.astimezone(zoneinfo.ZoneInfo(name)).utcoffset() or dt.timedelta()).total_seconds()


@cache
def changes(zone: TimeZone) -> tuple[list[float], list[float]]:
    """The moments at which the offset changes, and the offsets before, between and after them.

    A model keeps these, so that neither its answers nor its export need a database of zones.
    """
    if not isinstance(zone, str):
        return [], [zone]
    moments, offsets = [], [_offset(zone, _FIRST)]
    for low, high in pairwise(range(_FIRST, _LAST, _STEP)):
        if (after := _offset(zone, high)) != offsets[-1]:
            moments.append(
                float(
                    low
                    + bisect_left(range(low, high), True, key=lambda at: _offset(zone, at) == after)
                )
            )
            offsets.append(after)
    return moments, offsets
