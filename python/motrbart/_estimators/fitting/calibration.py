"""The scale of the noise, and the intercepts of classes, that suit held-out rows best."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._core import Part, Posterior, Query
from ..._diagnostics.misfit import normal_scores
from ..._fitted import Choices
from ..._types import Floats
from .checks import places
from .error_shape import NORMAL, Components
from .folds import Fold
from .ladder import LOGIT_SCALE
from .pilot import thresholds
from .training import Training

#: The logarithm of the scale is searched in steps of this length, and at most this many from zero.
_STEP, _MOST_STEPS = 0.35, 8
#: The prior standard deviation of that logarithm, and of a shift in a class's log odds.
_SPREAD = 0.3
_NEWTON_STEPS = 4


class Calibration(NamedTuple):
    #: A factor on the noise. For classes, it divides the latents.
    scale: float = 1.0
    #: Added to each latent, if there are any.
    shifts: Sequence[float] = ()
    #: Before the factor.
    pilots_noise: float = math.inf

    def apply(self, posterior: Posterior, errors: Components | None) -> Posterior:
        """`errors` is their shape, in a family that learns one."""
        if self.scale != 1 or any(self.shifts):
            posterior = posterior.calibrated(self.scale, list(self.shifts))
        if errors is None or (errors == NORMAL and self.scale >= 1):
            return posterior
        # Where y has almost no noise, the forests' scatter alone may be too wide.
        return posterior.with_error_shape(errors, min(self.scale, 1.0))

    def for_fit(self, posterior: Posterior, training: Training, choices: Choices) -> "Calibration":
        """From the pilots' to that of the whole fit."""
        if self.scale == 1 or choices.likelihood != "continuous":
            return self
        # The chains' own noise may be larger than the pilots', but their error is not.
        ratio = min(1.0, self.pilots_noise / float(posterior.trace()["sigma"].mean()))
        scale = _rounded(self.scale * ratio)
        if posterior.power is None or training.target.upper is not None:
            return Calibration(scale)
        sample = training.sampled(thresholds.MOST_ROWS)
        return Calibration(scale, [_shift_that_keeps_the_total(posterior, scale, sample, choices)])

    def recorded(self, choices: Choices) -> Choices:
        if self.scale != 1:
            reason = "it calibrates the pilots on held-out rows"
            choices = choices.because("scale of the noise", self.scale, reason)
        if any(self.shifts):
            reason = (
                "they keep the total of y"
                if choices.power is not None
                else "they make each class as common as it is on held-out rows"
            )
            choices = choices.because("shifts of the latents", list(self.shifts), reason)
        return choices


@dataclass
class Pilot:
    """A short run on one fold."""

    posterior: Posterior
    fold: Fold
    errors: Components | None
    _losses: dict[int, Floats] = field(default_factory=dict)

    def calibrated(self, calibration: Calibration) -> Posterior:
        return calibration.apply(self.posterior, self.errors)

    def on_new_groups(self, calibration: Calibration) -> list[tuple[Fold, Posterior]]:
        """The fold's rows of new groups, if it has any, with this pilot as it would meet them."""
        if (fold := self.fold.new_groups) is None:
            return []
        return [(fold, calibration.apply(fold.for_new_groups(self.posterior), self.errors))]

    def losses(self, steps: int) -> Floats:
        """With the noise scaled by this many steps, and where possible about the forests' mean.
        A pilot has so few that their scatter would leave gaps, which a whole fit does not have."""
        if steps not in self._losses:
            scaled = Calibration(scale_of(steps * _STEP)).apply(self.posterior, None)
            centred = scaled.with_error_shape(self.errors, 0) if self.errors else scaled
            self._losses[steps] = self.fold.losses(centred)
        return self._losses[steps]


def _rounded(value: float) -> float:
    """So that it reads well."""
    return float(f"{value:.3g}")


def scale_of(log_scale: float) -> float:
    return _rounded(float(_core.exp(np.array(log_scale))))


def best_scale(pilots: Sequence[Pilot], copies: int = 1) -> tuple[float, Floats]:
    """Its logarithm, and each row's loss there. The pilots may hold several `copies` of a row."""

    def losses(steps: int) -> Floats:
        return np.concatenate([pilot.losses(steps) for pilot in pilots])

    def total(steps: int) -> float:
        penalty = steps * _STEP / _SPREAD
        return float(losses(steps).sum()) / copies + 0.5 * penalty * penalty

    best = 0
    while abs(best) < _MOST_STEPS and total(lower := min(best - 1, best + 1, key=total)) < total(
        best
    ):
        best = lower
    # The lowest point of the parabola through the best step and its neighbours.
    below, level, above = (total(best + side) for side in (-1, 0, 1))
    bend = below - 2 * level + above
    offset = float(np.clip((below - above) / (2 * bend), -0.5, 0.5)) if bend > 0 else 0.0
    before, middle, after = (losses(best + side) for side in (-1, 0, 1))
    change = (after - before + offset * (before - 2 * middle + after)) * offset / 2
    return (best + offset) * _STEP, middle + change


