"""What kind of noise a continuous y has."""

from dataclasses import replace

import numpy as np

from ... import _core
from ..._core import Query
from ..._fitted import Choices
from ..._types import Floats
from .. import budget, recipes
from ..folds import describe_gain, is_clearly_lower
from ..out_of_fold import centres_and_noise, transformed
from ..training import Training
from . import outliers
from .probe import Probe, can_run, student_losses, winsorised_sample

#: From this gain for each row, weighing the rows by their noise cuts the error of the mean by about
#: a fifth, since its variance falls by e to four times the gain.
_VERY_UNEVEN = 0.1
#: Errors are biased if their mean is this many standard errors from zero. Below this share of the
#: standard deviation of y, a bias costs less than the weights gain.
_BIAS, _LEAST_BIAS = 3.0, 0.03
#: A leaf needs this many times the errors' squared skewness in rows before its mean is near normal.
#: It never needs more than this share of the rows, or no tree could split.
_ROWS_PER_SQUARED_SKEWNESS, _LARGEST_LEAF_SHARE = 4, 0.1
#: The arms' noise is told apart once their variances differ by this factor. Less changes the
#: interval of an average effect by under a tenth, unless one arm is very small.
_ARM_VARIANCE_RATIO = 2.0


def noise(training: Training, choices: Choices, probe: Probe | None = None) -> Choices:
    """Which rows are outliers, whether the noise varies, and what its skewness calls for."""
    variance, errors = training.parameters["variance"], training.parameters["errors"]
    choices = replace(choices, has_noise_trees=variance == "trees", is_student=errors == "student")
    training = training.rows(training.y > 0) if choices.has_hurdle else training
    if (variance, errors) == ("constant", "normal") or not can_run(training):
        return choices
    probe = probe or Probe.robust(winsorised_sample(training), replace(choices, has_hurdle=False))
    centres, factors = centres_and_noise(probe.posterior, training, probe.held.choices, Query.mean)
    y, roots = transformed(probe.posterior, training.y), training.root_precisions(choices)
    misses, scaled = (y - centres[:, 0]) * roots, (y - centres[:, 0]) / factors[:, 0]
    distances = abs(scaled) / outliers.robust_deviation(scaled)
    if errors != "normal" and len(rows := outliers.find(distances, training.y)):
        choices = outliers.set_aside(choices, np.asarray(training.positions)[rows].tolist())
        training = training.without(choices.distrusted)
        y, roots, misses, scaled = (
            np.delete(values, rows) for values in (y, roots, misses, scaled)
        )
    # The spread of the errors over that of y. If it is small, their skewness does little harm.
    spread = ((y - np.average(y, weights=roots * roots)) * roots).std()
    share = min(1.0, float(misses.std() / (spread or 1)))
    if variance == "auto":
        choices = _variance(training, probe, choices)
    if choices.is_student:
        return choices
    choices = _leaf_size(training, choices, scaled, share)
    choices = choices if training.has_series else _weighing(training, choices, misses, share)
    is_by_arm = choices.arms and variance == "auto"
    return _arm_weights(training, choices, misses) if is_by_arm else choices


def _variance(training: Training, probe: Probe, choices: Choices) -> Choices:
    held = probe.held
    if not held.choices.has_noise_trees:
        return choices.because("variance", "constant", "the weights are not precisions")
    if training.has_series:
        reason = "each series has its own noise, by which its drift is told from chance"
        return choices.because("variance", "trees", reason, has_noise_trees=True)
    errors, noise = held.errors()
    roots = held.root_precisions()
    logs, df = _core.log(noise * roots), float(np.median(probe.posterior.trace()["df"]))
    logs -= logs.mean()
    both = np.column_stack([errors * roots, errors * roots * _core.exp(-logs)])
    even, uneven = student_losses(both, df).T
    uneven = uneven + logs
    has_trees = is_clearly_lower(uneven, even, held.clusters)
    reason = f"a forest for the noise {describe_gain(uneven, even, held.clusters)}"
    choices = choices.because(
        "variance", "trees" if has_trees else "constant", reason, has_noise_trees=has_trees
    )
    # Where the noise rises with the mean, so does the signal, and quiet rows are worth no more.
    means = held.gather(lambda each: each.sums[..., 0].mean(axis=1))
    useful = (even - uneven).mean() * (1 - _squared_correlation(means, logs))
    can_ignore = has_trees and not (
        choices.is_student or recipes.reason_to_be_exact(training, choices)
    )
    if can_ignore and useful < _VERY_UNEVEN:
        reason = "the weights would gain little, and would neglect the rows that are hard to fit"
        return choices.because("rows weighed by their noise", False, reason, weighs_mean=False)
    return choices


def _squared_correlation(first: Floats, second: Floats) -> float:
    covariance = float(np.mean((first - first.mean()) * (second - second.mean())))
    return covariance * covariance / float(first.var() * second.var() or 1)


def _leaf_size(training: Training, choices: Choices, errors: Floats, share: float) -> Choices:
    # Without the three largest, or one exceptional row would pass for a tail.
    usual = errors[np.argsort(np.abs(errors), kind="stable")[:-3]]
    scores = (usual - usual.mean()) / (usual.std() or 1)
    skewness = float(np.mean(scores * scores * scores))
    least = int(
        min(
            _ROWS_PER_SQUARED_SKEWNESS * (skewness * share) ** 2,
            _LARGEST_LEAF_SHARE * len(errors),
        )
    )
    if "min_samples_leaf" in training.changed or least <= training.parameters["min_samples_leaf"]:
        return choices
    reason = f"the errors have a skewness of {skewness:.1f}, and a smaller leaf would chase one row"
    return choices.because("min_samples_leaf", least, reason, least_leaf=least)


def _weighing(training: Training, choices: Choices, misses: Floats, share: float) -> Choices:
    """Weights that follow skewed errors discount the large ones, as the robust probe has done."""
    size = abs(misses.mean()) / (misses.std() or 1)
    bias = size * np.sqrt(min(len(misses), budget.SAMPLE_ROWS))
    if not choices.has_noise_trees or bias < _BIAS or size * share < _LEAST_BIAS:
        return choices
    reason = f"weighing the rows by their noise biased a probe's mean by {bias:.0f} standard errors"
    if training.parameters["sampler"] != "exact":
        return choices.because("rows weighed by their noise", False, reason, weighs_mean=False)
    if training.parameters["variance"] == "auto":
        return choices.because("variance", "constant", reason, has_noise_trees=False)
    return choices


def _arm_weights(training: Training, choices: Choices, misses: Floats) -> Choices:
    """The noise's trees do not see the treatment, yet an effect's error depends on each arm's."""
    arms = np.asarray(training.target.covariate).astype(int)
    counts = np.bincount(arms, minlength=len(choices.arms or []))
    if counts.min() < budget.LEAST_ROWS:
        return choices
    variances = np.bincount(arms, misses**2) / counts
    if not variances.max() > _ARM_VARIANCE_RATIO * variances.min() > 0:
        return choices
    weights = np.mean(misses**2) / variances
    reason = (
        f"a probe's errors have the standard deviations {np.sqrt(variances).round(2).tolist()} by "
        "arm"
    )
    return choices.because("noise by arm", True, reason, arm_weights=weights.tolist())
