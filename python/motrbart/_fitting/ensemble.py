"""The weighted candidates, and the calibration of their pool."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .. import _core
from .._fitted import Choices
from .._types import Floats
from . import calibrate, error_shape, members, recipes
from .calibration import NORMAL, Calibration, Components
from .candidates import Candidate, scaled_errors
from .folds import Mask, is_clearly_lower, standard_error
from .out_of_fold import OutOfFold, Prediction
from .selection import select_weights
from .training import Training

#: The pool that is calibrated has the weights rounded to this many shares.
_N_SHARES = 4
#: The forests of one chain differ less than those of several, so the extrapolation is raised.
_WITHIN_CHAIN = 1.25
#: The draws of a cold member have 0.4 of the right spread in an overall mean.
_MISSING_SHARE = 1 - 0.4**2


@dataclass(frozen=True)
class Ensemble:
    candidates: list[Candidate]
    weights: Floats

    @classmethod
    def select(cls, candidates: list[Candidate], rows: Mask | slice = slice(None)) -> Self:
        return cls(candidates, select_weights(candidates, rows))

    @property
    def ranked(self) -> list[Candidate]:
        """Those with any weight, from the heaviest down."""
        order = np.argsort(-self.weights, kind="stable")
        return [self.candidates[i] for i in order if self.weights[i] > 0]

    def shares(self, total: int) -> list[tuple[Candidate, int]]:
        """The weights as whole numbers, by the largest remainder."""
        counts = np.floor(self.weights * total).astype(int)
        counts[
            np.argsort(counts - self.weights * total, kind="stable")[: total - counts.sum()]
        ] += 1
        return [pair for pair in zip(self.candidates, counts.tolist(), strict=True) if pair[1]]

    def _pooled(self, *halves: int) -> OutOfFold:
        candidates, counts = zip(*self.shares(_N_SHARES), strict=True)
        copies = [count // math.gcd(*counts) for count in counts]
        picks = [
            (i, draw)
            for i, candidate in enumerate(candidates)
            for half in halves * copies[i]
            for draw in candidate.halves_of_draws[half]
        ]
        by_candidate = (candidate.held.predictions for candidate in candidates)
        return OutOfFold([Prediction.pool(fold, picks) for fold in zip(*by_candidate, strict=True)])

    @cached_property
    def held(self) -> OutOfFold:
        return self._pooled(0, 1)

    @cached_property
    def _errors(self) -> Components | None:
        return self._learn_errors(self.held)

    def _learn_errors(self, held: OutOfFold) -> Components | None:
        """Behind a transform, a tail that quiet rows call for may blow up noisy ones' means."""
        first, judged = self.candidates[0], held.judged
        errors = error_shape.learn(held, first.is_calibrated)
        if errors in (None, NORMAL) or held.choices.power is None:
            return errors
        normal, shaped = (
            first.loss(scaled_errors(judged, of.means()[:, 0]))
            for of in (judged, judged.calibrated(Calibration(errors=errors)))
        )
        return NORMAL if is_clearly_lower(normal, shaped, judged.clusters) else errors

    def _calibrate(
        self, held: OutOfFold, errors: Components | None, half: OutOfFold | None = None
    ) -> Calibration:
        if not self.candidates[0].is_calibrated:
            return Calibration(errors=errors)
        # The warmest candidate's own noise is the nearest to a posterior's, so it is the target.
        earlier = float(_core.log(np.array(self.candidates[0].held_out_scale)))
        return calibrate.calibrate(held, errors, earlier, half, self._extrapolation)

    @property
    def _extrapolation(self) -> float:
        """The scatter that pooling removes goes as 1/forests. From k/2 forests to k and on to N,
        the second change is therefore 1 − k/N times the first."""
        n_pooled = 2 / sum((count / _N_SHARES) ** 2 for _, count in self.shares(_N_SHARES))
        training = self.held.training
        n_forests = members.n_forests(training, recipes.of_pool(training, [self.ranked[0].recipe]))
        return _WITHIN_CHAIN * max(0, 1 - n_pooled / n_forests)

    @cached_property
    def calibration(self) -> Calibration:
        """That of the model which ships, with its many forests."""
        half = OutOfFold(self._pooled(0).predictions + self._pooled(1).predictions)
        return self._calibrate(self.held, self._errors, half)

    def cross_fitted(self) -> OutOfFold:
        """Each half of the held-out rows, under the weights and the calibration that the other
        half gives."""
        predictions = []
        for own, other in [(0, 1), (1, 0)]:
            rows = np.concatenate([of.fold.halves[other][0] for of in self.held.judged.predictions])
            ensemble = self.select(self.candidates, rows)
            held = ensemble.held.half(other)
            calibration = ensemble._calibrate(held, self._learn_errors(held))
            predictions += ensemble.held.half(own).calibrated(calibration).predictions
        return OutOfFold(predictions)

    def choices(self, n_forests: int, training: Training) -> Choices:
        """The record of a model with this many forests. It is as approximate as its coldest."""
        shares = self.shares(n_forests)
        choices = recipes.of_pool(training, [candidate.recipe for candidate, _ in shares])
        if len(self.candidates) > 1 or choices.regrowing:
            names = [f"{n / n_forests:.0%} {recipes.name(c.recipe)}" for c, n in shares]
            reason = "pooled so, they predict held-out rows best"
            choices = choices.because("members", "; ".join(names), reason)
        if self._errors is not None and self.held.training.parameters["errors"] == "auto":
            is_mixture = self._errors != NORMAL
            reason = "a mixture is taken only if it suits held-out rows clearly better"
            choices = choices.because(
                "errors", "a mixture of normals" if is_mixture else "normal", reason
            )
        n_cold = sum(n for c, n in shares if c.recipe.regrowing and not c.recipe.is_refined)
        share = _MISSING_SHARE * n_cold / n_forests
        missing = share * self._variances(len(training.y)) if n_cold else np.empty(0)
        return replace(choices, missing_variances=missing.tolist())

    def _variances(self, n_rows: int) -> Floats:
        """By output, the sampling variance of the mean of y over all the training rows, given X."""
        held = self.held
        if held.training.is_censored:
            # No error is known for a censored time, so the spread of the times bounds it.
            errors = held.y[:, None]
        else:
            means = held.means()
            errors = held.weights[:, None] * (held.outcomes(means.shape[1]) - means)
        if held.choices.likelihood == "continuous":
            # The forests' own error is no part of the noise.
            errors = errors * min(1, self.calibration.scale)
        if held.choices.has_exposure:
            errors = errors / np.mean(np.asarray(held.training.target.covariate))
        deviations = np.array([standard_error(column, held.clusters) for column in errors.T])
        return np.asarray(np.square(deviations.clip(0, 1e150)) * len(errors) / n_rows)
