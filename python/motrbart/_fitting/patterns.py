"""Whether the trees may also split on the groups, or on the time.

Each has a place in the additive part, which pools the groups and carries the level forward. Trees
that saw them would blur both. But only trees can give each group its own pattern, or let the
effect of a column change, so they are tried on held-out rows.
"""

from dataclasses import replace

from .._fitted import Choices
from . import deriving, recipes
from .folds import make_folds
from .selection import cross_fit_all
from .settings import constraints
from .training import Training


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
        choices = choices.because(
            f"trees split on {' and '.join(training.schema.names[column] for column in own)}",
            is_better,
            "they do so only if that predicts held-out rows clearly better",
            also_split=choices.also_split + own * is_better,
        )
    return choices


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
