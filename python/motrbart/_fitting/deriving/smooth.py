"""The smooth column: the mean of a Gaussian process, where that clearly beats the trees.

The trees then fit what it leaves. So they can follow a smooth function through a few rows, and
the noise can go to zero.
"""

import math
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ..._core import Posterior
from ..._fitted import Choices
from ..._fitted.derived import Smooth
from ..._fitted.derived.smooth import N_WAVES
from ..._types import Floats
from .. import budget, process, recipes
from ..ensemble import Ensemble
from ..folds import Numbers, fold_of_all_rows, is_clearly_lower
from ..out_of_fold import OutOfFold, Prediction, transformed
from ..selection import cross_fit
from ..training import Training

#: Setting any of these shapes the model in a way that a smooth column would undo.
_SHAPING = {
    "monotonic_cst", "interaction_cst", "additive", "leaf", "leaf_features", "sigma_scale",
    "sampler",
}  # fmt: skip
_BRIEF_RUN = {"n_burn": 200, "n_draws": 16, "thin": 4}
#: Of the noise in a row's leave-one-out variance. A few draws cannot show a smaller one.
_LEAST_SHARE = 0.25
_N_FOLDS = 8


class _Errors(NamedTuple):
    """By row, over the variance of y: the squared error, and what a model expects it to be."""

    squares: Floats
    variances: Floats

    def are_clearly_below(self, others: Self, clusters: Numbers) -> bool:
        return is_clearly_lower(process.log_loss(*self), process.log_loss(*others), clusters)


def with_smooth_column(training: Training, plain: Ensemble) -> tuple[Training, Ensemble]:
    """A process must clearly win on the held-out rows, each left out in turn. Folds that learn
    their own must then lower the error too."""
    best = plain.ranked[0]
    if not _is_allowed(training, best.recipe) or training.effort == "low":
        return training, plain
    held, member = plain.held.calibrated(plain.calibration), best.members[0]
    columns = _columns(held.predictions[0].fold.held, member)
    if not _wins(training, held, columns, member):
        return training, plain
    folds = training.runtime.map(
        lambda each: each.fold.fitting(_with_column(each.fold.fitted, columns, member)),
        best.predictions,
    )
    # Only an exact chain scales its trees by the noise, and so lets them vanish with it.
    smooth = Ensemble.select(cross_fit(recipes.recipes(training, held.choices)[:1], folds))
    before, after = (math.hypot(*(of.held.y - of.held.means()[:, 0])) for of in (plain, smooth))
    return (
        (_with_column(training, columns, member), smooth) if after < before else (training, plain)
    )


def _wins(training: Training, held: OutOfFold, columns: list[int], member: Posterior) -> bool:
    """The process fits a sample that starts with the held-out rows."""
    random = np.random.RandomState(0)
    kept = random.permutation(held.n_rows)[: budget.SAMPLE_ROWS]
    judged = np.searchsorted(training.positions, held.gather(lambda of: of.fold.held.positions))
    others = random.permutation(np.delete(np.arange(len(training.y)), judged))
    rows = training.rows(np.concatenate([judged[kept], others])[: budget.SAMPLE_ROWS])
    own = _fit(rows, columns, member)
    errors = _Errors(*(of[: len(kept)] for of in _left_out(own, rows.table)))
    squares, noise, scatter = (of[kept] for of in _of_trees(held, own.deviation))
    return errors.are_clearly_below(_Errors(squares, noise + scatter), held.clusters[kept])


