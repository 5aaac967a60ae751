"""The intercepts of a category's levels, as one table to look them up in.

`tree_table` lists them as a tree with a split for each level. As splits on sets of levels, they
would grow with the square of their number.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import Part
from .._fitted import Fitted
from .._types import Floats
from .graph import Graph
from .inputs import Inputs

Table = dict[str, NDArray[Any]]


class LevelIntercepts:
    def __init__(self, fitted: Fitted, part: Part) -> None:
        self._columns, self._n_trees = fitted.schema.columns, fitted.posterior.n_trees(part)
        self._shape = math.prod(fitted.posterior.shape), fitted.posterior.width(part)
        #: For each column: by code, stored draw and output.
        self._values: dict[int, Floats] = {}

    def take(self, draw: int, table: Table, level_sets: list[list[int]]) -> Table:
        """Records one draw's intercepts, and gives the rest of its table."""
        is_rest = np.ones(len(table["tree"]), bool)
        is_root = (table["tree"] >= self._n_trees) & (table["node"] == 0) & (table["left"] >= 0)
        for root in np.flatnonzero(is_root):
            column, output = int(table["column"][root]), table["output"][root]
            is_own = (table["tree"] == table["tree"][root]) & (table["output"] == output)
            n_codes = len(self._columns[column].labels) + 2
            values = self._values.setdefault(column, np.zeros((n_codes, *self._shape)))
            own = {name: entries[is_own] for name, entries in table.items()}
            values[:, draw, output] = _by_code(own, level_sets, n_codes)
            is_rest &= ~is_own
        return {name: entries[is_rest] for name, entries in table.items()}

    def add_to(self, graph: Graph, inputs: Inputs, sums: str) -> str:
        for column, values in self._values.items():
            codes = graph.as_index(graph("Gather", inputs.filled, column, axis=1))
            sums = graph("Add", sums, graph("Gather", values, codes))
        return sums


def _by_code(tree: Table, level_sets: list[list[int]], n_codes: int) -> Floats:
    """An unknown label, whose code is the last but one, goes right at every split."""
    row_of = {node: row for row, node in enumerate(tree["node"].tolist())}
    values, waiting = np.empty(n_codes), [(0, set(range(n_codes)))]
    while waiting:
        node, codes = waiting.pop()
        row = row_of[node]
        if tree["left"][row] < 0:
            values[list(codes)] = tree["value"][row]
            continue
        left = {
            *level_sets[tree["level_set"][row]],
            *[n_codes - 1] * int(tree["missing_left"][row]),
        }
        waiting += [(tree["left"][row], codes & left), (tree["right"][row], codes - left)]
    return values
