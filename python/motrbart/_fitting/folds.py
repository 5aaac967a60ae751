"""The only splitter: by rows, by groups, by time or by regions, with copies kept together."""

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
from .naive import Naive
from .training import Training

Mask: TypeAlias = NDArray[np.bool_]
Numbers: TypeAlias = NDArray[np.int_]

_N_PARTS = 8
#: A forecast is judged from three origins, each on the next tenth of the rows.
_N_SPANS, _N_ORIGINS = 10, 3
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
    #: With `time`, the rows after the fold's origin, on which its members are judged. Those in
    #: `held` lie among the fitted ones, so a calibration from them knows nothing of missed drift.
    future: Self | None = None
    #: That of a future's rows.
    naive: Naive | None = None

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
        return [(rows, self.holding(rows)) for rows in (~is_odd, is_odd)]

    def holding(self, rows: Mask) -> Self:
        held, naive = self.held.rows(rows), self.naive and self.naive.rows(rows)
        clusters, is_new = self.clusters[rows], self.is_new[rows]
        return replace(self, held=held, clusters=clusters, is_new=is_new, naive=naive)

    def fitting(self, fitted: Training) -> Self:
        """With these rows as its own table, and their derived columns."""
        held, future = self.held.as_new(fitted.derived), self.future and self.future.fitting(fitted)
        return replace(self, training=fitted, rows=None, held=held, future=future)


def make_folds(training: Training, choices: Choices, n_parts: int | None = None) -> list[Fold]:
    """The folds that the budget affords. Given `n_parts`, it makes that many, and pays no heed to
    groups or time. The folds do not depend on the seed."""
    if len(training.y) < budget.LEAST_ROWS:
        return []
    # Held-out rows judge the probabilities before any weights on the classes.
    choices = replace(choices, class_weights=[])
    if n_parts:
        parts = _parts(training, choices, n_parts)
        return _folds(training, choices, [(parts != i, parts == i) for i in range(n_parts)])
    affordable = budget.n_folds(training, choices.has_hurdle)
    if training.clock:
        return _backtests(training, choices, affordable)
    n_parts, n_folds = round(_N_PARTS / min(1, affordable)), max(1, round(affordable))
    # A fit is judged on new groups, and on new rows of known ones. But trees that split on the
    # groups have no rule for one that they lack.
    parts = _parts(training, choices, n_parts, 0 if choices.also_split else 2)
    masks = [((parts < _N_PARTS) & (parts != i), parts == i) for i in range(_N_PARTS)]
    return _folds(training, choices, masks[:n_folds])


def make_regions(
    training: Training, choices: Choices, columns: list[int]
) -> list[tuple[Fold, Mask]]:
    """Folds of a sample that hold out the highest fifth of the first of these columns, and the
    lowest of the second. A single column serves for both. Each also holds out a part of the other
    rows, and comes with whether each held-out row is in its region."""
    order, regions = _shuffled(len(training.y)), list[tuple[Fold, Mask]]()
    is_kept = np.isin(np.arange(len(order)), _first_of_each_kind(training, choices, order))
    is_used = (order < budget.ROWS_FOR_REGIONS) & ~is_kept
    choices = replace(choices, class_weights=[])
    for sign, column in zip([1, -1], columns * 2 * int(is_used.any()), strict=False):
        values = np.nan_to_num(sign * training.table[:, column], nan=-np.inf)
        is_out = values > np.quantile(values[is_used], 0.8, method="lower")
        is_held = is_used & (is_out | (order % _N_PARTS == 0))
        if (is_held & is_out).any() and (is_held & ~is_out).any():
            folds = _folds(training, choices, [(is_kept | (is_used & ~is_held), is_held)])
            regions += [(fold, is_out[is_held]) for fold in folds]
    return regions


def fold_of_all_rows(training: Training, choices: Choices) -> Fold:
    """It holds out nothing, and is judged on the rows that it fits."""
    every = np.ones(len(training.y), bool)
    baseline = Baseline(training, every, choices)
    return Fold(choices, training, None, training, every.nonzero()[0], baseline, ~every)


