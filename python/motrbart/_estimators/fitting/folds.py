"""The rows that a pilot fits, together with those that judge it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..._core import Posterior, Query
from ..._fitted import Choices
from ..._fitted.derived import Derived
from ..._input import Column, Schema
from ..._types import Floats
from . import splits, unknowns
from .training import Training

#: A single stump without an additive part is a constant.
_CONSTANT = {"n_trees": 1, "n_effect_trees": 1, "n_burn": 60, "n_draws": 4, "thin": 8}
#: No row's loss counts as more than the constant's plus this, or one row could decide everything.
_LARGEST_EXCESS = 10.0
#: The pilots that choose the model use the random streams below this one.
_FIRST_STREAM = 10
#: The errors of a forecast are taken to be independent between this many spells of a fold.
_N_SPELLS = 8


@dataclass(frozen=True)
class Fold:
    """Its choices are those of the model, without weights on the classes."""

    choices: Choices
    fitted: Training
    held: Training
    #: By held-out row. See `standard_error`.
    clusters: NDArray[np.int_]
    #: The further held-out rows whose groups the pilot has not seen. They judge it, but do not
    #: calibrate it, since their errors say little of the noise within a group.
    new_groups: "Fold | None" = None

    def with_derived(self, derived: list[Derived]) -> "Fold":
        fitted, held = (replace(rows, derived=derived) for rows in (self.fitted, self.held))
        new_groups = self.new_groups and self.new_groups.with_derived(derived)
        return replace(self, fitted=fitted, held=held, new_groups=new_groups)

    def for_new_groups(self, pilot: Posterior) -> Posterior:
        return unknowns.with_new_groups(pilot)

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

    def losses(self, posterior: Posterior) -> Floats:
        """The negative log density of each held-out row."""
        logs = self.held.ask(posterior, self.choices, Query.log_density())[:, 0]
        most = self.constant_losses + self.weights * _LARGEST_EXCESS
        return np.asarray(np.fmin(-self.weights * logs, most))


def _without_columns(training: Training) -> Training:
    """Any propensities keep their places."""
    width = 1 + training.table.shape[1] - len(training.schema.columns)
    unset = {"monotonic_cst": None, "leaf_features": "tree", "effect_features": None}
    unset |= {"groups": None, "group_slopes": None, "interaction_cst": None}
    return replace(
        training,
        table=np.zeros((len(training.y), width)),
        schema=Schema([Column("", "empty")], None),
        derived=(),
        parameters=training.parameters | unset | {"splits": "hard"},
    )


def folds(training: Training, choices: Choices) -> list[Fold]:
    """As many as the budget affords. They do not depend on the seed."""
    plain, found = replace(choices, class_weights=[]), []
    for number, (is_fitted, is_held) in enumerate(splits.masks(training, choices)):
        fitted = training.rows(is_fitted).on_stream(_FIRST_STREAM + number)
        held, is_new = _as_new_groups(training.rows(is_held), fitted)
        # A number for each row, or a negative one that rows which err together share.
        clusters = np.asarray(held.positions)
        if training.time is not None:
            ranks = np.argsort(np.argsort(held.table[:, training.time], kind="stable"))
            clusters = -1 - _N_SPELLS * number - _N_SPELLS * ranks // len(ranks)
        elif is_new.any():
            clusters = np.where(is_new, -1 - splits.finest_groups(training)[is_held], clusters)
        known, new = (Fold(plain, fitted, held.rows(of), clusters[of]) for of in (~is_new, is_new))
        found.append(
            new if is_new.all() else replace(known, new_groups=new if is_new.any() else None)
        )
    return found


def _as_new_groups(held: Training, fitted: Training) -> tuple[Training, NDArray[np.bool_]]:
    """Gives each group that the pilot lacks the code of a new label, and marks its rows."""
    table, is_new = (
        held.table.copy() if held.schema.groups else held.table,
        np.zeros(len(held.y), bool),
    )
    for position in held.schema.groups:
        codes = table[:, position]
        is_absent = ~np.isin(codes, fitted.table[:, position]) & ~np.isnan(codes)
        codes[is_absent] /= len(held.schema.columns[position].labels)
        is_new |= is_absent
    return replace(held, table=table), is_new


def standard_error(values: Floats, clusters: NDArray[np.int_]) -> float:
    """Of their mean, where the rows of a cluster may err together."""
    sums = np.bincount(np.unique(clusters, return_inverse=True)[1], values - values.mean())
    # Unlike a sum of squares, this cannot overflow.
    return math.hypot(*sums) / len(values)
