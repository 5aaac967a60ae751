"""Sums, differences, products and ratios of numbers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..._input import Column, Schema
from ..._input.words import Texts
from ..._types import Floats
from .base import Derived, are

OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}


def _is_arithmetic(columns: list[Column], limits: Sequence[float]) -> bool:
    are_numbers = bool(columns) and all(column.kind != "category" for column in columns)
    return are_numbers and are(float, limits, 2) and limits[0] <= limits[1]


def _within(values: Floats, limits: Sequence[float]) -> Floats:
    low, high = limits
    return values.clip(low, high)


@dataclass(frozen=True, eq=False)
class Direction(Derived):
    """A weighted sum, in which a missing value counts as its column's centre."""

    kind: ClassVar = "direction"
    is_optional: ClassVar = True
    weights: list[float]
    centres: list[float]
    #: Its range in training, beyond which it stays level.
    limits: Sequence[float] = (-np.inf, np.inf)

    def terms(self, table: Floats) -> Floats:
        own = table[:, self.sources]
        return np.where(np.isnan(own), self.centres, own) * self.weights

    def values(self, table: Floats, texts: Texts) -> Floats:
        # Unlike a sum, this adds in the same order whatever the layout.
        return _within(self.terms(table).cumsum(axis=1)[:, -1], self.limits)

    def derivatives(self, table: Floats) -> Floats:
        return np.tile(self.weights, (len(table), 1))

    def formulas(self, schema: Schema) -> list[str]:
        names = self.names_of_sources(schema)
        first, *later = zip(self.weights, names, strict=True)
        terms = (f"{'-' if weight < 0 else '+'} {abs(weight)!r} * {name}" for weight, name in later)
        return [" ".join([f"{first[0]!r} * {first[1]}", *terms])]

    def is_valid(self, columns: list[Column]) -> bool:
        numbers = are(float, self.weights, len(columns)) and are(float, self.centres, len(columns))
        return numbers and _is_arithmetic(columns, self.limits)


@dataclass(frozen=True, eq=False)
class Pair(Derived):
    """It is missing if either column is, and so is zero over zero."""

    kind: ClassVar[str] = "pair"
    is_optional: ClassVar[bool] = True
    operation: str
    limits: Sequence[float] = (-np.inf, np.inf)

    def values(self, table: Floats, texts: Texts) -> Floats:
        # Adding zero gives a zero divisor one sign.
        first, second = (table[:, source] + 0.0 for source in self.sources)
        return _within(OPERATIONS[self.operation](first, second), self.limits)

    def derivatives(self, table: Floats) -> Floats:
        (a, b), one = table[:, self.sources].T, np.ones(len(table))
        rules = {"+": (one, one), "-": (one, -one), "*": (b, a), "/": (1 / b, -a / (b * b))}
        return np.column_stack(rules[self.operation])

    def formulas(self, schema: Schema) -> list[str]:
        return [f" {self.operation} ".join(self.names_of_sources(schema))]

    def is_valid(self, columns: list[Column]) -> bool:
        is_known = len(columns) == 2 and self.operation in OPERATIONS
        return is_known and _is_arithmetic(columns, self.limits)


@dataclass(frozen=True, eq=False)
class Wait(Pair):
    """The time between two dates."""

    kind: ClassVar = "wait"
    is_optional: ClassVar = False
