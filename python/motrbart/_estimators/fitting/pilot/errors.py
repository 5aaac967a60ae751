"""What kind of noise a continuous y has."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .... import _core
from ...._core import Part, Posterior, Query
from ...._fitted import Choices
from ...._types import Floats
from ..training import Training
from . import outliers, thresholds
from .runs import root_weights, run, student_fit, winsorised_sample


def errors_and_log_factors(
    posterior: Posterior, training: Training, choices: Choices, ask: Callable[[Part], Query]
) -> tuple[Floats, Floats]:
    """Weighted errors on the model's scale, and the logarithm of the noise's factor."""
    y, part = training.y, Part.Response
    if posterior.power is not None:
        y, part = posterior.transform(y), Part.Mean
    errors = (y[:, None] - training.ask(posterior, choices, ask(part))) * root_weights(
        training, choices
    )[:, None]
    if not posterior.width(Part.Noise):
        return errors, np.zeros_like(errors)
    return errors, training.ask(posterior, choices, ask(Part.Noise))


def noise(training: Training, choices: Choices) -> Choices:
    """Which rows are outliers, whether the noise varies, and what its skewness calls for."""
    variance, errors = training.parameters["variance"], training.parameters["errors"]
    choices = replace(choices, has_noise_trees=variance == "trees", is_student=errors == "student")
    if (
        (variance, errors) == ("constant", "normal")
        or len(training.y) < thresholds.LEAST_ROWS
        or np.ptp(training.y) == 0
    ):
        return choices
    sample, robust = (
        winsorised_sample(training),
        replace(choices, is_student=True, has_noise_trees=variance != "constant"),
    )
    posterior = run(sample, robust, 1)
    misses, logs = (
        found[:, 0] for found in errors_and_log_factors(posterior, training, robust, Query.mean)
    )
    scaled = misses * _core.exp(-logs)
    if errors != "normal" and len(rows := outliers.find(scaled, training.y)):
        positions = np.asarray(training.positions)[rows].tolist()
        reason = "each stands alone, far beyond every other row's error"
        choices = choices.because("rows set aside", positions, reason, distrusted=positions)
        training, misses, scaled = (
            training.without(positions),
            np.delete(misses, rows),
            np.delete(scaled, rows),
        )
    share = _noise_share(posterior, training, choices, misses)
    if variance == "auto":
        choices = _variance(posterior, sample, choices)
    if choices.is_student:
        return choices
    choices = _weighing(training, _leaf_size(training, choices, scaled, share), misses, share)
    return (
        _arm_weights(training, choices, misses) if choices.arms and variance == "auto" else choices
    )


def _noise_share(
    posterior: Posterior, training: Training, choices: Choices, misses: Floats
) -> float:
    """The spread of the pilot's errors over that of y."""
    y, roots = posterior.transform(training.y), root_weights(training, choices)
    spread = ((y - np.average(y, weights=roots * roots)) * roots).std()
    return min(1.0, float(misses.std() / (spread or 1)))


def _variance(posterior: Posterior, sample: Training, choices: Choices) -> Choices:
    misses, logs = errors_and_log_factors(posterior, sample, choices, Query.draws)
    df = float(np.median(posterior.trace()["df"]))
    uneven = student_fit(misses * _core.exp(-logs), df) - logs.sum(axis=0)
    gain = float(np.mean(uneven - student_fit(misses, df)))
    has_trees = gain > thresholds.LEAST_GAIN
    reason = (
        f"trees add {gain:.0f} to a pilot's log-likelihood, and must add "
        f"{thresholds.LEAST_GAIN:.0f}"
    )
    # Where the noise rises with the mean, so does the signal, and quiet rows are worth no more.
    means = sample.ask(posterior, choices, Query.mean(Part.Mean))[:, 0]
    useful = gain * (1 - _squared_correlation(means, logs.mean(axis=1))) / len(sample.y)
    choices = replace(choices, is_mildly_uneven=useful < thresholds.VERY_UNEVEN)
    return choices.because(
        "variance", "trees" if has_trees else "constant", reason, has_noise_trees=has_trees
    )


def _squared_correlation(first: Floats, second: Floats) -> float:
    covariance = float(np.mean((first - first.mean()) * (second - second.mean())))
    return covariance * covariance / float(first.var() * second.var() or 1)


def _leaf_size(training: Training, choices: Choices, errors: Floats, share: float) -> Choices:
    """`share` is the errors' spread over that of y. If it is small, skewness does little harm."""
    # Without the three largest, or one exceptional row would pass for a tail.
    usual = errors[np.argsort(np.abs(errors), kind="stable")[:-3]]
    scores = (usual - usual.mean()) / (usual.std() or 1)
    skewness = float(np.mean(scores * scores * scores))
    least = int(
        min(
            thresholds.ROWS_PER_SQUARED_SKEWNESS * (skewness * share) ** 2,
            thresholds.LARGEST_LEAF_SHARE * len(errors),
        )
    )
    if "min_samples_leaf" in training.changed or least <= training.parameters["min_samples_leaf"]:
        return choices
    reason = f"the errors have a skewness of {skewness:.1f}, and a smaller leaf would chase one row"
    return choices.because("min_samples_leaf", least, reason, least_leaf=least)


def _weighing(training: Training, choices: Choices, misses: Floats, share: float) -> Choices:
    """Weights that follow skewed errors discount the large ones, as the robust pilot has done."""
    size = abs(misses.mean()) / (misses.std() or 1)
    bias = size * np.sqrt(min(len(misses), thresholds.MOST_ROWS))
    if (
        not choices.has_noise_trees
        or bias < thresholds.BIAS
        or size * share < thresholds.LEAST_BIAS
    ):
        return choices
    reason = f"weighing the rows by their noise biased a pilot's mean by {bias:.0f} standard errors"
    if training.parameters["sampler"] != "exact":
        return choices.because("rows weighed by their noise", False, reason, weighs_mean=False)
    if training.parameters["variance"] == "auto":
        return choices.because("variance", "constant", reason, has_noise_trees=False)
    return choices


def _arm_weights(training: Training, choices: Choices, misses: Floats) -> Choices:
    """The noise's trees do not see the treatment, yet an effect's error depends on each arm's."""
    arms = np.asarray(training.target.covariate).astype(int)
    counts = np.bincount(arms, minlength=len(choices.arms or []))
    if counts.min() < thresholds.LEAST_ROWS:
        return choices
    variances = np.bincount(arms, misses**2) / counts
    if not variances.max() > thresholds.ARM_VARIANCE_RATIO * variances.min() > 0:
        return choices
    weights = np.mean(misses**2) / variances
    reason = (
        f"a pilot's errors have the standard deviations {np.sqrt(variances).round(2).tolist()} by "
        "arm"
    )
    return choices.because("noise by arm", True, reason, arm_weights=weights.tolist())
