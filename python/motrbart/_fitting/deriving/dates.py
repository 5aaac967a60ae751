"""The parts of each date that the training rows can teach, and the time between two dates."""

import itertools
from dataclasses import replace

import numpy as np

from ..._fitted.derived import Calendar, Derived, Wait
from ..._fitted.derived.calendar import DAY, PARTS, parts_of
from ..._input import time_zones
from ..settings.interactions import Limit
from ..training import Training
from .limits import within_training

#: The waits grow as the square of the dates, so only this many of the first have them.
_MOST_DATES = 6
_SHORTEST_MONTH, _SHORTEST_YEAR = 28, 365


def derive(training: Training, free: list[int], limit: Limit | None) -> list[Derived]:
    """From the `free` columns."""
    dates = [i for i in free if training.schema.columns[i].kind == "date"]
    calendars = [_calendar(training, position) for position in dates]
    waits = [
        within_training(Wait([second, first], "-"), training)
        for first, second in itertools.combinations(dates[:_MOST_DATES], 2)
        if limit is None or limit.allows([first, second])
    ]
    return [*(of for of in calendars if of.parts), *(of for of in waits if np.ptp(of.limits))]


def _calendar(training: Training, position: int) -> Calendar:
    """A part must vary, come round again, and be finer than the steps between the dates."""
    changes, offsets = time_zones.changes(training.schema.columns[position].time_zone)
    calendar = Calendar([position], [], changes, offsets)
    local = np.unique(calendar.local(training.table))
    if len(local := local[~np.isnan(local)]) < 2:
        return calendar
    step = np.diff(np.unique(np.floor(local / DAY))).min(initial=_SHORTEST_YEAR)
    longest_steps = {"weekday": _SHORTEST_MONTH, "day_of_month": _SHORTEST_MONTH}
    parts = [
        part
        for part, values in parts_of(local, np.floor).items()
        if np.ptp(values) > 0
        and np.ptp(local) > PARTS[part] * DAY
        and step < longest_steps.get(part, _SHORTEST_YEAR)
    ]
    return replace(calendar, parts=parts)
