"""The exponent of a positive y."""

import numpy as np

from .... import _core
from ...._core import Query
from ...._fitted import Choices
from ...._types import Floats
from ..training import Training
from . import thresholds
from .runs import root_weights, run, student_fit

_FIRST_POWER, _NEAR, _MOST_ROUNDS = 0.5, 0.075, 4


def power(training: Training, choices: Choices) -> Choices:
    """The exponent under which y is likeliest about a first fit, with both transformed alike."""
    sample = training.sampled(thresholds.MOST_ROWS)
    if len(sample.y) < thresholds.LEAST_ROWS or np.ptp(sample.y) == 0:
        return choices.because(
            "power", _FIRST_POWER, "there is too little to learn it from", power=_FIRST_POWER
        )
    best = _FIRST_POWER
    # A fit under a wrong exponent pulls the estimate toward that one, so the estimate is refined.
    for _ in range(_MOST_ROUNDS):
        tried, best = best, _likeliest(sample, best)
        if abs(best - tried) <= _NEAR:
            break
    return choices.because("power", best, "y is likeliest under it, about a pilot fit", power=best)


def _likeliest(sample: Training, tried: float) -> float:
    first = Choices("continuous", power=tried, is_student=True)
    medians = sample.ask(run(sample, first, 0), first, Query.noisy_quantiles([0.5]))
    logs = _core.log(sample.y)[:, None]
    fitted, logs = _core.log(medians).clip(logs.min()) - logs.mean(), logs - logs.mean()
    # The logarithms are centred, so the Jacobian is the same for every exponent.
    errors = (_box_cox(logs) - _box_cox(fitted)) * root_weights(sample, first)[:, None]
    return thresholds.POWERS[student_fit(errors, thresholds.POWER_DEGREES).argmax()]


def _box_cox(logs: Floats) -> Floats:
    """A column for each exponent, of which the first is zero."""
    powers = np.array(thresholds.POWERS[1:])
    return np.column_stack([logs, (_core.exp(powers * logs) - 1) / powers])
