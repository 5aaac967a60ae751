"""A model of the fit's family that sees no column, against which held-out rows are scored."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._core import Posterior, Query
from .._fitted import Choices
from .._input import Column, Schema
from .._types import Floats
from .training import Training

#: A single stump without an additive part is a constant.
_RUN = {"n_trees": 1, "n_effect_trees": 1, "n_burn": 60, "n_draws": 4, "thin": 8}


@dataclass(frozen=True, eq=False)
class Baseline:
    training: Training
    #: Those that it fits.
    rows: Any
    choices: Choices

    @cached_property
    def posterior(self) -> Posterior:
        choices = replace(self.choices, has_noise_trees=False, weighs_mean=True, also_split=[])
        fitted = _without_columns(self.training).rows(self.rows)
        # A softmax starts at the classes' shares, so it has nothing to burn in.
        run = _RUN | {"n_burn": 1, "thin": 1} if choices.likelihood == "logit" else _RUN
        posterior = fitted.run_briefly(choices, 0, **run)
        return posterior.calibrated(fitted.noise_factor(choices), [], 1)

    def ask(self, held: Training, query: Query) -> Floats:
        return _without_columns(held).ask(self.posterior, self.choices, query)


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
        withheld=None,
        clock=None,
        parameters=training.parameters | unset | {"splits": "hard"},
    )
