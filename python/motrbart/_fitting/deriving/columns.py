"""Which columns to derive from, and what each derived column needs to know of the rows."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._core import Part, Posterior
from ..._fitted import Choices, Rows
from ..._fitted.derived import Count, Cross, Derived, slots
from ..._input.columns import MAX_LEVELS, MIN_ROWS_PER_LEVEL
from ..._sampling import Run, Runtime, run_locally
from .. import recipes
from ..folds import Fold
from ..settings import constraints, interactions
from ..training import Training
from . import directions, pairs

#: The rows on which columns are ranked and gradients are taken, and those that screen pairs.
_PROBES, _SCREENED_ROWS = 512, 8000
#: The strongest columns that a direction may mix, and those that are tried in pairs.
_MIXED, _PAIRED = 32, 16


def derive(fold: Fold, choices: Choices, member: Posterior) -> list[Derived]:
    """`member` is a short run of `choices` on the fold."""
    training, brief = fold.fitted, recipes.for_folds(fold.training, choices)
    schema, probes = training.schema, training.sampled(_PROBES)
    limit = interactions.read(training.parameters, schema) or interactions.Limit(_MIXED)
    ranked = _ranked_columns(probes, choices, member)
    categories = [i for i in ranked if schema.columns[i].kind == "category"][:_PAIRED]
    numbers = [i for i in ranked if schema.columns[i].kind != "category"]
    mixed: list[int] = []
    for column in numbers[:_MIXED]:
        mixed += [column] if limit.allows([*mixed, column]) else []

    found = relearned(directions.leading(probes, choices, member, sorted(mixed)), training)
    if found:
        # Trees that can cut along these directions show the next ones more clearly.
        task = replace(training, derived=found).task(replace(brief, derived_kinds=["direction"]))
        (second,), probes = (
            run_locally([Run(task)], training.runtime),
            replace(probes, derived=found),
        )
        found = list(directions.leading(probes, choices, second, sorted(mixed)))
    found += pairs.screened(
        training.sampled(_SCREENED_ROWS), brief, numbers[:_PAIRED], categories, limit
    )
    found += [Count([i], []) for i in categories if schema.columns[i].is_population]
    return relearned(found, training)


def _ranked_columns(probes: Training, choices: Choices, member: Posterior) -> list[int]:
    """Those that have an effect, strongest first. A derived column would undo a monotone one."""
    runtime = Runtime(probes.parameters["n_jobs"])
    effects = np.mean(member.effects(Rows(probes.table), Part.Mean, 4, _PROBES, runtime), axis=1)
    effects[[*constraints.read(probes.parameters, probes.schema, choices)]] = 0
    effects[probes.schema.groups] = 0
    return [int(i) for i in np.argsort(-effects, kind="stable") if effects[i] > 0]


def relearned(derived: Sequence[Derived], training: Training) -> list[Derived]:
    """With the ranges, counts and levels of these rows. None of that depends on y."""
    return [_relearned(column, training) for column in derived]


def _relearned(column: Derived, training: Training) -> Derived:
    table = training.table
    if isinstance(column, Count):
        n_slots = len(training.schema.columns[column.sources[0]].labels) + 2
        counts = np.bincount(slots(table[:, column.sources[0]], n_slots), minlength=n_slots)
        return replace(column, counts=counts.tolist())
    if isinstance(column, Cross):
        keys, counts = np.unique(column.keys(table), return_counts=True)
        order = np.argsort(-counts, kind="stable")[: np.count_nonzero(counts > 1)]
        n_common = min(MAX_LEVELS - 1, int((counts >= MIN_ROWS_PER_LEVEL).sum()))
        common, rare = (np.sort(keys[of]).tolist() for of in np.split(order, [n_common]))
        return replace(column, common=common, rare=rare)
    with np.errstate(all="ignore"):
        values = replace(column, limits=(-np.inf, np.inf)).values(table)
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    return replace(column, limits=[float(finite.min()), float(finite.max())])