def for_few_rows(training: Training, choices: Choices) -> Training:
    """The trees' leverages stand in for holding rows out. A kernel can overfit so few, so the
    process is cross-validated, and that also scales its variances."""
    if not _is_allowed(training, choices):
        return training
    member = training.run_briefly(choices, 0, **_BRIEF_RUN)
    fold, columns = fold_of_all_rows(training, choices), _columns(training, member)
    own = _fit(training, columns, member)
    squares, noise, scatter = _of_trees(OutOfFold([Prediction.of(member, fold)]), own.deviation)
    shares = (1 - scatter / noise).clip(_LEAST_SHARE)
    of_trees = _Errors(squares / (shares * shares), noise / shares)
    if not _left_out(own, training.table).are_clearly_below(of_trees, fold.clusters):
        return training
    squares, variances = _cross_validated(training, columns, own.targets)
    factor = max(1.0, float(np.mean(squares / variances)))
    if not _Errors(squares, factor * variances).are_clearly_below(of_trees, fold.clusters):
        return training
    return _with_column(training, columns, member, factor)


def with_own_noise(posterior: Posterior, training: Training, is_calibrated: bool) -> Posterior:
    """Chains see a column that has fitted their rows, and so find too little noise. Held-out rows
    find too much, since their errors include the spread of the process."""
    if not (column := Smooth.among(training.derived)):
        return posterior
    noise, error = column.variances
    if not is_calibrated:
        size = process.deviation(transformed(posterior, training.y))
        error = float(np.square(posterior.noise_scales() / size).mean())
    return posterior.calibrated(math.sqrt(noise / error), [], 1)


def _is_allowed(training: Training, choices: Choices) -> bool:
    is_plain = not (choices.has_hurdle or choices.is_student or choices.n_propensities)
    is_plain &= all(of is None for of in training.target[1:])
    is_plain &= not (training.clock or training.schema.groups or training.changed & _SHAPING)
    is_free = choices.likelihood == "continuous" and not training.changed & recipes.FOR_EXACT
    return is_plain and is_free and bool(np.ptp(training.y) > 0)


def _columns(rows: Training, member: Posterior) -> list[int]:
    return [*process.columns_that_matter(rows, process.effects(member, rows))]


def _fit(rows: Training, columns: list[int], member: Posterior) -> process.Fit:
    return process.fit(rows, columns, transformed(member, rows.y)[:, None])


def _of_trees(held: OutOfFold, deviation: float) -> list[Floats]:
    """By row: the squared error, the variance of the noise, and that of the draws."""
    errors, noise = (np.square(of / deviation) + 1e-300 for of in held.errors())
    return [errors, noise, held.gather(lambda each: (each.centres / deviation).var(axis=1))]


def _left_out(own: process.Fit, table: Floats) -> _Errors:
    shares = process.shares_of_noise(own.process, table)
    errors = (own.targets[:, 0] - own.means(table)) / shares
    return _Errors(errors * errors, own.process.variances[0] / shares)


def _cross_validated(training: Training, columns: list[int], targets: Floats) -> _Errors:
    """Each fold learns its own kernel."""
    found, parts = np.empty((2, len(targets))), np.argsort(training.y, kind="stable")
    for held in (parts[first::_N_FOLDS] for first in range(min(_N_FOLDS, len(parts)))):
        fitted, table = np.setdiff1d(parts, held), training.table[held]
        own = process.fit(training.rows(fitted), columns, targets[fitted])
        errors = targets[held, 0] - targets[fitted].mean() - own.deviation * own.means(table)
        noise, prior = own.process.variances
        variances = own.deviation**2 * (noise + prior * own.process.distances(table))
        found[:, held] = errors * errors, variances
    return _Errors(*found)


def _with_column(
    training: Training, columns: list[int], member: Posterior, factor: float = 1.0
) -> Training:
    """The `factor` is on its variances."""
    rows = training.sampled(budget.SAMPLE_ROWS)
    own = _fit(rows, columns, member)
    _, scales, frequencies = zip(*own.process.axes, strict=True)
    variances = own.process.variances[0], _left_out(own, rows.table).variances.mean()
    column = Smooth(
        columns,
        list(scales),
        [len(of) // N_WAVES for of in frequencies],
        np.concatenate(frequencies).reshape(-1, N_WAVES),
        own.deviation * own.process.weights,
        [factor * float(of) for of in variances],
    )
    return replace(training, derived=[*training.derived, column])
