"""The exponent of a positive y."""

import numpy as np

from .... import _core
from ...._core import Part, Query
from ...._fitted import Choices
from ...._types import Floats
from ..training import Training
from . import thresholds
from .runs import root_weights, run, student_fit

_FIRST_POWER = 0.5


def power(training: Training, choices: Choices) -> Choices:
    """The exponent under which y is likeliest about a first fit, with both transformed alike."""
    sample = training.sampled(thresholds.MOST_ROWS)
    if len(sample.y) < thresholds.LEAST_ROWS or np.ptp(sample.y) == 0:
        return choices.because(
            "power", _FIRST_POWER, "there is too little to learn it from", power=_FIRST_POWER
        )
    first = Choices("continuous", power=_FIRST_POWER, is_student=True)
    latents = sample.ask(run(sample, first, 0), first, Query.mean(Part.Mean))
    logs = _core.log(sample.y)[:, None]
    logs -= logs.mean()
    least = _core.exp(_FIRST_POWER * np.quantile(logs, [0.02]))
    fitted = _core.log(np.maximum(1 + _FIRST_POWER * latents, least)) / _FIRST_POWER
    # The logarithms are centred, so the Jacobian is the same for every exponent.
    errors = (_box_cox(logs) - _box_cox(fitted)) * root_weights(sample, first)[:, None]
    best = thresholds.POWERS[student_fit(errors, thresholds.POWER_DEGREES).argmax()]
    return choices.because("power", best, "y is likeliest under it, about a pilot fit", power=best)


def _box_cox(logs: Floats) -> Floats:
    """A column for each exponent, of which the first is zero."""
    powers = np.array(thresholds.POWERS[1:])
    return np.column_stack([logs, (_core.exp(powers * logs) - 1) / powers])
