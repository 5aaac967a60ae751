"""The sums over some rows from which the coefficients of a fitted mean are moved.

A row's gradient is its weight times y less its prediction. That is the gradient of a convex
quasi-likelihood under any of our links, so one formula serves every family.
"""

import copy
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._core import Part, Posterior, Query
from .._fitted import Fitted, Rows, answer
from .._fitting.training import Training
from .._sampling import Runtime
from .._types import Floats, Target
from .sampling import Stretches

#: The predictions that are held at a time, unless that leaves fewer than this many rows.
_CELLS, _LEAST_ROWS = 2**21, 1024
#: The shift of the latent over which a prediction's derivative is taken.
_SHIFT = 0.01
#: The kind of the intercepts of a forest's first tree, of which every row has one.
FIRST_TREE = 0
#: The kinds from this one on are each the intercepts of one column's levels.
FIRST_LEVELS = 3


def weighing_model(fitted: Fitted) -> Posterior | None:
    """The posterior, if its noise weighed the rows of the sample. It must then weigh the rest."""
    choices = fitted.choices
    return fitted.posterior if choices.has_noise_trees and choices.weighs_mean else None


class Encoded(NamedTuple):
    table: Floats
    target: Target
    #: See `Lottery`.
    lots: Floats
    #: In the whole table.
    positions: NDArray[np.int_]

    @classmethod
    def of(cls, rows: Training) -> "Encoded":
        """As rows that are in no member's sample."""
        return cls(
            rows.extended, rows.target, np.full(len(rows.y), np.nan), np.asarray(rows.positions)
        )

    def rows(self, rows: Any) -> "Encoded":
        return Encoded(
            self.table[rows], self.target.rows(rows), self.lots[rows], self.positions[rows]
        )

    def without(self, positions: list[int]) -> "Encoded":
        return self.rows(~np.isin(self.positions, positions)) if positions else self

    def chunks(self, posterior: Posterior) -> Iterator["Encoded"]:
        per_row = int(np.prod(posterior.shape)) * posterior.width(Part.Mean)
        step = max(_LEAST_ROWS, _CELLS // per_row)
        # Dask may deliver an array at an odd address, where the core cannot read it.
        for first in range(0, len(self.table), step):
            yield copy.deepcopy(self.rows(slice(first, first + step)))

    def weighed_by(self, posterior: Posterior | None) -> "Encoded":
        """With each weight divided by the variance that the noise's trees give its row."""
        if posterior is None:
            return self
        weights = self.weights[:, 0, 0] * _core.exp(-2 * self.means(posterior, Part.Noise))
        return self._replace(target=self.target._replace(weights=weights))

    def means(self, posterior: Posterior, part: Part) -> Floats:
        """Of a part that has one output."""
        rows = Rows(np.require(self.table, requirements=["ALIGNED"]))
        return answer(posterior, rows, Query.mean(part), Runtime(1))[:, 0]

    @property
    def weights(self) -> Floats:
        weights = self.target.weights
        return np.ones((1, 1, 1)) if weights is None else weights[:, None, None]

    def predictions(self, posterior: Posterior) -> Floats:
        """By row, stored draw and output."""
        rows = Rows(self.table, given=Target(covariate=self.target.covariate))
        draws = answer(posterior, rows, Query.draws(Part.Response), Runtime(1))
        return draws.reshape(len(draws), -1, draws.shape[-1])

    def gradients(self, predictions: Floats) -> Floats:
        y, width = np.asarray(self.target.values)[:, None, None], predictions.shape[2]
        return np.asarray(
            self.weights * ((y == np.arange(width) if width > 1 else y) - predictions)
        )


def gradient(base: Posterior, values: Floats, rows: Encoded) -> Floats:
    """Of each of the coefficients of `base`, when they have these values."""
    moved, total = _core.with_coefficients(base, values), np.zeros(len(values))
    for chunk in rows.chunks(base):
        total += _core.term_sums(
            base, chunk.table, chunk.gradients(chunk.predictions(moved)), False
        )
    return total


def first_sums(
    base: Posterior, samples: Stretches, seed: int, rows: Encoded, number: int
) -> Floats:
    """By coefficient, the sums with its term of: the gradient; the gradient with a sign for each
    row and draw; the hessian; and the hessian with the term's square. A fifth row starts with the
    sums of the squared gradients and of the hessians.

    `samples` has each draw's. The sign is negative for its rows, and random for the others.
    """
    values, kinds, _ = _core.coefficients(base)
    shifted = _core.with_coefficients(base, values + (kinds == FIRST_TREE) * _SHIFT)
    random = np.random.RandomState(np.array([seed, number, 1], "<u8").view("<u4"))
    totals = np.zeros((5, len(values)))
    for chunk in rows.chunks(base):
        means = chunk.predictions(base)
        if means.shape[2] > 1:
            hessians = chunk.weights * means * (1 - means)
        else:
            hessians = chunk.weights * ((chunk.predictions(shifted) - means) / _SHIFT).clip(0)
        gradients = chunk.gradients(means)
        signs = 2 * random.randint(2, size=(*means.shape[:2], 1), dtype=np.int8) - 1
        signs[samples.hold(chunk.lots)] = -1
        for row, of in enumerate([gradients, gradients * signs, hessians, hessians]):
            totals[row] += _core.term_sums(base, chunk.table, of, row == 3)
        totals[4, :2] += (gradients * gradients).sum(), hessians.sum()
    return totals


def dispersion(sums: Floats) -> float:
    """The variance of a row's gradient over its hessian, from `first_sums`."""
    return float(sums[4, 0] / max(sums[4, 1], 1e-300))
