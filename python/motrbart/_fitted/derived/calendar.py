"""The parts of a date, on its own clock."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from ..._input import Column, Schema
from ..._input.words import Texts
from ..._types import Floats
from .base import Derived, are

HOUR, DAY = 3600.0, 86_400.0
#: Each one's period, in days.
PARTS = {"hour": 1, "weekday": 7, "day_of_month": 31, "day_of_year": 366}


def parts_of(local: Any, floor: Callable[[Any], Any]) -> dict[str, Any]:
    """From seconds on the local clock, by the arithmetic of the Gregorian cycle alone, so that a
    graph can do the same. Monday is 0, and a date has the day of the year that it has in a leap
    year."""

    def modulo(values: Any, period: float) -> Any:
        return values - floor(values / period) * period

    days = floor(local / DAY)
    # A cycle of 400 years starts on 1 March, so that a leap day ends its year.
    in_cycle = modulo(days + 719_468.0, 146_097.0)
    leap_days = floor(in_cycle / 1460.0) - floor(in_cycle / 36_524.0) + floor(in_cycle / 146_096.0)
    year = floor((in_cycle - leap_days) / 365.0)
    in_year = in_cycle - year * 365.0 - floor(year / 4.0) + floor(year / 100.0)
    month = floor((in_year * 5.0 + 2.0) / 153.0)
    return {
        "hour": (local - days * DAY) / HOUR,
        "weekday": modulo(days + 3.0, 7.0),
        "day_of_month": in_year - floor((month * 153.0 + 2.0) / 5.0) + 1.0,
        "day_of_year": modulo(in_year + 60.0, 366.0) + 1.0,
    }


@dataclass(frozen=True, eq=False)
class Calendar(Derived):
    kind: ClassVar = "calendar"
    parts: list[str]
    #: See `time_zones.changes`.
    changes: list[float]
    offsets: list[float]

    @property
    def width(self) -> int:
        return len(self.parts)

    @cached_property
    def _clock(self) -> tuple[Floats, Floats]:
        return np.array(self.changes, float), np.array(self.offsets)

    def local(self, table: Floats) -> Floats:
        (changes, offsets), seconds = self._clock, table[:, self.sources[0]]
        return np.asarray(seconds + offsets[np.searchsorted(changes, seconds, "right")])

    def values(self, table: Floats, texts: Texts) -> Floats:
        found = parts_of(self.local(table), np.floor)
        return np.array([found[part] for part in self.parts]).T

    def formulas(self, schema: Schema) -> list[str]:
        return [f"{part}({self.names_of_sources(schema)[0]})" for part in self.parts]

    def is_valid(self, columns: list[Column]) -> bool:
        return (
            [column.kind for column in columns] == ["date"]
            and 0 < len(self.parts) == len(PARTS.keys() & self.parts)
            and are(float, self.changes + self.offsets, 2 * len(self.changes) + 1)
            and self.changes == sorted(self.changes)
        )
