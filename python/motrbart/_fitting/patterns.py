"""Whether the trees may also split on the groups, or on the time.

Each has a place in the additive part, which pools the groups and carries the level forward. Trees
that saw them would blur both. But only trees can give each group its own pattern, or let the
effect of a column change, so they are tried on held-out rows.
"""

from dataclasses import replace

import numpy as np

from .._core import Posterior
from .._fitted import Choices
from .._types import Floats
from . import deriving, recipes
from .candidates import Candidate
from .folds import Mask, make_folds
from .out_of_fold import Prediction
from .selection import cross_fit_all
from .settings import constraints
from .training import Training

#: The rows over which a held-out row's groups, and then its other columns, are averaged.
_N_DONORS = 16


def choose(training: Training, choices: Choices) -> Choices:
    options = _options(training, choices)
    tried = replace(choices, also_split=[column for own in options for column in own])
    if not options or not (folds := make_folds(training, tried)):
        return choices
    all_recipes = recipes.recipes(training, choices)
    recipe = all_recipes[len(all_recipes) // 2]
    # The errors of a future move together, so they are too few to tell.
    folds = [replace(fold, future=None) for fold in folds[: max(1, len(folds) // 2)]]
    plain, *others = cross_fit_all(
        [replace(recipe, also_split=own) for own in [[], *options]],
        deriving.in_folds(folds, choices),
    )
    for own, other in zip(options, others, strict=True):
        is_better = plain.has_lost_to(other)
        if is_better and not training.clock:
            is_better = _has_pattern(plain, other)
        choices = choices.because(
            f"trees split on {' and '.join(training.schema.names[column] for column in own)}",
            is_better,
            "they do so only if that predicts held-out rows clearly better",
            also_split=choices.also_split + own * is_better,
        )
    return choices


def _has_pattern(plain: Candidate, split: Candidate) -> bool:
    """Whether most of the gain is from an interaction. Trees that only gave the groups their levels
    would take from the other columns what a new group needs."""
    additive = list(map(_without_interaction, split.members, split.predictions))
    candidates = plain, replace(split, predictions=additive), split
    before, between, after = (of.losses(False).mean() for of in candidates)
    return bool(between > (before + after) / 2)


def _without_interaction(member: Posterior, prediction: Prediction) -> Prediction:
    """The main effect of a row's groups, plus that of its other columns."""
    fold, n_rows = prediction.fold, len(prediction.sums)
    own = fold.held.rows(np.arange(n_rows).repeat(_N_DONORS))
    random = np.random.RandomState(0)
    donors = fold.held.rows(random.randint(n_rows, size=len(own.y))).table
    is_group = np.isin(np.arange(donors.shape[1]), own.schema.groups)

    def mean_sums(is_own: Mask) -> Floats:
        lines = replace(own, table=np.where(is_own, own.table, donors)).as_new()
        sums = np.empty((len(lines.y), *prediction.sums.shape[1:]))
        member.sums(lines.for_core(fold.choices), sums, lines.runtime)
        return np.asarray(sums.reshape(n_rows, _N_DONORS, *sums.shape[1:]).mean(axis=1))

    sums = mean_sums(is_group) + mean_sums(~is_group) - mean_sums(np.zeros_like(is_group))
    return replace(prediction, sums=sums)


def _options(training: Training, choices: Choices) -> list[list[int]]:
    """Each needs another column to act with. A causal model compares its groups by their
    intercepts, and a monotone time has no drift."""
    schema, time = training.schema, training.time
    n_others = len(schema.columns) - len(schema.groups) - (time is not None)
    groups = [of for of in schema.groups if schema.columns[of].levels]
    is_monotone = time in constraints.read(training.parameters, schema, choices)
    options = [groups] * bool(groups and (n_others or training.derived))
    options += [[time]] if time is not None and n_others and not is_monotone else []
    return [] if choices.n_propensities else options
