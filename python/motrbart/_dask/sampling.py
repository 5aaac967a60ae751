"""Gathers two seeded samples of the rows: one to fit, and one to judge what the rest adds."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._input.partitions import concatenated
from .._types import Data
from . import tasks
from .rare_rows import needed_rows
from .survey import Survey, counted_rows, starts


class Sample(NamedTuple):
    #: X, y, and the weights or the exposure, as the user gave them.
    arguments: list[Data]
    #: In the whole table.
    positions: Any


def draw(
    estimator: Any,
    pieces: list[list[Any]],
    surveys: list[Survey],
    shares: tuple[float, float],
    seed: int,
) -> list[Sample]:
    """A sample for each of the `shares`, with no row in both."""
    needed = needed_rows([of.strata for of in surveys], shares[0], sum(of.n_rows for of in surveys))
    plans = zip(pieces, starts(surveys), needed, strict=True)
    found = tasks.results(_pick, [[*own, *plan] for own, *plan in plans], estimator, shares, seed)
    return [_joined(samples) for samples in zip(*found, strict=True)]


def _pick(
    estimator: Any,
    shares: tuple[float, float],
    seed: int,
    X: Data,
    y: Data,
    more: Data,
    start: int,
    needed: list[int],
) -> list[Sample]:
    rows = counted_rows(estimator, X, y, more)[2]
    key = np.array([seed, start], "<u8").view("<u4")
    lots = np.random.RandomState(key).random_sample(len(rows)) * ~np.isin(rows, needed)
    sample_of_row = np.searchsorted(np.cumsum(shares), lots, "right")
    picked = (rows[sample_of_row == number] for number in range(len(shares)))
    return [Sample([_rows(of, own) for of in (X, y, more)], start + own) for own in picked]


def _rows(data: Data, rows: Any) -> Data:
    by_position: Any = getattr(data, "iloc", data)
    return data if np.ndim(data) == 0 else by_position[rows]


def _joined(samples: Sequence[Sample]) -> Sample:
    samples = [of for of in samples if len(of.positions)] or samples[:1]
    columns = zip(*(of.arguments for of in samples), strict=True)
    return Sample(list(map(_stacked, columns)), np.concatenate([of.positions for of in samples]))


def _stacked(pieces: Sequence[Data]) -> Data:
    if np.ndim(pieces[0]) == 0:
        return pieces[0]
    whole = concatenated(pieces)
    return whole if isinstance(whole, np.ndarray) else whole.reset_index(drop=True)
