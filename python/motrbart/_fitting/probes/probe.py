"""A few short exact chains on the folds of a sample."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from ... import _core
from ..._core import Posterior
from ..._fitted import Choices
from ..._types import Floats
from .. import budget
from ..folds import make_folds
from ..out_of_fold import OutOfFold, run_members
from ..training import Training

_N_FOLDS = 3
_RUN = {"n_trees": 20, "n_burn": 100, "n_draws": 6, "thin": 8, "splits": "hard"}
#: A sample's y is winsorised this many times the range of its middle 90% beyond that range, so
#: that an outlier does not set its scale.
_WINSORISING_RANGES = 4


@dataclass(frozen=True)
class Probe:
    #: The members of all the folds.
    posterior: Posterior
    held: OutOfFold

    @classmethod
    def run(cls, sample: Training, choices: Choices, **overrides: Any) -> Self:
        overrides = (
            _RUN | {"n_trees": min(sample.parameters["n_trees"], _RUN["n_trees"])} | overrides
        )
        recipe = replace(choices, overrides=overrides, window=1)
        plans = [
            (recipe, fold, i) for i, fold in enumerate(make_folds(sample, recipe, _N_FOLDS), 1)
        ]
        members, predictions = zip(*run_members(plans), strict=True)
        return cls(Posterior.join(members), OutOfFold(list(predictions)))

    @classmethod
    def robust(cls, sample: Training, choices: Choices) -> Self:
        """With Student errors, and with trees for the noise wherever those are allowed."""
        variance = sample.parameters["variance"]
        # Trees would learn the pattern of weights that the noise does not follow.
        has_trees = variance != "constant" and choices.weight_exponent == 1
        return cls.run(sample, replace(choices, is_student=True, has_noise_trees=has_trees))


def can_run(training: Training) -> bool:
    return len(training.y) >= budget.LEAST_ROWS and bool(np.ptp(training.y) > 0)


def sample_of(training: Training) -> Training:
    return replace(training.sampled(budget.SAMPLE_ROWS), seed=0)


def winsorised_sample(training: Training) -> Training:
    sample = sample_of(training)
    # Zeros may be most of the rows, and say nothing of how large an amount can be.
    low, high = np.quantile(sample.y[sample.y != 0] if sample.y.any() else 0, [0.05, 0.95])
    margin = _WINSORISING_RANGES * (high - low) or np.inf
    values = sample.y.clip(low - margin, high + margin) * (sample.y != 0)
    return replace(sample, target=sample.target._replace(values=values))


def student_losses(errors: Floats, df: float) -> Floats:
    """The negative log density under a t, but for a constant. Each column gets its best scale."""
    size = float(abs(errors).max()) or 1.0
    squares = np.square(errors / size) + 1e-200
    variance = np.median(squares, axis=0, keepdims=True)
    for _ in range(12):
        variance = np.mean((df + 1) * squares / (df + squares / variance), axis=0, keepdims=True)
    return 0.5 * (_core.log(variance) + (df + 1) * _core.log(1 + squares / (df * variance)))
