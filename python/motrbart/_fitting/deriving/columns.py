"""High effort: which numbers to derive directions and pairs from."""

from dataclasses import replace

import numpy as np

from ..._core import Part, Posterior
from ..._fitted import Choices, Rows
from ..._fitted.derived import Direction, Pair
from ..._sampling import Run, run_locally
from .. import recipes
from ..folds import Fold
from ..settings import constraints, interactions
from ..training import Training
from . import directions, pairs
from .limits import within_training

#: The rows on which columns are ranked and gradients are taken, and those that screen pairs.
_PROBES, _SCREENED_ROWS = 512, 8000
#: The strongest columns that a direction may mix, and those that are tried in pairs.
_MIXED, _PAIRED = 32, 16


def derive(fold: Fold, choices: Choices, member: Posterior) -> list[Direction | Pair]:
    """`member` is a short run of `choices` on the fold."""
    training, brief = fold.fitted, recipes.for_folds(fold.training, choices)
    schema, probes = training.schema, training.sampled(_PROBES)
    limit = interactions.read(training.parameters, schema) or interactions.Limit(_MIXED)
    ranked = _ranked_columns(probes, choices, member)
    numbers = [i for i in ranked if schema.columns[i].kind != "category"]
    mixed: list[int] = []
    for column in numbers[:_MIXED]:
        mixed += [column] if limit.allows([*mixed, column]) else []

    found: list[Direction | Pair] = [*directions.leading(probes, choices, member, sorted(mixed))]
    if found:
        # Trees that can cut along these directions show the next ones more clearly.
        derived = [*training.derived, *(within_training(of, training) for of in found)]
        task = replace(training, derived=derived).task(replace(brief, derived_kinds=["direction"]))
        (second,) = run_locally([Run(task)], training.runtime)
        found = [
            *directions.leading(replace(probes, derived=derived), choices, second, sorted(mixed))
        ]
    found += pairs.screened(training.sampled(_SCREENED_ROWS), brief, numbers[:_PAIRED], limit)
    return [within_training(of, training) for of in found]


def _ranked_columns(probes: Training, choices: Choices, member: Posterior) -> list[int]:
    """Those that have an effect, strongest first. A derived column would undo a monotone one."""
    by_draw = member.effects(Rows(probes.extended), Part.Mean, 4, _PROBES, probes.runtime)
    effects = np.mean(by_draw[: len(probes.schema.columns)], axis=1)
    effects[[*constraints.read(probes.parameters, probes.schema, choices)]] = 0
    effects[probes.schema.groups] = 0
    return [int(i) for i in np.argsort(-effects, kind="stable") if effects[i] > 0]
