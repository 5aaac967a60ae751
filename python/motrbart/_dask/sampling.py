"""Draws seeded samples: one that plans the fit, one that judges it, and one for each member."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from .._input.partitions import concatenated
from .._types import Data, Floats
from . import tasks
from .rare_rows import needed_rows
from .survey import Survey, counted_rows, starts

#: The rows that judge the refit, for each row of the sample that plans the fit.
HELD_OUT = 0.1
#: The lot of a row that every sample needs. That of a held-out row is NaN.
_NEEDED = -1.0


class Sample(NamedTuple):
    #: X, y, and the weights or the exposure, as the user gave them.
    arguments: list[Data]
    #: In the whole table.
    positions: Any


class Lottery(NamedTuple):
    """Gives each row of one partition a uniform lot. A sample is a stretch of the lots."""

    seed: int
    #: That of the sample which plans the fit, whose stretch starts at zero.
    share: float
    #: The position of the partition's first row.
    start: int
    needed: list[int]

    @classmethod
    def by_partition(cls, surveys: list[Survey], share: float, seed: int) -> list[Self]:
        needed = needed_rows([of.strata for of in surveys], share, sum(of.n_rows for of in surveys))
        return [cls(seed, share, *own) for own in zip(starts(surveys), needed, strict=True)]

    def lots(self, rows: NDArray[np.int_]) -> Floats:
        key = np.array([self.seed, self.start], "<u8").view("<u4")
        lots = np.random.RandomState(key).random_sample(len(rows))
        lots[(self.share <= lots) & (lots < (1 + HELD_OUT) * self.share)] = np.nan
        lots[np.isin(rows, self.needed)] = _NEEDED
        return lots


class Stretches(NamedTuple):
    """Samples of one size. A stretch that passes one goes on from zero."""

    starts: Floats
    share: float

    def hold(self, lots: Floats) -> NDArray[np.bool_]:
        """By row and sample."""
        distances = lots[:, None] - self.starts
        return np.asarray((distances + (distances < 0) < self.share) | (lots == _NEEDED)[:, None])


def draw(estimator: Any, pieces: list[list[Any]], lotteries: list[Lottery]) -> list[Sample]:
    """The sample that plans the fit, and the held-out rows."""
    plans = zip(pieces, lotteries, strict=True)
    found = tasks.results(_pick, [[*own, tasks.shared(of)] for own, of in plans], estimator)
    return [_joined(samples) for samples in zip(*found, strict=True)]


def _pick(estimator: Any, X: Data, y: Data, more: Data, lottery: Lottery) -> list[Sample]:
    lots = lottery.lots(rows := counted_rows(estimator, X, y, more)[2])
    picked = rows[lots < lottery.share], rows[np.isnan(lots)]
    return [Sample([_rows(of, own) for of in (X, y, more)], lottery.start + own) for own in picked]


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
