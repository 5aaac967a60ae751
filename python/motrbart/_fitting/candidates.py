"""A recipe with its out-of-fold predictions, and their loss."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .. import _core
from .._core import Posterior
from .._fitted import Choices
from .._types import Floats
from . import calibrate, error_shape, recipes
from .calibration import Calibration
from .folds import is_clearly_lower
from .out_of_fold import OutOfFold, Prediction
from .process import deviation

#: Each candidate has this many random streams: one for each fold, and the rest for refits.
N_STREAMS = 2**20
#: If the loss went as 1/forests, this would be one. But one forest's log loss is inflated by a few
#: rows, and on the benchmarks a larger credit favours the noisiest recipe.
_FURTHER_GAIN = 0.25


@dataclass(frozen=True, eq=False)
class Candidate:
    """A recipe, with its member and that member's prediction for each fold so far."""

    recipe: Choices
    first_stream: int
    members: list[Posterior] = field(default_factory=list)
    predictions: list[Prediction] = field(default_factory=list)

    @property
    def is_calibrated(self) -> bool:
        """An exact posterior is left as it is."""
        return not recipes.is_exact(self.recipe)

    @cached_property
    def held_out_scale(self) -> float:
        """The factor that puts the noise of its members on a par with that of the others'."""
        if not self.is_calibrated:
            return 1.0
        held = OutOfFold(self.predictions)
        held = held.calibrated(Calibration(held.training.noise_factor(held.choices)))
        if self.is_scored_by_error and calibrate.is_by_moments(held):
            return error_shape.root_mean_square(held)
        return calibrate.rescaled(held, Calibration()).scale

    @property
    def scale(self) -> float:
        return self.held_out_scale * self.predictions[0].fold.training.noise_factor(self.recipe)

    @cached_property
    def held(self) -> OutOfFold:
        return OutOfFold(self.predictions).calibrated(Calibration(self.scale))

    @property
    def halves_of_draws(self) -> tuple[range, range]:
        """The members of a pool each supply the last forest of either half."""
        middle = self.members[0].shape[1] // 2
        length = middle if recipes.is_exact(self.recipe) else 1
        return range(middle - length, middle), range(2 * middle - length, 2 * middle)

    @property
    def unexplained_share(self) -> float:
        """Of the variance of the held-out y. That of a censored time is not known."""
        held = OutOfFold(self.predictions)
        if held.training.is_censored:
            return 1.0
        outcomes = held.outcomes((means := held.means()).shape[1])
        return (deviation(outcomes - means) / (deviation(outcomes) or 1)) ** 2

    @property
    def is_scored_by_error(self) -> bool:
        """A density with long tails and varying noise would hardly notice a worse mean."""
        return error_shape.plain(OutOfFold(self.predictions)) is not None

    @cached_property
    def values(self) -> Floats:
        """What pooling averages, by half of the draws and held-out row: the error of the mean, or
        else the density."""
        held = self.held.judged
        halves = [
            OutOfFold([Prediction.pool([of], [(0, i) for i in draws]) for of in held.predictions])
            for draws in self.halves_of_draws
        ]
        if not self.is_scored_by_error:
            return _core.exp(-np.array([half.losses() / held.weights for half in halves])) + 1e-300
        return scaled_errors(held, np.array([half.means()[:, 0] for half in halves]))

    def loss(self, values: Floats) -> Floats:
        """By row, from pooled `values`."""
        if not self.is_scored_by_error:
            return -_core.log(values)
        # The squared errors of a forecast would be decided by the few series that took a step.
        return abs(values) if self.predictions[0].future else values * values

    @cached_property
    def scatter(self) -> Floats:
        """By row, the loss that more forests would remove, from what doubling them has removed."""
        gain = self.loss(self.values).mean(axis=0) - self.loss(self.values.mean(axis=0))
        return np.asarray(_FURTHER_GAIN * gain)

    def losses(self, has_many_forests: bool) -> Floats:
        """By held-out row. The gain from more forests is too noisy to credit row by row."""
        weights = self.held.judged.weights
        own = weights * self.loss(self.values.mean(axis=0))
        return np.asarray(own - has_many_forests * np.mean(weights * self.scatter))

    def has_lost_to(self, other: "Candidate") -> bool:
        """It must be clearly worse with few forests and with many, whose loss is a guess."""
        clusters = self.held.judged.clusters
        return all(
            is_clearly_lower(other.losses(are_many), self.losses(are_many), clusters)
            for are_many in (False, True)
        )


def scaled_errors(held: OutOfFold, means: Floats) -> Floats:
    """Those of some `means` of the held-out rows, in a unit in which no square overflows."""
    if held.choices.power is not None and not held.naive:
        # The calibration keeps the total, so a wrong one is no fault.
        means = means * (held.y.mean() / (means.mean() or 1))
    # Each series counts alike, whatever its size.
    roots = held.root_precisions() / (held.naive.scales if held.naive else 1)
    return np.asarray((held.y - means) * roots / (abs((held.y - held.y.mean()) * roots).max() or 1))
