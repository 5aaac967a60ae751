"""Columns that are computed from those of X, and follow them in the core's table.

Each has its `sources`, which are positions in X. Only elementwise arithmetic is used, so that a
row's values depend neither on its batch nor on the processor.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._input import Column, Schema
from .._types import Floats

OPERATIONS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide}


def _names(sources: list[int], schema: Schema) -> list[str]:
    """As a formula shows them. One that could be read as arithmetic is quoted."""
    names = (schema.names[source] for source in sources)
    return [name if name.isidentifier() else json.dumps(name, ensure_ascii=False) for name in names]


def _are(kind: type, values: Any, count: int) -> bool:
    return isinstance(values, list) and list(map(type, values)) == [kind] * count


def _is_arithmetic(columns: list[Column], limits: Sequence[float]) -> bool:
    are_numbers = bool(columns) and all(column.kind != "category" for column in columns)
    return are_numbers and _are(float, limits, 2) and limits[0] <= limits[1]


def _n_slots(columns: list[Column]) -> list[int]:
    return [len(column.labels) + 2 if column.kind == "category" else -1 for column in columns]


def _within(values: Floats, limits: Sequence[float]) -> Floats:
    low, high = limits
    return values.clip(low, high)


@dataclass(frozen=True)
class Direction:
    """A weighted sum, in which a missing value counts as its column's centre."""

    kind: ClassVar = "direction"
    sources: list[int]
    weights: list[float]
    centres: list[float]
    #: Its range in training, beyond which it stays level.
    limits: Sequence[float] = (-np.inf, np.inf)

    def terms(self, table: Floats) -> Floats:
        own = table[:, self.sources]
        return np.where(np.isnan(own), self.centres, own) * self.weights

    def values(self, table: Floats) -> Floats:
        # Unlike a sum, this adds in the same order whatever the layout.
        return _within(self.terms(table).cumsum(axis=1)[:, -1], self.limits)

    def derivatives(self, table: Floats) -> Floats:
        return np.tile(self.weights, (len(table), 1))

    def formula(self, schema: Schema) -> str:
        names = _names(self.sources, schema)
        first, *later = zip(self.weights, names, strict=True)
        terms = (f"{'-' if weight < 0 else '+'} {abs(weight)!r} * {name}" for weight, name in later)
        return " ".join([f"{first[0]!r} * {first[1]}", *terms])

    def is_valid(self, columns: list[Column]) -> bool:
        numbers = _are(float, self.weights, len(columns)) and _are(
            float, self.centres, len(columns)
        )
        return numbers and _is_arithmetic(columns, self.limits)


@dataclass(frozen=True)
class Pair:
    """It is missing if either column is, and so is zero over zero."""

    kind: ClassVar = "pair"
    sources: list[int]
    operation: str
    limits: Sequence[float] = (-np.inf, np.inf)

    def values(self, table: Floats) -> Floats:
        # Adding zero gives a zero divisor one sign.
        first, second = (table[:, source] + 0.0 for source in self.sources)
        return _within(OPERATIONS[self.operation](first, second), self.limits)

    def derivatives(self, table: Floats) -> Floats:
        (a, b), one = table[:, self.sources].T, np.ones(len(table))
        rules = {"+": (one, one), "-": (one, -one), "*": (b, a), "/": (1 / b, -a / (b * b))}
        return np.column_stack(rules[self.operation])

    def formula(self, schema: Schema) -> str:
        return f" {self.operation} ".join(_names(self.sources, schema))

    def is_valid(self, columns: list[Column]) -> bool:
        is_known = len(columns) == 2 and self.operation in OPERATIONS
        return is_known and _is_arithmetic(columns, self.limits)


def slots(codes: Floats, n_slots: int) -> NDArray[np.int_]:
    """A category's codes, of which the last two are for an unknown label and a missing one."""
    return np.where(np.isnan(codes), n_slots - 1, codes).astype(int)


