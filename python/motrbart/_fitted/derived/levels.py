"""What is known of each level of a category, or of each pair of levels of two."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ..._input import Column, Schema
from ..._input.words import Texts
from ..._types import Floats
from .base import Derived, are, for_each_output, is_array, n_slots, slots


def keys_of(table: Floats, sources: list[int], counts: list[int]) -> NDArray[np.int_]:
    """One number for each combination of the sources' slots."""
    keys = slots(table[:, sources[0]], counts[0])
    return keys * counts[1] + slots(table[:, sources[1]], counts[1]) if sources[1:] else keys


@dataclass(frozen=True, eq=False)
class _OfLevels(Derived):
    n_slots: list[int]

    def keys(self, table: Floats) -> NDArray[np.int_]:
        return keys_of(table, self.sources, self.n_slots)

    def subject(self, schema: Schema) -> str:
        return " & ".join(self.names_of_sources(schema))


@dataclass(frozen=True, eq=False)
class Levels(_OfLevels):
    """The shrunken mean of each output among the training rows of a level, and their count."""

    kind: ClassVar = "levels"
    is_from_y: ClassVar = True
    outputs: list[int]
    #: The keys of the levels in order, after −1, which stands for every other.
    known: NDArray[Any]
    #: By known key: the means, and then the count.
    statistics: NDArray[Any]

    @property
    def width(self) -> int:
        return len(self.outputs) + 1

    def values(self, table: Floats, texts: Texts) -> Floats:
        keys = self.keys(table)
        places = np.searchsorted(self.known, keys, "right") - 1
        return np.asarray(self.statistics[places * (self.known[places] == keys)])

    def formulas(self, schema: Schema) -> list[str]:
        subject = self.subject(schema)
        return [*for_each_output(f"mean({subject})", self.outputs), f"count({subject})"]

    def is_valid(self, columns: list[Column]) -> bool:
        return (
            len(columns) in (1, 2)
            and are(int, self.n_slots + self.outputs, len(columns) + len(self.outputs))
            and self.n_slots == n_slots(columns)
            and min(self.n_slots) > 0
            and is_array(self.known, "<i8", len(self.known))
            and is_array(self.statistics, "<f4", len(self.known), self.width)
            and bool(self.known[0] == -1 and (np.diff(self.known) > 0).all())
        )


@dataclass(frozen=True, eq=False)
class Cross(_OfLevels):
    """A category whose levels are pairs of levels. Only models of format version 4 have it."""

    kind: ClassVar = "cross"
    #: The keys of the pairs that rules tell apart, and of those that only have an intercept.
    common: list[int]
    rare: list[int]

    @cached_property
    def lookup(self) -> tuple[NDArray[np.int_], NDArray[np.int_]]:
        """The keys in order, and their codes. No row has the pool's key, which comes first."""
        keys = np.array([*self.common, -1, *self.rare])
        return np.sort(keys), np.argsort(keys)

    def values(self, table: Floats, texts: Texts) -> Floats:
        (known, codes), keys = self.lookup, self.keys(table)
        places = np.searchsorted(known, keys, "right") - 1
        return codes[np.where(known[places] == keys, places, 0)].astype(float)

    def formulas(self, schema: Schema) -> list[str]:
        return [self.subject(schema)]

    def is_valid(self, columns: list[Column]) -> bool:
        keys = self.common + self.rare
        return (
            len(columns) == 2
            and are(int, self.n_slots + keys, 2 + len(set(keys)))
            and self.n_slots == n_slots(columns)
            and all(0 <= key < math.prod(self.n_slots) for key in keys)
        )

    def labels(self, schema: Schema, keys: list[int]) -> list[str]:
        first, second = (
            [*schema.columns[source].labels, "(unknown)", "(missing)"] for source in self.sources
        )
        return [f"{first[key // len(second)]} & {second[key % len(second)]}" for key in keys]
