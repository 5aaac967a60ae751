"""Fits a Gaussian process to the columns that matter."""

from typing import NamedTuple

import numpy as np

from .. import _core
from .._core import GaussianProcess, Part, Posterior
from .._fitted import Rows
from .._fitted.derived import by_column
from .._types import Floats
from .training import Training

_MOST_COLUMNS = 16
#: A category with more levels has its own means and counts, and its own allowance for new ones.
_MOST_LEVELS = 32
#: The draws and the pairs of rows on which the columns are ranked.
_N_DRAWS, _N_PAIRS = 4, 128


class Fit(NamedTuple):
    process: GaussianProcess
    #: The standardised targets, and the standard deviation that they had.
    targets: Floats
    deviation: float

    def means(self, table: Floats) -> Floats:
        """Of the first standardised target."""
        return _core.waves(self.process.axes, table, self.process.weights)


def fit(rows: Training, columns: list[int], targets: Floats) -> Fit:
    """`targets` are by row and output."""
    levels = [len(of.labels) * (of.kind == "category") for of in rows.schema.columns]
    targets, size = targets - targets.mean(axis=0), deviation(targets) or 1
    targets = targets / size
    return Fit(
        GaussianProcess(rows.table, [(i, levels[i]) for i in columns], targets), targets, size
    )


def deviation(values: Floats) -> float:
    """Over the rows, and pooled over any outputs. No square overflows."""
    size = abs(values).max() or 1
    return float(size * np.sqrt((values / size).var(axis=0).mean()))


def shares_of_noise(process: GaussianProcess, table: Floats) -> Floats:
    """By fitted row, the share of its leave-one-out variance that is noise."""
    return (1 - process.leverages(table)).clip(1e-12)


def log_loss(squares: Floats, variances: Floats) -> Floats:
    """Of errors with these `squares` under a t with eight degrees of freedom, less a constant."""
    return 0.5 * _core.log(variances) + 4.5 * _core.log(1 + squares / (6 * variances))


def effects(member: Posterior, rows: Training) -> list[float]:
    by_draw = member.effects(Rows(rows.extended), Part.Mean, _N_DRAWS, _N_PAIRS, rows.runtime)
    return [float(of.mean()) for of in by_draw]


def columns_that_matter(training: Training, of_features: list[float]) -> dict[int, float]:
    """The strongest columns of X, in order, with their effects and those of their derived ones.
    Groups and the time allow for distance in their own ways."""
    columns = training.schema.columns
    found = np.array(of_features[: len(columns)])
    for effect, of in zip(of_features[len(columns) :], by_column(training.derived), strict=False):
        found[of.sources] += effect / len(of.sources)
    order = [
        int(i)
        for i in np.argsort(-found, kind="stable")
        if found[i] > 0
        and len(columns[i].labels) <= _MOST_LEVELS
        and not (columns[i].is_group or i == training.time)
    ]
    return {i: float(found[i]) for i in order[:_MOST_COLUMNS]}
