"""What is read in the labels of a text column: their words, or numbers with a unit."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ..._core import Lexicon
from ..._input import Column, Schema, quantities, words
from ..._input.words import Texts
from ..._types import Floats
from .base import Derived, are, for_each_output, is_array, n_slots, slots


@dataclass(frozen=True, eq=False)
class _OfText(Derived):
    #: The values of the known labels. A new label is read as it comes.
    by_slot: NDArray[Any]

    @abstractmethod
    def read(self, texts: list[str]) -> Floats:
        """By text and column."""

    def values(self, table: Floats, texts: Texts) -> Floats:
        codes = table[:, self.sources[0]]
        found, fractions = self.by_slot[slots(codes, len(self.by_slot))], codes % 1
        if (is_new := fractions > 0).any():
            places: dict[float, int] = {}
            picks = [places.setdefault(of, len(places)) for of in fractions[is_new].tolist()]
            found[is_new] = self.read([texts.get(of, "") for of in places])[picks]
        return np.asarray(found)

    def is_valid(self, columns: list[Column]) -> bool:
        return len(columns) == 1 and is_array(self.by_slot, "<f8", *n_slots(columns), self.width)


@dataclass(frozen=True, eq=False)
class Words(_OfText):
    """A linear score of the text's terms for each output, and the number of its words."""

    kind: ClassVar = "words"
    is_from_y: ClassVar = True
    outputs: list[int]
    #: The arguments of `Lexicon`. A term is kept only as its hash.
    terms: NDArray[Any]
    weights: NDArray[Any]
    coefficients: NDArray[Any]

    @property
    def width(self) -> int:
        return len(self.outputs) + 1

    @cached_property
    def _lexicon(self) -> Lexicon:
        return Lexicon(self.terms, self.weights, self.coefficients)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_lexicon"}

    def read(self, texts: list[str]) -> Floats:
        return self._lexicon.scores(list(map(words.folded, texts)))

    def formulas(self, schema: Schema) -> list[str]:
        (name,) = self.names_of_sources(schema)
        return [*for_each_output(f"words({name})", self.outputs), f"length({name})"]

    def is_valid(self, columns: list[Column]) -> bool:
        return (
            are(int, self.outputs, len(self.outputs))
            and super().is_valid(columns)
            and self.read([""]).shape == (1, self.width)
        )


@dataclass(frozen=True, eq=False)
class Numbers(_OfText):
    """A column for each unit, which is missing wherever a label has another."""

    kind: ClassVar = "numbers"
    units: list[str]

    @property
    def width(self) -> int:
        return len(self.units)

    def read(self, texts: list[str]) -> Floats:
        parsed = map(quantities.parse, texts)
        found = [[number if own == of else np.nan for of in self.units] for number, own in parsed]
        return np.where(np.isinf(found), np.nan, found)

    def formulas(self, schema: Schema) -> list[str]:
        (name,), units = self.names_of_sources(schema), [of.strip("#") for of in self.units]
        return [f"number({name})" + f"[{unit}]" * (len(units) > 1) for unit in units]

    def is_valid(self, columns: list[Column]) -> bool:
        has_units = are(str, self.units, self.width) and all(
            of.count("#") == 1 for of in self.units
        )
        return has_units and self.width > 0 and super().is_valid(columns)
