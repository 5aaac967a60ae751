"""The mean of a Gaussian process, as a sum of waves."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._input import Column, Schema
from ..._input.words import Texts
from ..._types import Floats
from .base import Derived, are, is_array

#: As in src/smooth/basis.rs.
N_WAVES, FARTHEST = 128, 1e6
#: The orders of the columns over which Shapley values are averaged, each with its reverse.
_N_ORDERS = 8
#: Of a central difference, in standard deviations.
_STEP = 1e-4


@dataclass(frozen=True, eq=False)
class Smooth(Derived):
    """It is in the units of the mean's forest, less a constant."""

    kind: ClassVar = "smooth"
    limits: ClassVar = (-np.inf, np.inf)
    #: By source, the mean and the standard deviation of a number, or nothing for a category.
    scales: list[list[float] | None]
    #: By source, its rows of `frequencies`: one for a number, and one for each level of a category.
    counts: list[int]
    frequencies: NDArray[np.float32]
    #: Those of the waves' cosines, and then of their sines.
    weights: Floats
    #: As shares of the variance of y: the noise, and the error at a held-out row.
    variances: list[float]

    @classmethod
    def among(cls, derived: Sequence[Derived]) -> Self | None:
        return next((of for of in derived if isinstance(of, cls)), None)

    @property
    def axes(self) -> list[tuple[int, list[float] | None, NDArray[Any]]]:
        own = np.split(self.frequencies.ravel(), N_WAVES * np.cumsum(self.counts[:-1], dtype=int))
        return list(zip(self.sources, self.scales, own, strict=True))

    def values(self, table: Floats, texts: Texts) -> Floats:
        return _core.waves(self.axes, table, self.weights)

    def derivatives(self, table: Floats) -> Floats:
        found = np.zeros((len(table), len(self.sources)))
        for place, (source, scale, _) in enumerate(self.axes):
            if scale:
                step = _STEP * scale[1] * (np.arange(table.shape[1]) == source)
                change = self.values(table + step, {}) - self.values(table - step, {})
                found[:, place] = change / (2 * step[source])
        return found

    def shapley_values(self, table: Floats, background: Floats) -> Floats:
        """By row and source. Phases add, so the background's part of each wave is averaged once."""
        axes, random = self.axes, np.random.RandomState(0)
        found, (a, b) = np.zeros((len(table), len(axes))), self.weights.reshape(2, -1)

        def value(own: Any, others: Any) -> Floats:
            waves = _core.waves([axes[i] for i in others], background)
            cos, sin = waves.reshape(-1, 2, N_WAVES).mean(axis=0)
            weights = np.concatenate([a * cos + b * sin, b * cos - a * sin])
            return _core.waves([axes[i] for i in own], table, weights)

        for forward in [random.permutation(len(axes)) for _ in range(_N_ORDERS)]:
            for order in (forward, forward[::-1]):
                values = [value(order[:end], order[end:]) for end in range(len(axes) + 1)]
                found[:, order] += np.diff(values, axis=0).T
        return found / (2 * _N_ORDERS)

    def formulas(self, schema: Schema) -> list[str]:
        return [f"smooth({', '.join(self.names_of_sources(schema))})"]

    def is_valid(self, columns: list[Column]) -> bool:
        counts = [len(of.labels) if of.kind == "category" else 1 for of in columns]
        return (
            self.counts == counts
            and is_array(self.frequencies, "<f4", sum(counts), N_WAVES)
            and is_array(self.weights, "<f8", 2 * N_WAVES)
            and are(float, self.variances, 2)
            and all(
                scale is None if column.kind == "category" else are(float, scale, 2)
                for column, scale in zip(columns, self.scales, strict=True)
            )
        )
