"""Finds the step by which the times go, and the length of their season."""

from dataclasses import dataclass

import numpy as np

from ..._fitted.derived.calendar import DAY, Calendar
from ..._input import Column, time_zones
from ..._types import Floats

#: Steps are joined once more than this many have rows, since a model keeps a value for each.
_MOST_KNOTS = 2**14
#: Well below the core's limit, which leaves room for the future.
_LAST_TICK = 1e8
#: The cycles that a season may be, in seconds, and the share by which whole steps may miss one.
_CYCLES, _MISS = (7 * DAY, DAY, 365.25 * DAY), 0.01


@dataclass(frozen=True)
class Clock:
    """See src/data/clock.rs."""

    column: int
    origin: float
    step: float
    changes: list[float]
    offsets: list[float]
    #: The steps in a season, or one.
    period: int

    @classmethod
    def learn(cls, table: Floats, position: int, column: Column) -> "Clock":
        is_date = column.kind == "date"
        zone = time_zones.changes(column.time_zone if is_date else 0.0)
        times = np.unique(Calendar([position], [], *zone).local(table))
        if len(times := times[~np.isnan(times)]) < 2:
            raise ValueError(
                f"time is {column.name!r}, but every row has the same value in that column"
            )
        gaps, span = np.diff(times), float(times[-1] - times[0])
        # Months differ in length, so the step is the mean of the gaps that are near the median.
        median = np.sort(gaps)[(len(gaps) - 1) // 2]
        step = float(gaps[np.round(gaps / median) == 1].mean())
        is_regular = np.median(abs(gaps / step - np.round(gaps / step))) < 4 * _MISS
        step = max(step, span / _LAST_TICK)
        # Steps that are joined must not have a row on the border between two.
        edge = float(times[0]) - step / 2
        while len(np.unique((times - edge) // step)) > _MOST_KNOTS:
            step *= 2
        period = _period(step, span) if is_date and is_regular else 1
        return cls(position, edge + step / 2, step, *zone, period)

    def ticks(self, table: Floats) -> Floats:
        local = Calendar([self.column], [], self.changes, self.offsets).local(table)
        return np.asarray(np.fmax(np.floor((local - self.origin) / self.step + 0.5), 0))


def _period(step: float, span: float) -> int:
    """That of the first cycle which has come round again, and which is a whole number of steps."""
    for cycle in _CYCLES:
        period = round(cycle / step)
        if period > 1 and span > cycle and abs(period * step / cycle - 1) < _MISS:
            return period
    return 1
