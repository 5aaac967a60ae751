"""The steps of a fit, with the hooks through which each estimator takes part."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._core import Extrapolation, Posterior
from .._fitted import Choices, Fitted, Rows
from .._input import Source, warn_of_repeated_rows
from .._sampling import Runtime, fingerprint, run_chains
from .._types import Floats, Target
from . import calibration, checks, constraints, plan
from .family import Family
from .parameter_values import changed, checked, earlier_values, public_class
from .parameters import PARAMETERS
from .resuming import can_continue, check_same_data, check_same_parameters
from .training import Training, draw_seed


class Fitting:
    # A fit ends by assigning this one attribute, so no failure leaves half a model.
    _fit: Fitted | None = None
    _family = Family()

    def _choose(self, training: Training, choices: Choices) -> Choices:
        """Settles what is left to the data."""
        return choices

    def _extend(
        self, training: Training, choices: Choices, helpers: list[Posterior] | None
    ) -> tuple[Training, Choices, list[Posterior]]:
        """Adds columns that other models supply, fitting those unless they are given."""
        return training, choices, []

    def _fit_chains(
        self,
        source: Source,
        target: Target,
        known: Choices,
        classes: NDArray[Any] | None = None,
        more_columns: Floats | None = None,
    ) -> Self:
        """`known` holds what reading y has settled."""
        p = checked(self)
        previous = self._fit if p["warm_start"] else None
        if previous:
            check_same_parameters(previous, p, earlier_values(type(self)))
        seed = previous.seed if previous else draw_seed(p["random_state"])
        training = Training.read(source, target, p, seed, changed(type(self), p))
        training = replace(training, n_levels=0 if classes is None else len(classes))
        if more_columns is not None:
            training = replace(training, table=np.column_stack([training.table, more_columns]))
        digest = fingerprint(training.table, *training.target)
        if previous:
            check_same_data(previous, training.schema, digest, classes)
            previous = previous if can_continue(previous, training) else None
        constraints.read(p, training.schema, known, training.n_levels)
        warn_of_repeated_rows(training.table, training.y)

        choices = (
            previous.choices
            if previous
            else plan.sampler(training, replace(known, keeps_parameters=True), self._family)
        )
        helpers = previous.helpers if previous else None
        training, choices, helpers = self._extend(training, choices, helpers)
        training.task(choices).budget_for_draws(p["n_chains"], 0)
        if not previous:
            choices = plan.regrowing(training, self._choose(training, choices))
        checks.warn_of_outliers(training, choices)
        training = training.without(choices.distrusted)

        posterior = _sample(training, choices, previous.posterior if previous else None)
        posterior, choices = calibration.apply(posterior, training, choices)
        posterior.compute_digest(Rows(training.table, Extrapolation.Linear), Runtime(p["n_jobs"]))
        checks.warn_of_misfit(posterior, training, choices, self._family)
        defining = {name: value for name, value in p.items() if PARAMETERS[name].shapes_chains}
        name = public_class(type(self)).__name__
        self._fit = Fitted(
            name, posterior, training.schema, classes, choices, seed, digest, defining, helpers
        )
        return self


def _sample(training: Training, choices: Choices, previous: Posterior | None) -> Posterior:
    p, task = training.parameters, training.task(choices)
    with Runtime(p["n_jobs"], p["progress"], p["n_chains"] * task.n_sweeps, "sweep") as runtime:
        runtime.report(0)
        return run_chains(task, p["n_chains"], previous, runtime)
