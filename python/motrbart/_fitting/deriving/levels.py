"""The mean and the count of each level, and of the pairs of levels that predict y.

These are ordered target statistics (Prokhorenkova and others, 2018): a training row's mean is that
of the rows before it in a random order. A mean of all the other rows would give its y away, once
the level's intercept is known.
"""

import itertools
import math
from dataclasses import replace
from functools import reduce

import numpy as np

from ... import _core
from ..._fitted.derived import Derived, Levels
from ..._fitted.derived.base import n_slots
from ..._fitted.derived.levels import keys_of
from ..._types import Floats
from .. import budget
from ..folds import Numbers
from ..settings import interactions
from ..training import Training
from .targets import LEAST_Z_SCORE, Targets, partial_out, z_score

#: The strongest columns that are tried in pairs, and the pairs that are kept.
_MOST_PAIRED = _MOST_PAIRS = 12
#: Trees soon find what this many pairs of levels hold.
_FEW_CELLS = 100
#: The other rows of a large level, and the share of the rows that must be in such levels.
_LARGE_LEVEL, _NEARLY_ALL = 15, 0.95
#: The bounds on the rows that the overall mean counts as, in each level's mean.
_PRIOR_ROWS = 0.1, 100.0


def derive(
    training: Training, categories: list[int], targets: Targets
) -> list[tuple[Derived, Floats]]:
    """Each with the values of the training rows."""
    columns, found = training.schema.columns, []
    for position in (i for i in categories if columns[i].is_population):
        column, own = learn(training, [position], targets)
        logs = _core.log(1 + own[-1:])
        of_count = [abs(z_score(logs - logs.mean(), of[None])) for of in targets.values]
        if max(z_score(own[:-1], targets.values), *of_count) > LEAST_Z_SCORE:
            found.append((column, own))
    found += [learn(training, pair, targets) for pair in _pairs(training, categories, targets)]
    return [(column, _with_whole_means(column, own.T, training)) for column, own in found]


def _with_whole_means(column: Levels, own: Floats, training: Training) -> Floats:
    """Where nearly all levels are large, one row's y hardly counts. A running mean would then only
    add noise, by which a cold tree can tell the rows apart."""
    whole = column.values(training.table, {})
    n_others, n_copies = own[:, -1:], (whole[:, -1:] - own[:, -1:]).clip(1)
    is_large = n_others >= _LARGE_LEVEL * n_copies
    return np.where(is_large, whole, own) if is_large.mean() >= _NEARLY_ALL else own


def learn(training: Training, sources: list[int], targets: Targets) -> tuple[Levels, Floats]:
    """Also gives the values of the training rows, by column and row."""
    columns = [training.schema.columns[source] for source in sources]
    keys = keys_of(training.table, sources, n_slots(columns))
    # The labels that a column has pooled have nothing in common.
    is_pooled = reduce(np.logical_or, (np.floor(of) < of for of in training.table.T[sources]))
    rows = targets.order[~is_pooled[targets.order]]
    # Small keys get a radix sort.
    rows = rows[np.argsort(keys[rows].astype(np.min_scalar_type(keys.max())), kind="stable")]
    keys, values = keys[rows], targets.values[:, rows]
    is_first = np.diff(keys, prepend=-1) != 0
    is_original = is_first | (np.diff(targets.places[rows], prepend=-1) != 0)
    (firsts, level), (originals, copy) = _runs(is_first), _runs(is_original)

    totals = np.hstack([np.zeros((len(values), 1)), values.cumsum(axis=1)])
    counts, sums = np.diff(firsts), np.diff(totals[:, firsts])
    prior = _prior_rows(values, counts, sums)
    statistics = np.vstack([sums / (counts + prior), counts]).T
    column = Levels(
        sources,
        n_slots(columns),
        targets.outputs,
        np.append(-1, keys[is_first]).astype("<i8"),
        np.vstack([np.zeros(len(values) + 1), statistics]).astype("<f4"),
    )
    start, end = firsts[level], originals[copy]
    own = np.zeros((column.width, len(training.y)))
    own[:-1, rows] = (totals[:, end] - totals[:, start]) / (end - start + prior)
    own[-1, rows] = counts[level] - np.diff(originals)[copy]
    return column, own


def _runs(is_start: Numbers) -> tuple[Numbers, Numbers]:
    """Where each run starts, and then where the last ends; and each row's run."""
    return np.append(np.flatnonzero(is_start), len(is_start)), is_start.cumsum() - 1


def _prior_rows(values: Floats, counts: Numbers, sums: Floats) -> Floats:
    """By output, the variance within the levels over that between them, from the products of the
    rows that share one."""
    products = (sums * sums / counts).sum(axis=1) - (
        values * values / np.repeat(counts, counts)
    ).sum(axis=1)
    between = (products / max(1, (counts - 1).sum())).clip(1e-9)
    return np.asarray(((1 - between) / between).clip(*_PRIOR_ROWS)[:, None])


def _pairs(training: Training, categories: list[int], targets: Targets) -> list[list[int]]:
    """Those whose means best predict what the means of the single columns leave."""
    rows = targets.order[: budget.AMPLE_ROWS]
    sample = training.rows(rows)
    targets = replace(targets, values=targets.values[:, rows], places=targets.places[rows])
    means = {i: learn(sample, [i], targets)[1][:-1] for i in categories}
    ranked = sorted(means, key=lambda i: -z_score(means[i], targets.values))[:_MOST_PAIRED]
    # Gram–Schmidt makes the single columns' means orthogonal, so they can be taken out in turn.
    basis: list[Floats] = []
    for position in ranked:
        basis.append(reduce(partial_out, basis, means[position]))
    residuals = reduce(partial_out, basis, targets.values)

    columns, limit = (
        training.schema.columns,
        interactions.read(training.parameters, training.schema),
    )
    pairs = [
        pair
        for pair in itertools.combinations(sorted(ranked), 2)
        if math.prod(len(columns[i].labels) for i in pair) > _FEW_CELLS
        and (limit is None or limit.allows(pair))
    ]

    def score(pair: tuple[int, int]) -> float:
        own = learn(sample, list(pair), targets)[1][:-1]
        return z_score(reduce(partial_out, basis, own), residuals)

    z_scores = dict(zip(pairs, training.runtime.map(score, pairs), strict=True))
    best = sorted(z_scores, key=lambda pair: -z_scores[pair])[:_MOST_PAIRS]
    return [list(pair) for pair in best if z_scores[pair] > LEAST_Z_SCORE]
