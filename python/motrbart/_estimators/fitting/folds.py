"""Splits the training rows into those that a pilot fits and those that judge it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._core import Posterior, Query
from ..._fitted import Choices
from ..._input import Column, Schema
from ..._input.repeats import originals
from ..._types import Floats
from . import budget
from .training import Training

_N_FOLDS = 5
#: A single stump without an additive part is a constant.
_CONSTANT = {"n_trees": 1, "n_effect_trees": 1, "n_burn": 60, "n_draws": 4, "thin": 8}
#: No row's loss counts as more than the constant's plus this, or one row could decide everything.
_LARGEST_EXCESS = 10.0
#: The pilots that choose the model use the random streams below this one.
_FIRST_STREAM = 10


@dataclass(frozen=True)
class Fold:
    """Its choices are those of the model, without weights on the classes."""

    choices: Choices
    fitted: Training
    held: Training

    @cached_property
    def weights(self) -> Floats:
        """How much each held-out row counts. Other families' weights are part of their density."""
        weights = self.held.target.weights
        if weights is None or not self.choices.has_classes:
            return np.ones(len(self.held.y))
        return np.asarray(weights / weights.mean())

    @cached_property
    def constant(self) -> Posterior:
        """A model of the same family that sees no column."""
        choices = replace(self.choices, has_noise_trees=False, weighs_mean=True)
        return _without_columns(self.fitted).run_briefly(choices, 0, **_CONSTANT)

    def ask_constant(self, query: Query) -> Floats:
        return _without_columns(self.held).ask(self.constant, self.choices, query)

    @cached_property
    def constant_losses(self) -> Floats:
        return -self.weights * self.ask_constant(Query.log_density())[:, 0]

    def occurrences(self, width: int) -> Floats:
        """By held-out row, a one for its class. Of two classes, only the second has a column."""
        return (self.held.y[:, None] == np.arange(width) + (width == 1)).astype(float)

    def losses(self, posterior: Posterior) -> Floats:
        """The negative log density of each held-out row."""
        logs = self.held.ask(posterior, self.choices, Query.log_density())[:, 0]
        most = self.constant_losses + self.weights * _LARGEST_EXCESS
        return np.asarray(np.fmin(-self.weights * logs, most))


def _without_columns(training: Training) -> Training:
    """Any propensities keep their places."""
    width = 1 + training.table.shape[1] - len(training.schema.columns)
    unset = {"monotonic_cst": None, "leaf_features": "tree", "effect_features": None}
    return replace(
        training,
        table=np.zeros((len(training.y), width)),
        schema=Schema([Column("", "empty")], None),
        parameters=training.parameters | unset | {"splits": "hard"},
    )


def folds(training: Training, choices: Choices) -> list[Fold]:
    """As many as the budget affords. They do not depend on the seed.

    The rows are dealt in the order of y, so that each fold gets its share of a rare class or of a
    long tail. One row of each kind is never held out, since no pilot could run without it.
    """
    n_rows, kinds = len(training.y), _kinds(training, choices)
    order = np.lexsort([np.random.RandomState(0).permutation(n_rows), training.y, kinds])
    affordable = budget.folds(training)
    n_hands = round(_N_FOLDS / min(1, affordable))
    hands = np.empty(n_rows, int)
    hands[order] = np.arange(n_rows) % n_hands
    # A pilot that had seen a copy of a held-out row would be rewarded for learning it by heart.
    if (copied := originals(training.table, training.y)) is not None:
        hands = hands[copied]
    hands[order[np.unique(kinds[order], return_index=True)[1]]] = -1
    plain, found = replace(choices, class_weights=[]), []
    for number in np.intersect1d(hands, range(np.clip(round(affordable), 1, _N_FOLDS))).tolist():
        is_fitted = (hands != number) & (hands < _N_FOLDS)
        fitted = training.rows(is_fitted).on_stream(_FIRST_STREAM + number)
        found.append(Fold(plain, fitted, training.rows(hands == number)))
    return found


def _kinds(training: Training, choices: Choices) -> Floats:
    """Each row's class; or whether it had its event, or is above a hurdle."""
    if choices.has_classes:
        return training.y
    if training.target.upper is not None:
        return np.isfinite(training.target.upper).astype(float)
    return (choices.has_hurdle & (training.y > 0)).astype(float)
