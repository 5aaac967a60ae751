"""The only splitter: by rows, by groups or by time, with copies kept together."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._core import Query
from .._fitted import Choices
from .._types import Floats
from . import budget
from .baseline import Baseline
from .training import Training

Mask: TypeAlias = NDArray[np.bool_]
Numbers: TypeAlias = NDArray[np.int_]

_N_PARTS = 8
#: A forecast is judged on the latest three fifths of the rows. An earlier origin would leave it too
#: few to learn from.
_N_SPANS, _MOST_ORIGINS = 5, 3
#: The errors of a forecast are taken to be independent between this many spells of a span.
_N_SPELLS = 8
#: A difference is clear once it is this many standard errors.
_CLEAR = 2.0


@dataclass(frozen=True, eq=False)
class Fold:
    choices: Choices
    #: The table on which the fold's members run, and the rows of it that they fit.
    training: Training
    rows: Numbers | None
    held: Training
    #: By held-out row, a number that rows which may err together share.
    clusters: Numbers
    baseline: Baseline
    #: By held-out row, whether the members have not seen its group.
    is_new: Mask

    @property
    def fitted(self) -> Training:
        return self.training if self.rows is None else self.training.rows(self.rows)

    @cached_property
    def baseline_losses(self) -> Floats:
        return -self.baseline.ask(self.held, Query.log_density())[:, 0]

    @cached_property
    def halves(self) -> list[tuple[Mask, Self]]:
        """Two halves of the held-out rows, each with whole clusters."""
        is_odd = in_odd_cluster(self.clusters)
        return [(rows, self._holding(rows)) for rows in (~is_odd, is_odd)]

    def _holding(self, rows: Mask) -> Self:
        held = self.held.rows(rows)
        return replace(self, held=held, clusters=self.clusters[rows], is_new=self.is_new[rows])

    def fitting(self, fitted: Training) -> Self:
        """With these rows as its own table, and their derived columns."""
        return replace(self, training=fitted, rows=None, held=self.held.as_new(fitted.derived))


def make_folds(training: Training, choices: Choices, n_parts: int | None = None) -> list[Fold]:
    """The folds that the budget affords. Given `n_parts`, it makes that many, and pays no heed to
    groups or time. The folds do not depend on the seed."""
    if len(training.y) < budget.LEAST_ROWS:
        return []
    # Held-out rows judge the probabilities before any weights on the classes.
    choices, is_forecast = replace(choices, class_weights=[]), False
    if n_parts:
        parts = _parts(training, choices, n_parts)
        masks = [(parts != part, parts == part) for part in range(n_parts)]
    else:
        masks, is_forecast = _masks(training, choices), training.time is not None
    folds: list[Fold] = []
    for is_fitted, is_held in masks:
        clusters = _clusters(training, is_held, is_fitted, is_forecast)
        if len(np.unique(clusters)) < 2:
            continue
        held, is_new = _with_new_groups(training, is_fitted, is_held)
        # The bins and ranges of a forecast must not know the future.
        table, rows = (
            (training.rows(is_fitted), None) if is_forecast else (training, is_fitted.nonzero()[0])
        )
        is_shared = bool(folds) and not is_forecast
        baseline = folds[0].baseline if is_shared else Baseline(training, is_fitted, choices)
        folds.append(Fold(choices, table, rows, held, clusters, baseline, is_new))
    return folds


def _masks(training: Training, choices: Choices) -> list[tuple[Mask, Mask]]:
    """For each fold, the rows to fit and the rows to hold out."""
    affordable = budget.n_folds(training, choices.has_hurdle)
    n_parts, n_folds = round(_N_PARTS / min(1, affordable)), max(1, round(affordable))
    parts = _parts(training, choices, n_parts, has_whole_groups=training.time is None)
    is_used = parts < _N_PARTS
    if training.time is None:
        return [(is_used & (parts != i), parts == i) for i in range(min(n_folds, _N_PARTS))]
    spans = _spans(training)
    order = np.argsort(-spans, kind="stable")
    spans[_first_of_each_kind(training, choices, order)] = _N_SPANS
    is_used |= spans == _N_SPANS
    origins = range(min(n_folds, _MOST_ORIGINS))
    return [(is_used & (spans > i), is_used & (spans == i)) for i in origins]


def _parts(
    training: Training, choices: Choices, n_parts: int, has_whole_groups: bool = False
) -> Numbers:
    """Each row's part. Rows are dealt in the order of y, so that every part gets its share of a
    rare class or of a long tail."""
    n_rows = len(training.y)
    order = np.lexsort([_shuffled(n_rows), training.y, _kinds(training, choices)])
    originals = np.arange(n_rows) if training.originals is None else training.originals
    dealt, parts = order[originals[order] == order], np.empty(n_rows, int)
    parts[dealt] = np.arange(len(dealt)) % n_parts
    # A member that had seen a copy of a held-out row would be rewarded for learning it by heart.
    parts = parts[originals]
    if has_whole_groups and training.schema.groups:
        # Every other group goes whole to one part, unless it is too large for that. So a fit is
        # judged on new groups, and on new rows of known ones.
        groups = _finest_groups(training)
        sizes = np.bincount(groups)
        ranks = _shuffled(len(sizes))
        is_whole = (ranks % 2 == 1) & (_N_PARTS * sizes <= n_rows)
        parts = np.where(is_whole[groups], ranks[groups] // 2 % n_parts, parts)
    parts[_first_of_each_kind(training, choices, order)] = -1
    return parts


def _shuffled(count: int) -> Numbers:
    return np.random.RandomState(0).permutation(count)


def _kinds(training: Training, choices: Choices) -> Floats:
    """Each row's class; or whether it had its event, or is above zero."""
    if choices.has_classes:
        return training.y
    upper = training.target.upper
    return np.asarray(training.y > 0 if upper is None else np.isfinite(upper), float)


