"""The shape of a continuous y's errors, from those of the training rows."""

from typing import TypeAlias

import numpy as np

from ... import _core
from ..._core import Posterior, Query
from ..._fitted import Choices
from ..._types import Floats
from .pilot import thresholds
from .pilot.errors import errors_and_log_factors
from .training import Training

#: Each one's share, mean and standard deviation.
Components: TypeAlias = list[list[float]]

NORMAL = [[1.0, 0.0, 1.0]]
#: The shape is fitted to about this many errors, which are of several draws if the rows are few.
_N_ERRORS = 6000
#: Where the noise has trees, a few of all the draws give a row far more noise than the rest do. The
#: stored forests are too few to hold those, so a rare, wide component stands in for them.
_NORMAL_WITH_A_TAIL = [[0.98, 0.0, 0.96], [0.02, 0.0, 3.0]]
#: Behind a transform, that tail would raise the mean once the noise is a larger share of y.
_MOST_NOISE_FOR_A_TAIL = 0.2


def learn(
    posterior: Posterior, training: Training, choices: Choices
) -> tuple[Components | None, Choices]:
    """None for a family that cannot have a shape."""
    is_normal = choices.likelihood == "continuous" and not choices.is_student
    if not is_normal or training.target.upper is not None:
        return None, choices
    if training.parameters["errors"] != "auto":
        return NORMAL, choices
    # Zeros behind a hurdle have no noise.
    noisy = training.rows(training.y > 0) if choices.has_hurdle else training
    sample, components, gain = noisy.sampled(_N_ERRORS), NORMAL, 0.0
    if len(sample.y) >= thresholds.LEAST_ROWS:
        components, gain = _core.fit_error_shape(
            _standard_errors(posterior, sample, choices).tolist()
        )
        gain *= len(sample.y)
    reason = (
        f"a mixture adds {gain:.0f} to the log-likelihood, and must add {thresholds.LEAST_GAIN:.0f}"
    )
    if gain > thresholds.LEAST_GAIN:
        return components, choices.because("errors", "a mixture of normals", reason)
    if _needs_a_tail(posterior, choices):
        reason += "; the tail stands in for the draws that are not stored"
        return _NORMAL_WITH_A_TAIL, choices.because("errors", "normal, with a wider tail", reason)
    return NORMAL, choices.because("errors", "normal", reason)


def _needs_a_tail(posterior: Posterior, choices: Choices) -> bool:
    if not choices.has_noise_trees or choices.window == 1:
        return False
    if posterior.power is None:
        return True
    _, centre = posterior.power
    return bool(posterior.trace()["sigma"].mean() < _MOST_NOISE_FOR_A_TAIL * centre)


def _standard_errors(posterior: Posterior, sample: Training, choices: Choices) -> Floats:
    """Each row's error under a few draws, in units of that draw's noise."""
    sigmas, found = posterior.noise_scales(), []
    n_rows, per_row = len(sample.y), min(len(sigmas), _N_ERRORS // len(sample.y))
    step = max(1, 2**21 // len(sigmas))
    for start in range(0, n_rows, step):
        rows = np.arange(start, min(n_rows, start + step))
        misses, logs = errors_and_log_factors(posterior, sample.rows(rows), choices, Query.draws)
        draws = (rows[:, None] * 7 + np.arange(per_row) * len(sigmas) // per_row) % len(sigmas)
        misses, logs = (np.take_along_axis(values, draws, 1) for values in (misses, logs))
        found.append(misses * _core.exp(-logs) / sigmas[draws])
    return np.concatenate(found).ravel()
