"""Which training rows each fold fits, and which it holds out."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._fitted import Choices
from ..._input.repeats import originals
from ..._types import Floats
from . import budget
from .training import Training

Mask: TypeAlias = NDArray[np.bool_]

_N_FOLDS = 5
#: An earlier origin would leave a forecast too few rows to learn from.
_MOST_ORIGINS = 3


def masks(training: Training, choices: Choices) -> list[tuple[Mask, Mask]]:
    """For each fold that the budget affords, the rows to fit and the rows to hold out.

    The rows are dealt in the order of y, so that each fold gets its share of a rare class or of a
    long tail. One row of each kind is never held out, since no pilot could run without it.
    """
    n_rows, kinds = len(training.y), _kinds(training, choices)
    order = np.lexsort([np.random.RandomState(0).permutation(n_rows), training.y, kinds])
    affordable = budget.folds(training)
    n_hands, n_folds = round(_N_FOLDS / min(1, affordable)), np.clip(round(affordable), 1, _N_FOLDS)
    hands = np.empty(n_rows, int)
    hands[order] = np.arange(n_rows) % n_hands
    # A pilot that had seen a copy of a held-out row would be rewarded for learning it by heart.
    if (copied := originals(training.table, training.y)) is not None:
        hands = hands[copied]
    if training.time is not None:
        times = training.table[:, training.time]
        order = np.argsort(times, kind="stable")
    elif training.schema.groups:
        hands = _with_whole_groups(hands, finest_groups(training), n_hands)
    hands[order[np.unique(kinds[order], return_index=True)[1]]] = -1
    is_used = hands < _N_FOLDS
    if training.time is None:
        found = [(is_used & (hands != fold), hands == fold) for fold in range(n_folds)]
    else:
        spans = _latest_spans(
            times, min(n_folds, _MOST_ORIGINS), training.schema.names[training.time]
        )
        # A row without a time is never held out.
        times = np.where(hands < 0, np.nan, times)
        found = [(is_used & ~(times >= a), is_used & (times >= a) & (times < b)) for a, b in spans]
    return [(is_fitted, is_held) for is_fitted, is_held in found if is_held.any()]


def halves(training: Training, choices: Choices) -> list[tuple[Mask, Mask]]:
    """Two folds, each of which holds out what the other fits."""
    kinds, hands = _kinds(training, choices), np.empty(len(training.y), int)
    order = np.lexsort([training.y, kinds])
    hands[order] = np.arange(len(hands)) % 2
    hands[np.unique(kinds, return_index=True)[1]] = -1
    return [(hands != half, hands == half) for half in range(2)]


def finest_groups(training: Training) -> NDArray[np.int_]:
    """Each row's level in the grouping column that has the most."""
    columns = training.schema.columns
    position = max(training.schema.groups, key=lambda position: len(columns[position].labels))
    return np.asarray(np.nan_to_num(training.table[:, position]), int)


def _with_whole_groups(
    hands: NDArray[np.int_], groups: NDArray[np.int_], n_hands: int
) -> NDArray[np.int_]:
    """Every other group goes whole to one fold, unless it is too large for that. The rest keep
    their rows' hands, so that a fit is judged on new groups and on new rows of known ones."""
    sizes = np.bincount(groups)
    places = np.random.RandomState(0).permutation(len(sizes))
    is_whole = (places % 2 == 1) & (2 * _N_FOLDS * sizes <= len(groups))
    return np.where(is_whole[groups], places[groups] // 2 % n_hands, hands)


def _latest_spans(times: Floats, n_spans: int, name: str) -> list[tuple[float, float]]:
    """Fifths of the rows, from the latest back. Rows with one time stay together."""
    known = np.sort(times[~np.isnan(times)])
    if len(later := known[known > known[0]]) == 0:
        raise ValueError(f"time is {name!r}, but every row has the same value in that column")
    starts = [known[len(known) * (_N_FOLDS - 1 - k) // _N_FOLDS] for k in range(n_spans)]
    edges = [np.inf, *np.maximum(starts, later[0])]
    return list(zip(edges[1:], edges, strict=False))


def _kinds(training: Training, choices: Choices) -> Floats:
    """Each row's class; or whether it had its event, or is above a hurdle."""
    if choices.has_classes:
        return training.y
    if training.target.upper is not None:
        return np.isfinite(training.target.upper).astype(float)
    return (choices.has_hurdle & (training.y > 0)).astype(float)
