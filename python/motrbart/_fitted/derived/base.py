"""What every kind of derived column has."""

import json
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ..._input import Column, Schema
from ..._input.words import Texts
from ..._types import Floats


@dataclass(frozen=True, eq=False)
class Derived(ABC):
    """One or more columns that are computed together from some of X's."""

    kind: ClassVar[str]
    #: Whether it is learned from y.
    is_from_y: ClassVar[bool] = False
    #: Whether only the recipes that name its kind may use it.
    is_optional: ClassVar[bool] = False
    #: Positions in X.
    sources: list[int]

    @property
    def width(self) -> int:
        return 1

    @abstractmethod
    def values(self, table: Floats, texts: Texts) -> Floats:
        """By row, and by column if there are several."""

    @abstractmethod
    def formulas(self, schema: Schema) -> list[str]: ...

    @abstractmethod
    def is_valid(self, columns: list[Column]) -> bool:
        """Whether it can be computed from these sources. A saved model may have been damaged."""

    def names_of_sources(self, schema: Schema) -> list[str]:
        """As a formula shows them. One that could be read as arithmetic is quoted."""
        names = (schema.names[source] for source in self.sources)
        return [of if of.isidentifier() else json.dumps(of, ensure_ascii=False) for of in names]


def are(kind: type, values: Any, count: int) -> bool:
    return isinstance(values, list) and list(map(type, values)) == [kind] * count


def is_array(values: Any, dtype: str, *shape: int) -> bool:
    is_like = isinstance(values, np.ndarray) and (values.dtype, values.shape) == (dtype, shape)
    return is_like and not np.isinf(values).any()


def n_slots(columns: list[Column]) -> list[int]:
    return [len(column.labels) + 2 if column.kind == "category" else -1 for column in columns]


def slots(codes: Floats, count: int) -> NDArray[np.int_]:
    """A category's codes, of which the last two are for an unknown label and a missing one."""
    return np.fmin(codes, count - 1).astype(int)


def for_each_output(name: str, outputs: list[int]) -> list[str]:
    """Where there are several, each is a class's position."""
    return [name] if len(outputs) == 1 else [f"{name}[{output}]" for output in outputs]
