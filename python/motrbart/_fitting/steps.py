"""The steps of a fit, with the hooks through which each estimator takes part."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._core import Extrapolation, Part, Posterior
from .._fitted import Choices, Fitted, Predictor, Rows
from .._fitted.validation import none_held_out
from .._input import Source, warn_of_repeated_rows
from .._parameters.values import changed, checked, defining, public_class
from .._sampling import fingerprint
from .._types import Floats, Target
from . import budget, calibrate, checks, deriving, members, patterns, recipes, unknowns, validation
from .candidates import N_STREAMS, Candidate
from .ensemble import Ensemble
from .family import Family
from .folds import make_folds
from .reference import reference
from .resuming import can_continue, check_same_data, check_same_parameters
from .selection import cross_fit
from .settings import constraints, groups
from .spread import with_spread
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
        has_copies = warn_of_repeated_rows(training.table, training.y)
        recipes.refuse_conflicts(training)

        # Chains go on with the columns that they had.
        if previous is None or previous.derived:
            training = deriving.with_usual_columns(training, known)
        choices = previous.choices if previous else known
        helpers = previous.helpers if previous else None
        training, choices, helpers = self._extend(training, choices, helpers)
        # A fit that cannot be held in memory fails before anything runs.
        training.task(recipes.recipes(training, choices)[0]).budget_for_draws(p["n_chains"], 0)
        choices = choices if previous else self._choose(training, choices)
        y, training = training.y, training.without(choices.distrusted)
        # A cluster goes on to search the rest of its table, and warns of them all.
        if choices.distrusted and not training.cluster:
            checks.warn_of_outliers(choices.distrusted, len(y), y.mean(), training.y.mean())
        choices = choices if previous else patterns.choose(training, choices)
        training, posterior, choices, ensemble = _fit(
            training, choices, previous.posterior if previous else None
        )
        posterior, choices = finish(posterior, training, choices, ensemble)
        measures = none_held_out("there are too few to spare")
        if held := ensemble and ensemble.cross_fitted():
            measures = validation.measure(held.judged)
        # The warning about copies has named the cause of any failure, and a constant y errs only
        # by rounding.
        if held and not has_copies and np.ptp(training.y) > 0:
            checks.warn_of_misfit(held, posterior, choices, self._family)
            validation.warn_of_failure(measures, choices)
        name = public_class(type(self)).__name__
        stand_ins = unknowns.stand_ins(training, choices.also_split)
        constant = held.predictions[0].fold.baseline.posterior if held else None
        fitted = Fitted(
            name,
            posterior,
            deriving.concealed(training),
            classes,
            choices,
            seed,
            digest,
            defining(p),
            measures,
            helpers,
            derived=list(training.derived),
            stand_ins=stand_ins,
            reference=reference(training, stand_ins, constant),
        )
        self._fit = _with_effects(fitted, training) if fitted.indirect_columns else fitted
        return self


def _fit(
    training: Training, choices: Choices, previous: Posterior | None
) -> tuple[Training, Posterior, Choices, Ensemble | None]:
    """Cross-fits the recipes, weighs them, and calibrates the pool that ships."""
    all_recipes = recipes.recipes(training, choices)
    choices = recipes.of_pool(training, all_recipes[:1])
    n_forests = members.n_forests(training, choices)
    if not (folds := make_folds(training, choices)):
        training = training if previous else deriving.smooth.for_few_rows(training, choices)
        shares = [(Candidate(choices, N_STREAMS), n_forests)]
        posterior = members.assemble(training, shares, previous)
        return training, deriving.smooth.with_own_noise(posterior, training, False), choices, None
    folds = deriving.in_folds(folds, choices)
    ensemble = Ensemble.select(cross_fit(all_recipes, folds))
    if training.effort == "high":
        training, ensemble = deriving.with_optional_columns(training, folds, ensemble)
    training, ensemble = deriving.smooth.with_smooth_column(training, ensemble)
    posterior = members.assemble(training, ensemble.shares(n_forests), previous)
    posterior = deriving.smooth.with_own_noise(posterior, training, True)
    choices, calibration = ensemble.choices(n_forests, training), ensemble.calibration
    is_adjustable = ensemble.ranked[0].is_calibrated or "family" in choices.reasons
    if choices.power is not None and is_adjustable and not training.is_censored:
        rows = training.sampled(budget.AMPLE_ROWS)
        calibration = calibrate.keeping_total(posterior, calibration, rows, choices, rows.y)
    posterior, choices = calibration.apply(posterior), calibration.recorded(choices)
    # The scale of the bands is measured on rows that every forest has fitted.
    has_fitted_all = not (training.cluster or training.is_censored or choices.class_weights)
    if choices.regrowing and has_fitted_all:
        scale = calibrate.band_scale(ensemble.held, posterior, training, choices)
        choices = replace(choices, band_scale=scale)
    return training, posterior, choices, ensemble


def _with_effects(fitted: Fitted, training: Training) -> Fitted:
    n_jobs, n_own = training.parameters["n_jobs"], len(training.schema.columns)
    predictor = Predictor(fitted, Extrapolation.Linear, n_jobs, False, texts=training.texts)
    sample, part = (
        training.sampled(budget.SAMPLE_ROWS).table[:, :n_own],
        predictor.part(None, Part.Mean),
    )
    effects = predictor.effects(sample, part, _DRAWS_FOR_EFFECTS, _PAIRS_FOR_EFFECTS)
    return replace(fitted, effects=effects.mean(axis=1).tolist())


def finish(
    posterior: Posterior, training: Training, choices: Choices, ensemble: Ensemble | None = None
) -> tuple[Posterior, Choices]:
    """Readies the draws for new levels and for far rows, and takes their digest."""
    posterior = unknowns.with_new_levels(posterior, training, choices)
    posterior.compute_digest(Rows(training.extended, Extrapolation.Linear), training.runtime)
    recipe = ensemble.ranked[0].recipe if ensemble and training.effort != "low" else None
    return with_spread(posterior, training, choices, recipe)
