"""Choices between whole models, by WAIC."""

from dataclasses import replace

import numpy as np

from ...._fitted import Choices
from ...._types import Floats
from ..training import Training
from . import thresholds
from .runs import describe_gain, pilot_waic, waic, winsorised_sample

#: A pilot of the usual length has not yet fitted an outcome that is hard to fit.
_ARMS_RUN = {"n_burn": 400, "n_draws": 100, "thin": 4, "splits": "hard"}


def arms(training: Training, choices: Choices) -> Choices:
    """Whether the arms' outcomes are better learned together or apart. The model holds both, but a
    chain that has put a pattern into the wrong forest cannot move it."""
    is_open = not training.changed & {"n_trees", "n_effect_trees", "effect_features"}
    if choices.arms is None or not is_open or len(training.y) < thresholds.LEAST_ROWS:
        return choices
    # Under normal errors, a few rows would decide.
    sample, scores = winsorised_sample(training), []
    for is_apart in (False, True):
        option = replace(
            choices, is_student=choices.likelihood == "continuous", has_arms_apart=is_apart
        )
        scores.append(waic(sample.run_briefly(option, 2, **_ARMS_RUN), sample, option))
    is_apart = scores[1] - scores[0] > thresholds.LEAST_GAIN
    value = "apart, with n_trees for each and one shared tree" if is_apart else "together"
    return choices.because(
        "arms",
        value,
        f"learning them apart {describe_gain(scores[1] - scores[0])}",
        has_arms_apart=is_apart,
    )


def times(training: Training, choices: Choices) -> Choices:
    """For censored times: whole periods, the exponent, a cure, and then the kind of variance."""
    lower, upper = training.y, np.asarray(training.target.upper)
    if period := _period(lower, upper):
        reason = (
            "many events tie on its multiples, so each is taken to fall in the period that ends "
            "there"
        )
        choices = choices.because("period", f"{period:g}", reason, period=period)
    sample, variance = training.sampled(thresholds.MOST_ROWS), training.parameters["variance"]
    score, choices = _best_power(sample, replace(choices, has_noise_trees=variance == "trees"))
    if training.target.covariate is not None:
        return choices.because("variance", "constant", "delayed entry takes no other")
    if _may_be_cured(lower, upper):
        cured_score, cured = _best_power(sample, replace(choices, has_hurdle=True))
        reason = f"letting the event never come {describe_gain(cured_score - score)}"
        if cured_score - score > thresholds.LEAST_GAIN:
            score, choices = cured_score, cured
        choices = choices.because("cured fraction", choices.has_hurdle, reason)
    if variance != "auto":
        return choices
    # A low exponent may have won only by evening out the noise, which trees can do instead.
    first = choices.power or 0.0
    for power in np.arange(first, 1.01, 0.25).tolist():
        uneven = _with_power(replace(choices, has_noise_trees=True), power)
        if (found := pilot_waic(sample, uneven)) > score:
            score, choices = found, uneven
        elif power > first:
            break
    return choices.because(
        "variance",
        "trees" if choices.has_noise_trees else "constant",
        "its pilot has the best WAIC",
    )


def _with_power(choices: Choices, power: float) -> Choices:
    return choices.because("power", power, "its pilot has the best WAIC", power=power)


def _best_power(sample: Training, choices: Choices) -> tuple[float, Choices]:
    options = [_with_power(choices, power) for power in thresholds.TIME_POWERS]
    scores = [pilot_waic(sample, option) for option in options]
    return max(scores), options[int(np.argmax(scores))]


def _period(lower: Floats, upper: Floats) -> float | None:
    events, counts = np.unique(lower[lower == upper], return_counts=True)
    if counts.sum() < thresholds.LEAST_ROWS or counts.max() < thresholds.TIED_EVENTS * counts.sum():
        return None
    period = float(np.diff(events, prepend=0).min())
    periods = events / period
    return period if len(events) > 1 and np.abs(periods - periods.round()).max() < 1e-6 else None


def _may_be_cured(lower: Floats, upper: Floats) -> bool:
    """Whether many rows were still waiting after nearly all the events had come."""
    late = np.quantile(upper[np.isfinite(upper)], 0.9)
    n_waiting = np.sum(np.isinf(upper) & (lower > late))
    return bool(n_waiting >= max(thresholds.LEAST_ROWS, thresholds.LEAST_GATED_SHARE * len(lower)))
