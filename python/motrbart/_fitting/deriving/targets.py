"""The forms of y from which levels and words are scored, whatever the family."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from ..._fitted import Choices
from ..._types import Floats
from ..folds import Numbers
from ..training import Training

#: Of many classes, the commonest stand for all.
_MOST_CLASSES = 6
#: A column is kept from this many standard errors. Many are tried, so it is more than usual.
LEAST_Z_SCORE = 3.0


@dataclass(frozen=True)
class Targets:
    #: By output and row, with a mean of zero and a variance of one.
    values: Floats
    outputs: list[int]
    #: By row, its place in a random order. Copies share theirs.
    places: Numbers

    @cached_property
    def order(self) -> Numbers:
        """The rows by their places."""
        return np.argsort(self.places, kind="stable")

    @classmethod
    def of(cls, training: Training, choices: Choices) -> Self:
        y, given = training.y, np.asarray(training.target.covariate)
        if training.n_latents > 1:
            outputs, values = _indicators(y)
        elif training.is_censored:
            outputs, values = (
                [0],
                _log_rank_scores(y, np.isfinite(np.asarray(training.target.upper)))[None],
            )
        else:
            outputs, values = [0], _normal_scores(y / given if choices.has_exposure else y)[None]
        if choices.n_propensities:
            # Words that predict the treatment are the ones that confound its effect.
            more = (
                _indicators(given)[1]
                if choices.has_many_arms
                else _normal_scores(given * choices.unit)[None]
            )
            outputs, values = list(range(1 + len(more))), np.vstack([values, more])
        values = values - values.mean(axis=1, keepdims=True)
        originals = slice(None) if training.originals is None else training.originals
        places = np.random.RandomState(1).permutation(len(y))[originals]
        return cls(values / values.std(axis=1, keepdims=True).clip(1e-9), outputs, places)


def _indicators(classes: Floats) -> tuple[list[int], Floats]:
    counts = np.bincount(classes.astype(int))
    kept = np.sort(np.argsort(-counts, kind="stable")[:_MOST_CLASSES])
    return kept.tolist(), (classes == kept[:, None]).astype(float)


def _normal_scores(y: Floats) -> Floats:
    """They are near y where it is normal, and near its logarithm where it is lognormal. SciPy's
    last digits must not matter."""
    return np.asarray(ndtri((rankdata(y) - 0.5) / len(y)).round(6))


def _log_rank_scores(times: Floats, has_event: Floats) -> Floats:
    """The Nelson–Aalen hazard up to each time, less its event."""
    _, places, counts = np.unique(times, return_inverse=True, return_counts=True)
    hazards = np.bincount(places, has_event) / counts[::-1].cumsum()[::-1]
    return np.asarray(hazards.cumsum()[places] - has_event)


def partial_out(values: Floats, column: Floats) -> Floats:
    """The residuals of each output's regression on that of the `column`."""
    squares = (column * column).sum(axis=1, keepdims=True)
    return np.asarray(
        values - column * (values * column).sum(axis=1, keepdims=True) / (squares + 1e-9)
    )


def z_score(column: Floats, residuals: Floats) -> float:
    """The robust score test of a column x against residuals r: Σxr / √Σ(xr)²."""
    products = (column * residuals).sum(axis=0)
    return float(products.sum()) / math.sqrt((products * products).sum() + 1e-9)