def _first_of_each_kind(training: Training, choices: Choices, order: Numbers) -> Numbers:
    """These rows are never held out, since no member could run without them."""
    return order[np.unique(_kinds(training, choices)[order], return_index=True)[1]]


def _spans(training: Training) -> Numbers:
    """Each row's fifth of the rows, counted back from the latest. A row without a time is early.

    A cut moves to keep the rows of one time together, but by no more than half a span. Otherwise
    a few rows could make up a span, and set the width of every interval.
    """
    times, n_rows = training.table[:, training.time], len(training.y)
    if np.nanmin(times) == np.nanmax(times):
        name = training.schema.names[training.time or 0]
        raise ValueError(f"time is {name!r}, but every row has the same value in that column")
    times = np.nan_to_num(times, nan=-np.inf)
    order = np.lexsort([_shuffled(n_rows), times])
    changes = 1 + np.flatnonzero(times[order][1:] != times[order][:-1])
    cuts = n_rows * np.arange(1, _N_SPANS) // _N_SPANS
    nearest = changes[abs(changes - cuts[:, None]).argmin(axis=1)]
    cuts = np.where(2 * _N_SPANS * abs(nearest - cuts) < n_rows, nearest, cuts)
    return np.asarray(len(cuts) - np.searchsorted(cuts, np.argsort(order), "right"))


def _finest_groups(training: Training) -> Numbers:
    """Each row's level in the grouping column that has the most."""
    columns = training.schema.columns
    position = max(training.schema.groups, key=lambda position: len(columns[position].labels))
    return np.asarray(np.nan_to_num(training.table[:, position]), int)


def _clusters(training: Training, is_held: Mask, is_fitted: Mask, is_forecast: bool) -> Numbers:
    """A held-out row's spell, its new group, or the row that it copies."""
    rows = np.flatnonzero(is_held)
    if is_forecast:
        order = rows[np.argsort(training.table[rows, training.time], kind="stable")]
        spells = _N_SPELLS * np.argsort(np.searchsorted(rows, order)) // max(1, len(rows))
        return np.asarray(_N_SPELLS * is_fitted.sum() + spells)
    clusters = rows if training.originals is None else training.originals[rows]
    if not training.schema.groups:
        return clusters
    groups = _finest_groups(training)
    return np.where(np.isin(groups[rows], groups[is_fitted]), clusters, -1 - groups[rows])


def _with_new_groups(training: Training, is_fitted: Mask, is_held: Mask) -> tuple[Training, Mask]:
    """The held-out rows, in which each group that the members lack has the code of a new label."""
    held = training.rows(is_held)
    is_new = np.zeros(len(held.y), bool)
    for position in held.schema.groups:
        codes = held.table[:, position]
        is_absent = ~np.isin(codes, training.table[is_fitted, position]) & ~np.isnan(codes)
        codes[is_absent] /= len(held.schema.columns[position].labels)
        is_new |= is_absent
    return held, is_new


def in_odd_cluster(clusters: Numbers) -> Mask:
    """Splits the rows into two halves, each with whole clusters."""
    return np.asarray(np.unique(clusters, return_inverse=True)[1] % 2 == 1)


def standard_error(values: Floats, clusters: Numbers) -> float:
    """The cluster-robust standard error of their mean."""
    sums = np.bincount(np.unique(clusters, return_inverse=True)[1], values - values.mean())
    # Unlike a sum of squares, this cannot overflow.
    return math.hypot(*sums) / len(values)


def is_clearly_lower(losses: Floats, others: Floats, clusters: Numbers) -> bool:
    """The one rule by which held-out rows decide. The losses are by row."""
    return bool((others - losses).mean() > _CLEAR * standard_error(others - losses, clusters))


def shrunk(estimate: Any, error: Any) -> Any:
    """Toward zero, by the positive-part James–Stein rule."""
    return estimate * np.maximum(0, 1 - np.square(error) / (np.square(estimate) + 1e-100))


def describe_gain(losses: Floats, others: Floats, clusters: Numbers) -> str:
    gain, error = (others - losses).mean(), standard_error(others - losses, clusters)
    return f"changes the held-out log loss by {-gain:+.3f}, with a standard error of {error:.3f}"
