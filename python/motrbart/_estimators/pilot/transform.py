"""The exponent of a positive y."""

import numpy as np
from scipy.special import boxcox

from ..._core import Part, Query
from ..._fitted import Choices
from ..training import Training
from .runs import MIN_ROWS, answers, root_weights, run, sampled, student_fit

_POWERS = np.arange(21) / 20
#: Of the t by which exponents are judged, so that a few rows cannot decide.
_POWER_DEGREES = 10


def power(training: Training) -> float:
    """The exponent under which y is likeliest about a first fit, with both transformed alike."""
    sample, first = sampled(training), 0.5
    if len(sample.y) < MIN_ROWS or np.ptp(sample.y) == 0:
        return first
    posterior = run(sample, Choices("continuous", first, is_student=True), 0)
    ratios = sample.y / np.exp(np.log(sample.y).mean())
    fitted = np.maximum(
        1 + first * answers(posterior, sample, Query.mean(Part.Mean)),
        np.quantile(ratios, 0.02) ** first,
    ) ** (1 / first)
    # The ratios' geometric mean is one, so the Jacobian is the same for every exponent.
    errors = boxcox(ratios[:, None], _POWERS) - boxcox(fitted, _POWERS)
    errors *= root_weights(sample)[:, None]
    return float(_POWERS[student_fit(errors, _POWER_DEGREES).argmax()])
