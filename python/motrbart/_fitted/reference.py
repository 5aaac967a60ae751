"""What a model keeps of its training data, so that later rows can be compared with it."""

import base64
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np

from .._core import MAX_REPEATS, Posterior
from .._input import Column, Schema
from .._types import Floats
from .stand_ins import StandIns, is_new

#: A category's cells beyond its commonest levels: the other levels, new ones, and missing values.
OTHER, NEW, MISSING = -1, -2, -3


class Marginal(NamedTuple):
    """The distribution of one column in training."""

    #: The rows that count as independent.
    n_rows: int
    #: A category's commonest codes, and then its three other cells.
    cells: list[int]
    #: Those of the cells. For a number they are instead its quantiles at the middles of
    #: `MAX_REPEATS` equal slices with missing values last, or empty if it has those as stand-ins.
    values: Floats

    def cell_of(self, codes: Floats, column: Column) -> Any:
        """By row, its position in `cells`. Training cannot tell a pooled label from a new one."""
        positions = np.full(len(column.labels) + 1, self.cells.index(OTHER))
        positions[self.cells[:-3]] = range(len(self.cells) - 3)
        found = positions[np.nan_to_num(codes).astype(int)]
        found[is_new(codes)] = self.cells.index(OTHER if column.is_pooled else NEW)
        found[np.isnan(codes)] = self.cells.index(MISSING)
        return found


@dataclass(frozen=True)
class Reference:
    """A model from before these were kept has none of them."""

    #: By column.
    marginals: list[Marginal] = field(default_factory=list)
    #: The model of `validation_` that sees no column.
    constant: Posterior | None = None
    #: For the MASE of a forecast: each series' codes, and then its seasonal naive error.
    scales: list[list[float]] = field(default_factory=list)

    def encode(self) -> dict[str, Any]:
        return {
            "marginals": [
                [of.n_rows, of.cells, _text(of.values.astype("<f8").tobytes())]
                for of in self.marginals
            ],
            "constant": self.constant and _text(self.constant.encode("")),
            "scales": self.scales,
        }

    @classmethod
    def decode(cls, stored: dict[str, Any], schema: Schema, stand_ins: StandIns) -> Self:
        marginals = [
            Marginal(n_rows, cells, np.frombuffer(base64.b64decode(values), "<f8"))
            for n_rows, cells, values in stored["marginals"]
        ]
        pairs = zip(marginals, schema.columns if marginals else [], strict=True)
        if not all(_suits(*pair, i in stand_ins.missing) for i, pair in enumerate(pairs)):
            raise ValueError("marginals")
        scales = np.array(stored["scales"], float).reshape(-1, 1 + len(schema.groups)).tolist()
        constant = stored["constant"] and Posterior.decode(base64.b64decode(stored["constant"]))[0]
        return cls(marginals, constant or None, scales)


def _text(payload: bytes) -> str:
    return base64.b64encode(payload).decode()


def _suits(marginal: Marginal, column: Column, has_stand_ins: bool) -> bool:
    n_rows, cells, values = marginal
    if not (isinstance(n_rows, int) and n_rows > 0):
        return False
    if column.kind != "category":
        return not cells and len(values) == MAX_REPEATS * (not has_stand_ins)
    are_codes = all(isinstance(of, int) and 0 <= of < len(column.labels) for of in cells[:-3])
    return are_codes and cells[-3:] == [OTHER, NEW, MISSING] and len(values) == len(cells)
