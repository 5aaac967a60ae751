"""The steps of a fit, with the hooks through which each estimator takes part."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from ..._core import Extrapolation, Part, Posterior
from ..._fitted import Choices, Fitted, Predictor, Rows
from ..._fitted.validation import Measure, none_held_out
from ..._input import Source, warn_of_repeated_rows
from ..._sampling import Runtime, fingerprint, run_chains
from ..._types import Floats, Target
from ..parameter_values import changed, checked, defining, public_class
from ..settings import constraints, groups
from . import checks, error_shape, ladder, stacking, unknowns, validation
from .calibration import Calibration
from .comparison import compare
from .family import Family
from .folds import folds
from .pilot import thresholds
from .resuming import can_continue, check_same_data, check_same_parameters
from .training import Training, draw_seed

_DRAWS_FOR_EFFECTS, _PAIRS_FOR_EFFECTS = 32, 256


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
            check_same_parameters(previous, p)
        seed = previous.seed if previous else draw_seed(p["random_state"])
        training = Training.read(source, target, p, seed, changed(type(self), p))
        training = replace(training, n_levels=0 if classes is None else len(classes))
        if more_columns is not None:
            training = replace(training, table=np.column_stack([training.table, more_columns]))
        digest = fingerprint(training.table, *training.target)
        if previous:
            check_same_data(previous, training.schema, digest, classes)
            previous = previous if can_continue(previous, training) else None
        groups.read(
            p, training.schema, constraints.read(p, training.schema, known, training.n_levels)
        )
        groups.time(p, training.schema)
        has_copies = warn_of_repeated_rows(training.table, training.y)
        ladder.refuse_conflicts(training)

        choices = previous.choices if previous else known
        helpers = previous.helpers if previous else None
        training, choices, helpers = self._extend(training, choices, helpers)
        # A fit that cannot be held in memory fails before its pilots run.
        training.task(ladder.candidates(training, choices)[0]).budget_for_draws(p["n_chains"], 0)
        choices = choices if previous else self._choose(training, choices)
        checks.warn_of_outliers(training, choices)
        training = training.without(choices.distrusted)
        if previous:
            posterior, calibration = _sample(training, choices, previous.posterior), Calibration()
            measures = previous.validation
        else:
            training, posterior, choices, calibration, measures = _run(training, choices)
        posterior, choices = finish(posterior, training, choices, calibration)
        checks.warn_of_misfit(posterior, training, choices, self._family)
        # Their warning has named the cause of any failure.
        if not has_copies:
            validation.warn_of_failure(measures, choices)
        name = public_class(type(self)).__name__
        fitted = Fitted(
            name,
            posterior,
            training.schema,
            classes,
            choices,
            seed,
            digest,
            defining(p),
            measures,
            helpers,
            derived=list(training.derived),
            stand_ins=unknowns.stand_ins(training),
        )
        self._fit = _with_effects(fitted, training) if fitted.derived else fitted
        return self


def _run(
    training: Training, choices: Choices
) -> tuple[Training, Posterior, Choices, Calibration, list[Measure]]:
    """Lets held-out rows pick the candidates, calibrate them and check them, and samples them."""
    candidates = ladder.candidates(training, choices)
    found = folds(training, choices) if len(training.y) >= thresholds.LEAST_ROWS else []
    if not found:
        reason, first = "there are too few to spare", candidates[0]
        if first.regrowing is None and len(candidates) > 1:
            first = first.because("sampler", "exact", "there are too few rows to compare")
        return training, _sample(training, first, None), first, Calibration(), none_held_out(reason)
    verdict = compare(candidates, found)
    if training.parameters.get("effort") == "high":
        stack = stacking.stack(training, found, verdict)
        training, verdict, posterior = stack.training, stack.verdict, stack.sample()
    else:
        posterior = _sample(training, verdict.choices, None)
    measures = validation.measure(verdict.judged)
    return training, posterior, verdict.choices, verdict.calibration, measures


def _with_effects(fitted: Fitted, training: Training) -> Fitted:
    predictor = Predictor(fitted, Extrapolation.Linear, training.parameters["n_jobs"], False)
    sample = training.sampled(thresholds.MOST_ROWS).table
    effects = predictor.effects(sample, Part.Mean, _DRAWS_FOR_EFFECTS, _PAIRS_FOR_EFFECTS)
    return replace(fitted, effects=effects.mean(axis=1).tolist())


def _sample(training: Training, choices: Choices, previous: Posterior | None) -> Posterior:
    p, task = training.parameters, training.task(choices)
    with Runtime(p["n_jobs"], p["progress"], p["n_chains"] * task.n_sweeps, "sweep") as runtime:
        runtime.report(0)
        return run_chains(task, p["n_chains"], previous, runtime)


def finish(
    posterior: Posterior, training: Training, choices: Choices, calibration: Calibration
) -> tuple[Posterior, Choices]:
    """Gives the errors their shape, calibrates the draws, readies them for new levels, and takes
    their digest."""
    errors, choices = error_shape.learn(posterior, training, choices)
    calibration = calibration.for_fit(posterior, training, choices)
    posterior = unknowns.with_new_levels(calibration.apply(posterior, errors), training, choices)
    runtime = Runtime(training.parameters["n_jobs"])
    posterior.compute_digest(Rows(training.extended, Extrapolation.Linear), runtime)
    return posterior, calibration.recorded(choices)
