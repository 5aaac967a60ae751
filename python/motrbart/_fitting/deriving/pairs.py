"""Screens arithmetic pairs by how much they explain of what a fit leaves."""

import itertools
import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from ..._fitted import Choices
from ..._fitted.derived import OPERATIONS, Pair
from ..._types import Floats
from ..folds import make_folds
from ..out_of_fold import OutOfFold, Prediction, run_members
from ..settings.interactions import Limit
from ..training import Training

_N_BINS = 12
_MOST = 8
#: In standard deviations: how far a pair must beat chance, and each of its columns alone.
_LEAST_SCORE = 3.0
#: Of many classes, the residuals of the commonest stand for all.
_MOST_OUTPUTS = 4


def screened(training: Training, brief: Choices, numbers: list[int], limit: Limit) -> list[Pair]:
    """`brief` describes a short run."""
    allowed = [list(two) for two in itertools.combinations(numbers, 2) if limit.allows(two)]
    if not allowed or not (folds := make_folds(training, brief, 2)):
        return []
    held = OutOfFold([each for _, each in run_members([(brief, fold, 0) for fold in folds])])
    with np.errstate(all="ignore"):
        return _Screen(held, numbers).best(Pair(two, of) for two in allowed for of in OPERATIONS)


class _Screen:
    """Each row's residual is that of a fit to the other half of the rows."""

    def __init__(self, held: OutOfFold, numbers: list[int]) -> None:
        self._table = np.asfortranarray(held.gather(lambda each: each.fold.held.table))
        if held.choices.likelihood in ("probit", "logit"):
            chances = held.means()
            occurs = held.outcomes(chances.shape[1])
            kept = np.argsort(-chances.sum(axis=0), kind="stable")[:_MOST_OUTPUTS]
            self._residuals = (occurs - chances).T[kept]
            self._variances = (chances * (1 - chances)).T[kept]
        else:
            found = held.gather(Prediction.pit).mean(axis=1)
            self._residuals = (found - found.mean())[None]
            self._variances = np.full((1, len(found)), found.var())
        self._alone = {i: self._score(_bins(self._table[:, i])) for i in numbers}

    def _score(self, cells: NDArray[np.int_]) -> float:
        """How far the cells' sums of residuals exceed chance, in standard deviations."""
        excess = spread = 0.0
        for residuals, variances in zip(self._residuals, self._variances, strict=True):
            sums, squares = np.bincount(cells, residuals), np.bincount(cells, residuals * residuals)
            # A cell's square, less its rows' own squares, has a mean of zero by chance.
            scales = np.bincount(cells, variances)
            scales += scales.mean() + 1e-300
            products = (sums * sums - squares) / scales
            fourths = np.bincount(cells, residuals * residuals * residuals * residuals)
            excess += products.sum()
            spread += 2 * ((squares * squares - fourths) / (scales * scales + 1e-300)).sum()
        return excess / math.sqrt(max(spread, 1e-300))

    def _gain(self, column: Pair) -> float:
        cells = _bins(column.values(self._table, {}))
        return self._score(cells) - max(0, *(self._alone[source] for source in column.sources))

    def best(self, candidates: Iterable[Pair]) -> list[Pair]:
        """At most one for any two columns."""
        found: dict[tuple[int, ...], Pair] = {}
        for gain, column in sorted(
            ((self._gain(of), of) for of in candidates), key=lambda x: -x[0]
        ):
            if gain > _LEAST_SCORE:
                found.setdefault(tuple(column.sources), column)
        return list(found.values())[:_MOST]


def _bins(values: Floats) -> NDArray[np.int_]:
    """Of about equal counts. Missing values sort last."""
    some = np.sort(values[:: 1 + len(values) // 1024])
    return np.searchsorted(some[len(some) * np.arange(1, _N_BINS) // _N_BINS], values)
