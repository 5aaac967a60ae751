"""What the pilots share: a sample of the rows, a short run, and measures of fit."""

from dataclasses import replace
from typing import Any

import numpy as np

from .... import _core
from ...._core import Posterior, Query
from ...._fitted import Choices
from ...._types import Floats
from ..training import Training, as_modelled
from . import thresholds

_MAX_TREES = 25
_RUN = {"n_burn": 240, "n_draws": 30, "thin": 4, "splits": "hard"}


def winsorised_sample(training: Training) -> Training:
    sample = training.sampled(thresholds.MOST_ROWS)
    low, high = np.quantile(sample.y, [0.05, 0.95])
    margin = thresholds.WINSORISING_RANGES * (high - low) or np.inf
    return replace(
        sample, target=sample.target._replace(values=sample.y.clip(low - margin, high + margin))
    )


def run(sample: Training, choices: Choices, stream: int, **overrides: Any) -> Posterior:
    return sample.run_briefly(
        choices, stream, n_trees=min(sample.parameters["n_trees"], _MAX_TREES), **_RUN, **overrides
    )


def root_weights(training: Training, choices: Choices) -> Floats:
    weights = as_modelled(training.target, choices).weights
    return np.ones(len(training.y)) if weights is None else np.sqrt(weights)


def waic(posterior: Posterior, sample: Training, choices: Choices) -> float:
    """An estimate of the log density of new rows, so more is better."""
    logs = sample.ask(posterior, choices, Query.log_density_draws())
    return float(sample.ask(posterior, choices, Query.log_density()).sum() - logs.var(axis=1).sum())


def pilot_waic(sample: Training, option: Choices, **overrides: Any) -> float:
    return waic(run(sample, option, 2, **overrides), sample, option)


def describe_gain(gain: float) -> str:
    return f"changes a pilot's WAIC by {gain:+.0f}, and must gain {thresholds.LEAST_GAIN:.0f}"


def student_fit(errors: Floats, df: float) -> Floats:
    """Each column's log-likelihood under a t with its best scale, but for a constant."""
    squares = errors**2 + 1e-300
    variance = np.median(squares, axis=0)
    for _ in range(12):
        variance = np.mean((df + 1) * squares / (df + squares / variance), axis=0)
    logs = _core.log(variance) + (df + 1) * _core.log(1 + squares / (df * variance))
    return np.asarray(-0.5 * logs.sum(axis=0))
