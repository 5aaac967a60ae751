"""The intercepts and slopes of a category's levels, as tables to look them up in.

`tree_table` lists them as a tree with a split for each level. As splits on sets of levels, they
would grow with the square of their number.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core import Extrapolation, Part
from .._fitted import Predictor
from .._types import Floats
from .graph import Graph
from .inputs import Inputs

Table = dict[str, NDArray[Any]]


class LevelEffects:
    def __init__(self, predictor: Predictor, part: Part) -> None:
        fitted = predictor.fitted
        self._predictor, self._n_trees = predictor, fitted.posterior.n_trees(part)
        self._shape = math.prod(fitted.posterior.shape), fitted.posterior.width(part)
        #: For each column, and each regressor or −1 for the intercept: by code, draw and output.
        self._values: dict[tuple[int, int], Floats] = {}
        self._bounds: dict[int, tuple[float, float]] = {}

    def take(self, draw: int, table: Table, level_sets: list[list[int]]) -> Table:
        """Records one draw's effects, and gives the rest of its table."""
        is_rest = np.ones(len(table["tree"]), bool)
        is_root = (table["tree"] >= self._n_trees) & (table["node"] == 0) & (table["left"] >= 0)
        for root in np.flatnonzero(is_root):
            column, output = int(table["column"][root]), table["output"][root]
            is_own = (table["tree"] == table["tree"][root]) & (table["output"] == output)
            n_codes = len(self._predictor.fitted.columns[column].labels) + 2
            own = {name: entries[is_own] for name, entries in table.items()}
            leaves = _leaves_by_code(own, level_sets, n_codes)
            for regressor in np.unique(own["column"][own["left"] < 0]).tolist():
                rows = np.flatnonzero((own["left"] < 0) & (own["column"] == regressor))
                by_node = np.bincount(own["node"][rows], own["value"][rows], leaves.max() + 1)
                if (column, regressor) not in self._values:
                    self._values[column, regressor] = np.zeros((n_codes, *self._shape))
                self._values[column, regressor][:, draw, output] += by_node[leaves]
                self._bounds[regressor] = own["minimum"][rows[0]], own["maximum"][rows[0]]
            is_rest &= ~is_own
        return {name: entries[is_rest] for name, entries in table.items()}

    def add_to(self, graph: Graph, inputs: Inputs, sums: str) -> str:
        for (column, regressor), values in self._values.items():
            codes = graph.as_index(graph("Gather", inputs.filled, column, axis=1))
            effects = graph("Gather", values, codes)
            if regressor >= 0:
                low, high = self._bounds[regressor]
                if self._predictor.extrapolation == Extrapolation.Linear:
                    low, high = self._predictor.fitted.features[regressor]["winsor_limits"]
                x = graph("Gather", inputs.filled, [[regressor]], axis=1)
                effects = graph("Mul", effects, graph("Min", graph("Max", x, low), high))
            sums = graph("Add", sums, effects)
        return sums


def _leaves_by_code(tree: Table, level_sets: list[list[int]], n_codes: int) -> NDArray[np.int_]:
    """An unknown label, whose code is the last but one, goes right at every split."""
    row_of = {node: row for row, node in enumerate(tree["node"].tolist())}
    leaves, waiting = np.empty(n_codes, int), [(0, set(range(n_codes)))]
    while waiting:
        node, codes = waiting.pop()
        row = row_of[node]
        if tree["left"][row] < 0:
            leaves[list(codes)] = node
            continue
        left = {
            *level_sets[tree["level_set"][row]],
            *[n_codes - 1] * int(tree["missing_left"][row]),
        }
        waiting += [(tree["left"][row], codes & left), (tree["right"][row], codes - left)]
    return leaves
