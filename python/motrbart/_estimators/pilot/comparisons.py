"""Choices between whole models, by WAIC."""

from dataclasses import replace
from operator import itemgetter

import numpy as np
from scipy.special import logsumexp

from ..._core import Posterior, Query
from ..._fitted import Choices
from ..training import Training
from .runs import MIN_ROWS, answers, run, sampled, winsorised_sample

_BASELINE_POWERS = [0.0, 0.25, 0.5, 1.0]
#: A pilot of the usual length has not yet fitted an outcome that is hard to fit.
_ARMS_RUN = {"n_burn": 400, "n_draws": 100, "thin": 4, "splits": "hard"}
#: In WAIC. Less is within the pilots' own noise, and a shared μ guards better against confounding.
_LEAST_GAIN_APART = 20.0


def _waic(posterior: Posterior, sample: Training) -> float:
    """An estimate of the log density of new rows, so more is better."""
    logs = answers(posterior, sample, Query.log_density_draws())
    return float(np.sum(logsumexp(logs, axis=1) - logs.var(axis=1)))


def arms(training: Training, choices: Choices) -> Choices:
    """Whether two arms' outcomes are better learned together or apart. The model holds both, but a
    chain that has put a pattern into the wrong forest cannot move it."""
    if len(training.y) < MIN_ROWS:
        return choices
    # Under normal errors, a few rows would decide.
    sample = winsorised_sample(training)
    robust = replace(choices, is_student=choices.likelihood == "continuous")
    together, apart = (
        _waic(sample.run_briefly(replace(robust, has_arms_apart=option), 2, **_ARMS_RUN), sample)
        for option in (False, True)
    )
    return replace(choices, has_arms_apart=apart > together + _LEAST_GAIN_APART)


def baseline(training: Training, choices: Choices) -> Choices:
    """For censored times: the exponent, and then the kind of variance, with the best WAIC."""
    sample, variance = sampled(training), training.parameters["variance"]

    def scored(power: float, has_noise_trees: bool) -> tuple[float, Choices]:
        option = replace(choices, power=power, has_noise_trees=has_noise_trees)
        return _waic(run(sample, option, 2), sample), option

    best = max((scored(p, variance == "trees") for p in _BASELINE_POWERS), key=itemgetter(0))
    if variance != "auto":
        return best[1]
    # A low exponent may have won only by evening out the noise, which trees can do instead.
    first = best[1].power or 0.0
    for power in np.arange(first, 1.01, 0.25).tolist():
        if (uneven := scored(power, True))[0] > best[0]:
            best = uneven
        elif power > first:
            break
    return best[1]