def _folds(training: Training, choices: Choices, masks: list[tuple[Mask, Mask]]) -> list[Fold]:
    """Each of the `masks` has the rows to fit and the rows to hold out."""
    folds: list[Fold] = []
    for is_fitted, is_held in masks:
        if len(np.unique(clusters := _clusters(training, is_held, is_fitted))) > 1:
            held, is_new = _with_new_groups(training, is_fitted, is_held)
            baseline = folds[0].baseline if folds else Baseline(training, is_fitted, choices)
            rows = is_fitted.nonzero()[0]
            folds.append(Fold(choices, training, rows, held, clusters, baseline, is_new))
    return folds


def _backtests(training: Training, choices: Choices, affordable: float) -> list[Fold]:
    """Each has a table of its own, since its bins and ranges must not know the future."""
    n_parts = round(_N_PARTS / min(1, affordable / 2))
    is_used = _parts(training, choices, n_parts, whole_every=1) < _N_PARTS
    spans, parts, folds = _spans(training), _parts(training, choices, _N_PARTS), []
    earliest = _first_of_each_kind(training, choices, np.argsort(-spans, kind="stable"))
    spans[earliest], parts[earliest], is_used[earliest] = _N_SPANS, -1, True
    for origin in range(_N_ORIGINS):
        is_past, is_later = is_used & (spans > origin), is_used & (spans == origin)
        past, is_held = training.rows(is_past), parts == origin
        later, is_new = _with_new_groups(training, is_past & ~is_held, is_later)
        if len(later.y) < 2:
            continue
        order = np.argsort(np.argsort(later.table[:, training.time], kind="stable"))
        spells = _N_SPELLS * origin + _N_SPELLS * order // len(order)
        for fold in _folds(past, choices, [(~is_held[is_past], is_held[is_past])]):
            naive = Naive.of(past, training.rows(is_later))
            future = replace(fold, held=later, clusters=spells, is_new=is_new, naive=naive)
            folds.append(replace(fold, future=future))
    return folds


def _parts(training: Training, choices: Choices, n_parts: int, whole_every: int = 0) -> Numbers:
    """Each row's part. Rows are dealt in the order of y, so that every part gets its share of a
    rare class or of a long tail. One group in `whole_every` goes whole to one part, unless it is
    too large for that."""
    n_rows = len(training.y)
    order = np.lexsort([_shuffled(n_rows), training.y, _kinds(training, choices)])
    originals = np.arange(n_rows) if training.originals is None else training.originals
    dealt, parts = order[originals[order] == order], np.empty(n_rows, int)
    parts[dealt] = np.arange(len(dealt)) % n_parts
    # A member that had seen a copy of a held-out row would be rewarded for learning it by heart.
    parts = parts[originals]
    if whole_every and training.schema.groups:
        groups = _finest_groups(training)
        sizes = np.bincount(groups)
        ranks = _shuffled(len(sizes))
        is_whole = ((ranks + 1) % whole_every == 0) & (_N_PARTS * sizes <= n_rows)
        parts = np.where(is_whole[groups], ranks[groups] // whole_every % n_parts, parts)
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
    """Each row's tenth of the rows, counted back from the latest. A row without a time is early.

    A cut moves to keep the rows of one time together, but by no more than half a span. Otherwise
    a few rows could make up a span, and set the width of every interval.
    """
    times, n_rows = training.table[:, training.time], len(training.y)
    times = np.nan_to_num(times, nan=-np.inf)
    order = np.lexsort([_shuffled(n_rows), times])
    changes = 1 + np.flatnonzero(times[order][1:] != times[order][:-1])
    cuts = n_rows * np.arange(1, _N_SPANS) // _N_SPANS
    nearest = changes[abs(changes - cuts[:, None]).argmin(axis=1)]
    cuts = np.where(2 * _N_SPANS * abs(nearest - cuts) < n_rows, nearest, cuts)
    return np.asarray(len(cuts) - np.searchsorted(cuts, np.argsort(order), "right"))


def _finest_groups(training: Training) -> Numbers:
    return np.asarray(np.nan_to_num(training.table[:, training.schema.finest_group]), int)


def _clusters(training: Training, is_held: Mask, is_fitted: Mask) -> Numbers:
    """A held-out row's new group, or the row that it copies."""
    rows = np.flatnonzero(is_held)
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
        column = held.schema.columns[position]
        codes[is_absent] = len(column.levels) + (codes[is_absent] + 0.5) / len(column.labels)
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