def log_scale(pilots: Sequence[Pilot], copies: int) -> float:
    if pilots[0].posterior.is_continuous:
        return _scale_for_intervals(pilots)
    return best_scale(pilots, copies)[0]


def at(pilots: Sequence[Pilot], log_scale: float) -> Calibration:
    scale, likelihood = scale_of(log_scale), pilots[0].fold.choices.likelihood
    # A forecast's fit has seen the rows by whose drift its pilots were off.
    if likelihood in ("probit", "logit") and pilots[0].fold.fitted.time is None:
        return Calibration(scale, _class_shifts(pilots, scale))
    noise = np.mean([pilot.posterior.trace()["sigma"] for pilot in pilots])
    return Calibration(scale, (), float(noise))


def _scale_for_intervals(pilots: Sequence[Pilot]) -> float:
    """The logarithm at which the held-out rows' normal scores have a mean square of one.

    This is about the intervals that a user gets, with the forests' scatter in them.
    """

    def excess(steps: int) -> float:
        calibration = Calibration(scale_of(steps * _STEP))
        found = [places(of.calibrated(calibration), of.fold.held, of.fold.choices) for of in pilots]
        return float(normal_scores(*np.hstack(found))[1].mean()) - 1

    steps, here = 0, excess(0)
    side = 1 if here > 0 else -1
    while abs(steps) < _MOST_STEPS:
        if side * (there := excess(steps + side)) < 0:
            return (steps + side * here / (here - there)) * _STEP
        steps, here = steps + side, there
    return steps * _STEP


def _class_shifts(pilots: Sequence[Pilot], scale: float) -> list[float]:
    """By Fisher scoring, until each class is predicted about as often as it occurs. Shifts that
    chance could explain are left out, since the whole fit knows the classes' shares better."""
    shifts = np.zeros(pilots[0].posterior.width(Part.Response))
    unit = LOGIT_SCALE if len(shifts) == 1 and pilots[0].fold.choices.likelihood == "probit" else 1
    weights = np.concatenate([pilot.fold.weights for pilot in pilots])[:, None]
    occurs = np.concatenate([pilot.fold.held.occurrences(len(shifts)) for pilot in pilots])
    precision = 1 / (_SPREAD * _SPREAD)
    for step in range(_NEWTON_STEPS):
        calibration = Calibration(scale, (shifts / unit).tolist())
        chances = np.concatenate([_chances(pilot, calibration) for pilot in pilots])
        gradient = (weights * (occurs - chances)).sum(axis=0) - precision * shifts
        if step == 0 and _is_chance(weights * (occurs - chances), occurs):
            break
        # Doubled, since what one class gains its rival loses.
        shifts += gradient / (2 * (weights * chances * (1 - chances)).sum(axis=0) + precision)
    return [float(shift) for shift in (shifts / unit).round(3)]


def _is_chance(errors: Floats, occurs: Floats) -> bool:
    """Whether chance could explain each class's sum of errors. The folds fix how many rows each
    class has, so only the scatter within the class, and within the rest, counts."""
    variances = sum(
        (rows * errors * errors).sum(axis=0)
        - np.square((rows * errors).sum(axis=0)) / rows.sum(axis=0).clip(1)
        for rows in (occurs, 1 - occurs)
    )
    squares = np.square(errors.sum(axis=0)) / np.maximum(variances, 1e-12)
    return bool(squares.sum() - len(squares) < 2 * math.sqrt(2 * len(squares)))


def _chances(pilot: Pilot, calibration: Calibration) -> Floats:
    fold = pilot.fold
    return fold.held.ask(pilot.calibrated(calibration), fold.choices, Query.mean(Part.Response))


def _shift_that_keeps_the_total(
    posterior: Posterior, scale: float, sample: Training, choices: Choices
) -> float:
    """Behind a transform, more noise would raise the mean. This is Newton's method."""

    def total(factor: float, shift: float) -> float:
        shifted = posterior.calibrated(factor, [shift])
        return float(sample.ask(shifted, choices, Query.mean(Part.Response)).sum())

    wanted, shift, step = total(1, 0), 0.0, float(posterior.noise_scales().mean()) / 100
    for _ in range(_NEWTON_STEPS):
        found = total(scale, shift)
        shift += step * (wanted - found) / (total(scale, shift + step) - found or math.inf)
    return _rounded(shift)
