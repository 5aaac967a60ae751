"""What the pilots share: a sample of the rows, a short run, and a robust measure of fit."""

from dataclasses import replace

import numpy as np

from ..._core import Posterior, Query
from ..._fitted import Choices, Rows, answer
from ..._sampling import Runtime
from ..._types import Floats
from ..training import Training
from .gross_errors import winsorised

_MAX_ROWS = 5000
_MAX_TREES = 25
_RUN = {"n_burn": 240, "n_draws": 30, "thin": 4, "splits": "hard"}
#: With fewer rows, the noise is taken to be constant and normal.
MIN_ROWS = 40


def sampled(training: Training) -> Training:
    n_rows = len(training.y)
    if n_rows <= _MAX_ROWS:
        return training
    # At random, since an even stride could fall in step with a pattern in the rows.
    return training.rows(np.sort(np.random.RandomState(0).permutation(n_rows)[:_MAX_ROWS]))


def winsorised_sample(training: Training) -> Training:
    sample = sampled(training)
    return replace(sample, target=sample.target._replace(values=winsorised(sample.y)))


def run(sample: Training, choices: Choices, stream: int) -> Posterior:
    return sample.run_briefly(
        choices, stream, n_trees=min(sample.parameters["n_trees"], _MAX_TREES), **_RUN
    )


def answers(posterior: Posterior, training: Training, query: Query) -> Floats:
    """By row and then by draw, if there are draws."""
    rows = Rows(training.table, given=training.target)
    return answer(posterior, rows, query, Runtime(training.parameters["n_jobs"])).reshape(
        len(training.y), -1
    )


def root_weights(training: Training) -> Floats:
    return (
        np.ones(len(training.y))
        if training.target.weights is None
        else np.sqrt(training.target.weights)
    )


def student_fit(errors: Floats, df: float) -> Floats:
    """Each column's log-likelihood under a t with its best scale, but for a constant."""
    squares = errors**2 + 1e-300
    variance = np.median(squares, axis=0)
    for _ in range(12):
        variance = np.mean((df + 1) * squares / (df + squares / variance), axis=0)
    return np.asarray(
        -0.5 * np.sum(np.log(variance) + (df + 1) * np.log1p(squares / (df * variance)), axis=0)
    )
