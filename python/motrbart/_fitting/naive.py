"""The seasonal naive forecast, which repeats what each series last did at that phase."""

from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._types import Floats
from .training import Training


class Naive(NamedTuple):
    """Its arrays are by row to forecast."""

    #: The steps since the last past row.
    horizons: Floats
    means: Floats
    #: The standard deviation of its error, which grows as the root of the seasons since.
    deviations: Floats
    #: Its mean absolute error in the past of the row's series, by which the MASE divides.
    scales: Floats

    @classmethod
    def of(cls, past: Training, later: Training) -> Self:
        assert past.clock
        table, n_past, period = np.vstack([past.table, later.table]), len(past.y), past.clock.period
        ticks = past.clock.ticks(table).astype(int)
        series = numbered_series(past, table)
        # In a unit in which no square overflows.
        y = past.y / (size := abs(past.y).max() or 1)
        means, ages = _latest(y, series * period + ticks % period, ticks)
        errors, seen = (y - means[:n_past])[ages[:n_past] > 0], series[:n_past][ages[:n_past] > 0]

        def typical(values: Floats) -> Floats:
            """By series. One that never erred takes the mean of all."""
            sums, counts = (np.bincount(seen, of, series.max() + 1) for of in (values, None))
            overall = values.sum() / max(1, len(values)) or 1.0
            return np.where(sums > 0, sums / counts.clip(1), overall)[series[n_past:]]

        for cells in (series, 0 * series):
            others, their_ages = _latest(y, cells, ticks)
            means, ages = np.where(ages > 0, means, others), np.where(ages > 0, ages, their_ages)
        deviations = np.sqrt(typical(errors * errors) * np.ceil(ages[n_past:] / period).clip(1))
        horizons = (ticks[n_past:] - ticks[:n_past].max()).clip(1)
        return cls(horizons, size * means[n_past:], size * deviations, size * typical(abs(errors)))

    def rows(self, rows: NDArray[np.bool_ | np.int_]) -> Self:
        return type(self)(*(of[rows] for of in self))


def numbered_series(training: Training, table: Floats) -> NDArray[np.int_]:
    """By row, a number for its combination of groups."""
    labels = np.nan_to_num(table[:, training.schema.groups], nan=-1)
    return np.unique(np.pad(labels, [(0, 0), (0, 1)]), axis=0, return_inverse=True)[1].ravel()


def _latest(y: Floats, cells: NDArray[np.int_], ticks: NDArray[np.int_]) -> tuple[Floats, Floats]:
    """By row: the mean of y at the latest earlier tick of its cell, and the ticks since. Both are
    zero where there is none. The rows that have a y come first."""
    keys = cells * (width := ticks.max() + 1) + ticks
    knots, places = np.unique(keys[: len(y)], return_inverse=True)
    earlier = (np.searchsorted(knots, keys) - 1).clip(0)
    is_found = (knots[earlier] // width == cells) & (knots[earlier] < keys)
    means = np.bincount(places, y) / np.bincount(places)
    return means[earlier] * is_found, (keys - knots[earlier]) * is_found
