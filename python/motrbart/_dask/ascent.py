"""Moves the coefficients that samples gave towards those that all the rows would give.

Each stored forest has balanced the rows of its sample against the prior. So the gradient of those
rows at the start is taken off, and stands in for the prior. The forest also gets its own bootstrap
of the other rows, which keeps the spread between the forests that of a posterior.
"""

from dataclasses import dataclass, field

import numpy as np

from .. import _core
from .._core import Part, Posterior
from .._types import Floats
from .gradients import FIRST_LEVELS, FIRST_TREE, dispersion


class Coordinates:
    """In these, a leaf's slopes are about its centre, and every coefficient has unit curvature."""

    def __init__(self, base: Posterior, sums: Floats) -> None:
        """`sums` are the `first_sums` of all the rows."""
        self.start, kinds, self._intercepts = _core.coefficients(base)
        linear, squares = sums[2:4]
        self.in_first_tree, is_slope = (
            kinds == FIRST_TREE,
            self._intercepts != np.arange(len(kinds)),
        )
        self._centres = is_slope * linear / np.maximum(linear[self._intercepts], 1e-300)
        # A prior as wide as the coefficients of each kind, for those that have few rows.
        variances = np.bincount(kinds, self.start * self.start) / np.bincount(kinds).clip(1)
        # A sample may have shrunk the levels of a category to nothing. The moment estimate from all
        # the rows says how much they still differ. The gradient with random signs is its null.
        excess = (sums[0] * sums[0] - sums[1] * sums[1]) / np.maximum(squares, 1e-300)
        unexplained = np.bincount(kinds, excess) / np.maximum(np.bincount(kinds, squares), 1e-300)
        variances[FIRST_LEVELS:] += unexplained[FIRST_LEVELS:].clip(0)
        ridge = dispersion(sums) / np.maximum(variances, 1e-30)[kinds]
        curvatures = (squares - self._centres * linear).clip(1e-4 * squares) + ridge + 1e-300
        self._scales, self.ridge = 1 / np.sqrt(curvatures), ridge / curvatures

    def values(self, point: Floats) -> Floats:
        changes = point * self._scales
        shifts = np.bincount(self._intercepts, self._centres * changes, len(point))
        return np.asarray(self.start + changes - shifts)

    def gradient(self, sums: Floats) -> Floats:
        return np.asarray((sums - self._centres * sums[self._intercepts]) * self._scales)


@dataclass
class Ascent:
    """L-BFGS without a line search, since each gradient takes a pass over the table. SciPy's has
    one, and its last digits depend on the processor."""

    #: The length of the first step, in units of the gradient.
    scale: float
    _pairs: list[tuple[Floats, Floats, float]] = field(default_factory=list)

    @classmethod
    def of(cls, base: Posterior) -> "Ascent":
        """Every tree would mend the same error, so each starts with its share."""
        return cls(1 / (base.n_trees(Part.Mean) + 1))

    def learn(self, step: Floats, fall: Floats) -> None:
        """`fall` is that of the gradient over the step."""
        if (curvature := _dot(step, fall)) > 0:
            self._pairs.append((step, fall, curvature))
            self.scale = curvature / _dot(fall, fall)

    def step(self, gradient: Floats) -> Floats:
        found, weights = gradient.copy(), []
        for step, fall, curvature in reversed(self._pairs):
            weights.append(_dot(step, found) / curvature)
            found -= weights[-1] * fall
        found *= self.scale
        for (step, fall, curvature), weight in zip(self._pairs, reversed(weights), strict=True):
            found += (weight - _dot(fall, found) / curvature) * step
        return found


def _dot(first: Floats, second: Floats) -> float:
    return float((first * second).sum())
