"""Choices between whole likelihoods. A richer one must clearly lower the held-out loss."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._fitted import Choices
from ..._types import Floats
from .. import budget
from ..folds import Numbers, describe_gain, is_clearly_lower
from ..training import Training
from .probe import Probe, sample_of, winsorised_sample

#: A density needs more draws than a mean does.
_RUN = {"n_draws": 30, "thin": 4}
#: A probe of the usual length has not yet fitted an outcome that is hard to fit.
_ARMS_BURN = 300
#: Times are taken to count whole periods if one value holds this share of the events. Below it, a
#: period is short beside the spread of the times.
_TIED_EVENTS = 0.05
#: A cure, or extra zeros, is tried only if this share of the rows could be that.
_LEAST_GATED_SHARE = 0.1
#: The exponents that are tried for a censored time.
_TIME_POWERS = (0.0, 0.25, 0.5, 1.0)


class _Option(NamedTuple):
    choices: Choices
    losses: Floats
    clusters: Numbers

    @classmethod
    def of(cls, sample: Training, choices: Choices, **overrides: Any) -> "_Option":
        held = Probe.run(sample, choices, **_RUN | overrides).held
        return cls(choices, held.losses(), held.clusters)

    def beats(self, other: "_Option") -> tuple[bool, str]:
        figures = self.losses, other.losses, self.clusters
        return is_clearly_lower(*figures), describe_gain(*figures)


def arms(training: Training, choices: Choices) -> Choices:
    """Whether the arms' outcomes are better learned together or apart. The model holds both, but a
    chain that has put a pattern into the wrong forest cannot move it."""
    is_open = not training.changed & {"n_trees", "n_effect_trees", "effect_features"}
    if choices.arms is None or not is_open or len(training.y) < budget.LEAST_ROWS:
        return choices
    # Under normal errors, a few rows would decide.
    sample, n_trees = winsorised_sample(training), training.parameters["n_trees"]
    robust = replace(choices, is_student=choices.likelihood == "continuous")
    together, apart = (
        _Option.of(
            sample, replace(robust, has_arms_apart=is_apart), n_trees=n_trees, n_burn=_ARMS_BURN
        )
        for is_apart in (False, True)
    )
    is_apart, gain = apart.beats(together)
    value = "apart, with n_trees for each and one shared tree" if is_apart else "together"
    return choices.because("arms", value, f"learning them apart {gain}", has_arms_apart=is_apart)


def extra_zeros(training: Training, choices: Choices) -> Choices:
    sample = sample_of(training)
    n_zeros = np.sum(sample.y == 0)
    if n_zeros < _LEAST_GATED_SHARE * len(sample.y) or len(sample.y) - n_zeros < budget.LEAST_ROWS:
        return choices
    inflated = _Option.of(sample, replace(choices, has_hurdle=True))
    is_inflated, gain = inflated.beats(_Option.of(sample, choices))
    return choices.because(
        "extra zeros", is_inflated, f"allowing them {gain}", has_hurdle=is_inflated
    )


def times(training: Training, choices: Choices) -> Choices:
    """For censored times: whole periods, the exponent, a cure, and then the kind of variance."""
    lower, upper = training.y, np.asarray(training.target.upper)
    if period := _period(lower, upper):
        reason = "many events tie on its multiples, so each falls in the period that ends there"
        choices = choices.because("period", f"{period:g}", reason, period=period)
    sample, variance = sample_of(training), training.parameters["variance"]
    choices = replace(choices, has_noise_trees=variance == "trees")
    if len(sample.y) < budget.LEAST_ROWS:
        return choices.because("power", 0.0, "there is too little to learn it from", power=0.0)
    best = _best_power(sample, choices, _TIME_POWERS)
    if training.target.covariate is not None:
        return best.choices.because("variance", "constant", "delayed entry takes no other")
    if _may_be_cured(lower, upper):
        cured = _best_power(sample, replace(choices, has_hurdle=True), _TIME_POWERS)
        is_cured, gain = cured.beats(best)
        best = cured if is_cured else best
        reason = f"letting the event never come {gain}"
        best = best._replace(choices=best.choices.because("cured fraction", is_cured, reason))
    if variance != "auto":
        return best.choices
    # A low exponent may have won only by evening out the noise, which trees can do instead.
    higher = tuple(power for power in _TIME_POWERS if power >= (best.choices.power or 0))
    uneven = _best_power(sample, replace(best.choices, has_noise_trees=True), higher)
    # The noise's trees also mend the shape of the times, and cost little where they are not needed.
    has_trees, gain = uneven.losses.mean() < best.losses.mean(), uneven.beats(best)[1]
    return (uneven if has_trees else best).choices.because(
        "variance", "trees" if has_trees else "constant", f"a forest for the noise {gain}"
    )


def _best_power(sample: Training, choices: Choices, powers: tuple[float, ...]) -> _Option:
    reason = "it gives held-out rows the lowest log loss"
    options = (_Option.of(sample, choices.because("power", p, reason, power=p)) for p in powers)
    return min(options, key=lambda option: option.losses.mean())


def _period(lower: Floats, upper: Floats) -> float | None:
    events, counts = np.unique(lower[lower == upper], return_counts=True)
    if counts.sum() < budget.LEAST_ROWS or counts.max() < _TIED_EVENTS * counts.sum():
        return None
    period = float(np.diff(events, prepend=0).min())
    periods = events / period
    return period if len(events) > 1 and np.abs(periods - periods.round()).max() < 1e-6 else None


def _may_be_cured(lower: Floats, upper: Floats) -> bool:
    """Whether many rows were still waiting after nearly all the events had come."""
    late = np.quantile(upper[np.isfinite(upper)], 0.9)
    n_waiting = np.sum(np.isinf(upper) & (lower > late))
    return bool(n_waiting >= max(budget.LEAST_ROWS, _LEAST_GATED_SHARE * len(lower)))