@dataclass(frozen=True)
class Count:
    """The training rows that share a row's level."""

    kind: ClassVar = "count"
    sources: list[int]
    #: By slot.
    counts: list[int]

    @cached_property
    def by_slot(self) -> Floats:
        return np.array(self.counts, float)

    def values(self, table: Floats) -> Floats:
        return self.by_slot[slots(table[:, self.sources[0]], len(self.counts))]

    def formula(self, schema: Schema) -> str:
        return f"count({_names(self.sources, schema)[0]})"

    def is_valid(self, columns: list[Column]) -> bool:
        return [len(self.counts)] == _n_slots(columns) and _are(int, self.counts, len(self.counts))


@dataclass(frozen=True)
class Cross:
    """A category whose levels are pairs of levels. Pairs that it does not list share a pool."""

    kind: ClassVar = "cross"
    sources: list[int]
    n_slots: list[int]
    #: The keys of the pairs that rules tell apart, and of those that only have an intercept.
    common: list[int]
    rare: list[int]

    def keys(self, table: Floats) -> NDArray[np.int_]:
        first, second = map(slots, table[:, self.sources].T, self.n_slots)
        return first * self.n_slots[1] + second

    @cached_property
    def lookup(self) -> tuple[NDArray[np.int_], NDArray[np.int_]]:
        """The keys in order, and their codes. No row has the pool's key, which comes first."""
        keys = np.array([*self.common, -1, *self.rare])
        return np.sort(keys), np.argsort(keys)

    def values(self, table: Floats) -> Floats:
        (known, codes), keys = self.lookup, self.keys(table)
        places = np.searchsorted(known, keys, "right") - 1
        return codes[np.where(known[places] == keys, places, 0)].astype(float)

    def formula(self, schema: Schema) -> str:
        return " & ".join(_names(self.sources, schema))

    def is_valid(self, columns: list[Column]) -> bool:
        keys = self.common + self.rare
        return (
            len(columns) == 2
            and _are(int, self.n_slots + keys, 2 + len(set(keys)))
            and self.n_slots == _n_slots(columns)
            and all(0 <= key < math.prod(self.n_slots) for key in keys)
        )

    def labels(self, schema: Schema, keys: list[int]) -> list[str]:
        first, second = (
            [*schema.columns[source].labels, "(unknown)", "(missing)"] for source in self.sources
        )
        return [f"{first[key // len(second)]} & {second[key % len(second)]}" for key in keys]


Derived: TypeAlias = Direction | Pair | Count | Cross
_KINDS: dict[str, Any] = {of.kind: of for of in (Direction, Pair, Count, Cross)}


def extended(table: Floats, derived: Sequence[Derived]) -> Floats:
    """With the derived columns after its own."""
    if not derived:
        return table
    whole = np.empty((len(table), table.shape[1] + len(derived)), order="F")
    whole[:, : table.shape[1]] = table
    with np.errstate(all="ignore"):
        for position, column in enumerate(derived, table.shape[1]):
            whole[:, position] = column.values(whole)
    return whole


def described(derived: Sequence[Derived], schema: Schema) -> list[Column]:
    """As if X had them, under names that it does not have."""
    found, taken = [], set(schema.names)
    for number, of in enumerate(derived, 1):
        name = f"direction {number}" if isinstance(of, Direction) else of.formula(schema)
        while name in taken:
            name += "'"
        taken.add(name)
        if isinstance(of, Cross):
            common, rare = of.labels(schema, of.common), of.labels(schema, of.rare)
            found.append(Column(name, "category", common, True, rare))
        else:
            found.append(Column(name, "number"))
    return found


def encode(column: Derived) -> dict[str, Any]:
    return {"kind": column.kind, **asdict(column)}


def decode(stored: dict[str, Any], schema: Schema) -> Derived:
    """Raises unless it can be computed from the schema's columns."""
    column: Derived = _KINDS[stored["kind"]](**{k: v for k, v in stored.items() if k != "kind"})
    column = replace(column, sources=schema.positions(column.sources, "a derived column"))
    if not column.is_valid([schema.columns[source] for source in column.sources]):
        raise ValueError("derived")
    return column
