"""One check for every family: does the fitted distribution agree with held-out rows?

Each row is put on the scale of a standard normal through its own fitted CDF. Where y is a count,
a class or censored, it covers an interval there, and stands for its moments over that interval.
Under a right model these scores have mean 0 and mean square 1 in every slice of the rows.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from .._types import Floats

#: A disagreement is plain if it is this many standard errors, which no slice reaches by chance,
_SURE = 5.5
#: and if it matters: a mean this far from zero, or a mean square outside these bounds.
_SHIFT = 0.35
_SQUARES = (0.55, 1.7)
#: Or a total that is off by this share.
_TOTAL = 0.05
_LEAST_SLICE = 50
_LARGEST_SCORE = 3.5
_N_SLICES = 5


class Misfit(NamedTuple):
    #: One of "high", "low", "wide" and "narrow": what the fitted distribution is there.
    fault: str
    #: The name of what the rows were sliced by, or None for all of them.
    variable: str | None
    range: tuple[float, float]
    #: In standard errors.
    strength: float


def normal_scores(below: Floats, up_to: Floats) -> tuple[Floats, Floats]:
    """The mean and mean square of a standard normal whose CDF lies between these two."""
    low, high = (ndtri(np.clip(chance, 1e-12, 1 - 1e-12)) for chance in (below, up_to))
    at_low, at_high = (np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi) for z in (low, high))
    mass, middle = np.maximum(up_to - below, 1e-300), (low + high) / 2
    is_point = mass < 1e-6
    mean = np.where(is_point, middle, (at_low - at_high) / mass)
    square = np.where(is_point, middle**2, 1 + (low * at_low - high * at_high) / mass)
    return mean.clip(-_LARGEST_SCORE, _LARGEST_SCORE), square.clip(0, _LARGEST_SCORE**2)


def _slices(values: Floats) -> Iterator[NDArray[np.bool_]]:
    """A few ranges of about equal size, or each value if there are few."""
    observed = values[~np.isnan(values)]
    ends = np.unique(observed)
    if len(ends) > 2 * _N_SLICES:
        ends = np.unique(np.quantile(observed, np.linspace(0, 1, _N_SLICES + 1)[1:]))
    places = np.searchsorted(ends, values)
    yield from (places == place for place in range(len(ends)))


def overall(scores: tuple[Floats, Floats], faults: set[str]) -> Misfit | None:
    verdict = _judge(*scores, faults)
    return verdict and Misfit(verdict[0], None, (0, 0), verdict[1])


def in_slices(
    scores: tuple[Floats, Floats], variables: dict[str, Floats], faults: set[str]
) -> Misfit | None:
    """The plainest of these `faults` in any slice of one of the `variables`."""
    found = []
    for name, values in variables.items():
        for rows in _slices(values):
            if verdict := _judge(scores[0][rows], scores[1][rows], faults):
                span = values[rows].min(), values[rows].max()
                found.append(Misfit(verdict[0], name, span, verdict[1]))
    return max(found, key=lambda misfit: misfit.strength, default=None)


def _judge(means: Floats, squares: Floats, faults: set[str]) -> tuple[str, float] | None:
    if len(means) < _LEAST_SLICE:
        return None
    shift, square, root = means.mean(), squares.mean(), np.sqrt(len(means))
    # Under a right model, a score's variance is at most 1 and its square's at most 2.
    stretch = abs(np.log(max(square, 1e-9))) * root / np.sqrt(2)
    verdicts = [
        ("low", shift > _SHIFT, shift * root),
        ("high", shift < -_SHIFT, -shift * root),
        ("wide", square < _SQUARES[0], stretch),
        ("narrow", square > _SQUARES[1], stretch),
    ]
    plain = [(fault, size) for fault, matters, size in verdicts if matters and size > _SURE]
    return next(((fault, size) for fault, size in plain if fault in faults), None)


def share_of_total(predicted: Floats, y: Floats) -> float | None:
    """The predictions' total over that of y, if they plainly differ."""
    error, size = predicted - y, np.abs(y).sum()
    is_sure = abs(error.sum()) > 0.7 * _SURE * error.std() * np.sqrt(len(y))
    return (
        float(predicted.sum() / y.sum()) if is_sure and abs(error.sum()) > _TOTAL * size else None
    )
