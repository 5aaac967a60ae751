"""What is learned about the predictive distribution once the forests are fitted."""

from dataclasses import replace

import numpy as np

from .. import _core
from .._core import Posterior, Query
from .._fitted import Choices
from .._types import Floats
from .pilot import thresholds
from .pilot.errors import errors_and_log_factors
from .training import Training

#: The shape is fitted to about this many errors, which are of several draws if the rows are few.
_N_ERRORS = 6000
#: Where the noise has trees, a few of all the draws give a row far more noise than the rest do. The
#: stored forests are too few to hold those, so a rare, wide component stands in for them.
_NORMAL_WITH_A_TAIL = [[0.98, 0.0, 0.96], [0.02, 0.0, 3.0]]
#: Behind a transform, that tail would raise the mean once the noise is a larger share of y.
_MOST_NOISE_FOR_A_TAIL = 0.2
_LEVEL = 0.9
#: The range that is searched for a factor on the noise, and how often it is halved.
_NOISE_FACTORS, _N_HALVINGS = (0.15, 4.0), 5
#: More rows would move that factor by less than the seed does.
_MOST_COVERED_ROWS = 7500


def apply(posterior: Posterior, training: Training, choices: Choices) -> tuple[Posterior, Choices]:
    if choices.likelihood != "continuous":
        is_plain = choices.calibration == 1
        return posterior if is_plain else posterior.sharpened(choices.calibration), choices
    if not choices.keeps_parameters or choices.is_student or training.target.upper is not None:
        return posterior, choices
    components, gain = error_shape(posterior, training, choices)
    if choices.optimism is not None:
        factor = round(choices.optimism * noise_factor(posterior, components, training, choices), 2)
        reason = (
            f"{_LEVEL:.0%} intervals must be {choices.optimism:.2f} times as wide for new rows as "
            "for the training rows, by a pilot's held-out rows"
        )
        choices = choices.because("scale of the noise", factor, reason, calibration=factor)
    if training.parameters["errors"] == "auto":
        reason = (
            f"a mixture adds {gain:.0f} to the log-likelihood, and must add "
            f"{thresholds.LEAST_GAIN:.0f}"
        )
        shape = "a mixture of normals" if len(components) > 1 else "normal"
        if len(components) == 1 and _needs_a_tail(posterior, choices):
            components, shape = _NORMAL_WITH_A_TAIL, "normal, with a wider tail"
            reason += "; the tail stands in for the draws that are not stored"
        choices = choices.because("errors", shape, reason)
    if len(components) == 1 and choices.calibration == 1:
        return posterior, choices
    return _widened(posterior, components, choices.calibration), choices


def _needs_a_tail(posterior: Posterior, choices: Choices) -> bool:
    if not choices.has_noise_trees or choices.window == 1 or choices.calibration != 1:
        return False
    if posterior.power is None:
        return True
    _, centre = posterior.power
    return bool(posterior.trace()["sigma"].mean() < _MOST_NOISE_FOR_A_TAIL * centre)


def _widened(posterior: Posterior, components: list[list[float]], factor: float) -> Posterior:
    """A factor below one also draws the forests together, whose scatter may be too wide alone."""
    scaled = [[share, factor * mean, factor * sd] for share, mean, sd in components]
    return posterior.with_error_shape(scaled, min(factor, 1.0))


def amounts(rows: Training, choices: Choices) -> Training:
    """The rows that have noise, which zeros behind a hurdle do not."""
    return rows.rows(rows.y > 0) if choices.has_hurdle else rows


def noise_factor(
    posterior: Posterior, components: list[list[float]], rows: Training, choices: Choices
) -> float:
    """The one with which intervals cover their stated share of `rows`."""
    sample = amounts(rows, choices).sampled(_MOST_COVERED_ROWS)
    # Each end is a factor with its coverage. The first two are not tried.
    low, high = (_NOISE_FACTORS[0], 0.0), (_NOISE_FACTORS[1], 1.0)
    for _ in range(_N_HALVINGS):
        factor = float(np.sqrt(low[0] * high[0]))
        covered = _coverage(_widened(posterior, components, factor), sample, choices)
        if covered < _LEVEL:
            low = factor, covered
        else:
            high = factor, covered
    return low[0] + (high[0] - low[0]) * (_LEVEL - low[1]) / (high[1] - low[1])


def _coverage(posterior: Posterior, rows: Training, choices: Choices) -> float:
    places = rows.ask(posterior, choices, Query.cdf())[:, 0]
    if choices.has_hurdle:
        zeros = replace(rows, target=rows.target._replace(values=np.zeros(len(rows.y))))
        below = zeros.ask(posterior, choices, Query.cdf())[:, 0]
        places = (places - below) / np.maximum(1 - below, 1e-12)
    return float(np.mean(np.abs(places - 0.5) < _LEVEL / 2))


def error_shape(
    posterior: Posterior, training: Training, choices: Choices
) -> tuple[list[list[float]], float]:
    """The errors' components, and what a mixture gains over a normal whether it is taken or not."""
    normal = [[1.0, 0.0, 1.0]]
    noisy = amounts(training, choices)
    if training.parameters["errors"] != "auto" or len(noisy.y) < thresholds.LEAST_ROWS:
        return normal, 0.0
    sample = noisy.sampled(_N_ERRORS)
    components, gain = _core.fit_error_shape(_standard_errors(posterior, sample, choices).tolist())
    gain *= len(sample.y)
    return components if gain > thresholds.LEAST_GAIN else normal, gain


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
