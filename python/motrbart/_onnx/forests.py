"""Sums of trees with linear leaves, in operators that know only constant ones.

The tree operator gives each row's leaf in each tree. That number then gathers the leaf's
coefficients and bounds. Cuts and coefficients are doubles, so rounding moves no cut.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from onnx import numpy_helper

from .._core import Extrapolation, Part
from .._fitted import Predictor
from .._types import Floats
from .graph import Graph
from .inputs import Inputs
from .levels import LevelEffects


def sums(graph: Graph, predictor: Predictor, inputs: Inputs, part: Part) -> str:
    """The latents of one forest, of shape (rows, stored draws, outputs)."""
    posterior = predictor.fitted.posterior
    n_outputs, found, levels = posterior.width(part), [], LevelEffects(predictor, part)
    for draw, (chain, own) in enumerate(np.ndindex(*posterior.shape)):
        table, level_sets = posterior.tree_table(chain, own, part, predictor.extrapolation)
        forest = _Forest(levels.take(draw, table, level_sets), level_sets, predictor)
        found.append(graph("Unsqueeze", forest.sums(graph, inputs, n_outputs), [1]))
    known = levels.add_to(graph, inputs, graph("Concat", *found, axis=1))
    return inputs.completions.add_new_levels(predictor, inputs.filled, part, known)


class _Forest:
    """One draw's rows of `tree_table`."""

    def __init__(
        self,
        table: dict[str, NDArray[Any]],
        level_sets: list[list[int]],
        predictor: Predictor,
    ) -> None:
        self.table, self.level_sets, self.predictor = table, level_sets, predictor
        keys = table["output"].astype(np.int64) << 32 | table["tree"]
        trees, self.tree = np.unique(keys, return_inverse=True)
        self.outputs = trees >> 32
        self.is_split = table["left"] >= 0
        self.is_leaf = ~self.is_split & (table["column"] < 0)
        #: For each row of a leaf's terms, the leaf's number. Its intercept comes first.
        self.leaf = np.cumsum(self.is_leaf) - 1

    def sums(self, graph: Graph, inputs: Inputs, n_outputs: int) -> str:
        leaves = graph.as_index(self._leaves(graph, inputs))
        values = graph("Gather", self.table["value"][self.is_leaf], leaves)
        columns, slopes, lows, highs = self._slopes()
        if slopes.shape[1]:
            places = graph("Gather", columns, leaves)
            flat = graph("Reshape", places, [0, len(self.outputs) * slopes.shape[1]])
            x = graph(
                "Reshape",
                graph("GatherElements", inputs.filled, flat, axis=1),
                [0, len(self.outputs), slopes.shape[1]],
            )
            x = graph(
                "Min",
                graph("Max", x, graph("Gather", lows, leaves)),
                graph("Gather", highs, leaves),
            )
            values = graph(
                "Add", values, graph.sum(graph("Mul", x, graph("Gather", slopes, leaves)), 2)
            )
        return graph("MatMul", values, np.eye(n_outputs)[self.outputs])

    def _slopes(self) -> tuple[NDArray[Any], ...]:
        """By leaf and place: the column, the slope and its two bounds."""
        table = self.table
        rows = np.flatnonzero(~self.is_split & ~self.is_leaf & (table["value"] != 0))
        leaf, column = self.leaf[rows], table["column"][rows]
        place = np.arange(len(rows)) - np.searchsorted(leaf, leaf)
        bounds = table["minimum"][rows], table["maximum"][rows]
        if self.predictor.extrapolation == Extrapolation.Linear:
            limits = np.array(
                [feature.get("winsor_limits", (0, 0)) for feature in self.predictor.fitted.features]
            )
            bounds = limits[column, 0], limits[column, 1]
        found = []
        for values in (column, table["value"][rows], *bounds):
            found.append(np.zeros((self.is_leaf.sum(), place.max(initial=-1) + 1), values.dtype))
            found[-1][leaf, place] = values
        return tuple(found)

    def _leaves(self, graph: Graph, inputs: Inputs) -> str:
        table, nodes = self.table, self.is_split | self.is_leaf
        features, columns, cuts = self._features(graph, inputs)
        is_split = self.is_split[nodes]
        return graph(
            "TreeEnsembleRegressor",
            features,
            n_targets=len(self.outputs),
            nodes_treeids=self.tree[nodes].tolist(),
            nodes_nodeids=table["node"][nodes].tolist(),
            nodes_modes=np.where(is_split, "BRANCH_LEQ", "LEAF").tolist(),
            nodes_featureids=np.where(is_split, columns[nodes], 0).tolist(),
            nodes_values_as_tensor=numpy_helper.from_array(np.where(is_split, cuts[nodes], 0.0)),
            nodes_truenodeids=table["left"][nodes].clip(0).tolist(),
            nodes_falsenodeids=table["right"][nodes].clip(0).tolist(),
            nodes_missing_value_tracks_true=table["missing_left"][nodes].clip(0).tolist(),
            target_treeids=self.tree[self.is_leaf].tolist(),
            target_nodeids=table["node"][self.is_leaf].tolist(),
            target_ids=self.tree[self.is_leaf].tolist(),
            target_weights_as_tensor=numpy_helper.from_array(self.leaf[self.is_leaf].astype(float)),
        )

    def _features(self, graph: Graph, inputs: Inputs) -> tuple[str, NDArray[Any], Floats]:
        """Adds a feature for each set of levels, which is zero for those that go left. Gives the
        features, and each row's feature and cut."""
        table, described = self.table, self.predictor.fitted.columns
        columns, cuts = table["column"].copy(), table["value"].copy()
        features, count = [inputs.routed], len(described)
        for column in np.unique(table["column"][table["level_set"] >= 0]):
            rows = np.flatnonzero((table["level_set"] >= 0) & (table["column"] == column))
            # Rules see the pool in place of a rare label, and treat an unknown one as missing.
            known = described[column]
            n_levels = len(known.levels) + known.is_pooled
            goes_right = np.ones((n_levels + 1, len(rows)), np.uint8)
            for index, row in enumerate(rows):
                left = np.array(self.level_sets[table["level_set"][row]], int)
                goes_right[left[left < n_levels], index] = 0
            goes_right[-1] = 1 - table["missing_left"][rows]
            levels = np.append(np.arange(len(known.labels)).clip(max=n_levels - 1), [n_levels] * 2)
            codes = graph.as_index(graph("Gather", inputs.filled, column, axis=1))
            codes = graph("Gather", graph.shared(f"levels/{column}", levels), codes)
            features.append(graph.as_double(graph("Gather", goes_right, codes)))
            columns[rows], cuts[rows], count = count + np.arange(len(rows)), 0.5, count + len(rows)
        return graph("Concat", *features, axis=1), columns, cuts
