"""Integrates over missing values and new levels, as the package does.

Each row that has one is repeated, with a completion for each repeat. Other rows cost nothing more.
"""

import functools
import math

import numpy as np

from .._core import MAX_REPEATS, Part
from .._fitted import Fitted, Predictor
from .._types import Floats
from .derived import is_missing
from .graph import Graph


class Completions:
    """The graph's lines: those of the rows that are wholly known, and then the others' repeats."""

    def __init__(self, graph: Graph, fitted: Fitted, given: list[str]) -> None:
        """`given` has each number as it came, and each category's slot."""
        self._graph, self._fitted, columns = graph, fitted, fitted.schema.columns
        self._given = list(given)
        # The nodes have a mean of zero, so they matter only behind a link.
        is_linear = fitted.posterior.is_continuous and fitted.posterior.power is None
        self._new_levels = [] if is_linear else fitted.posterior.new_levels()
        has_nodes = {column for column, _ in self._new_levels}
        gaps = {
            of: graph("Equal", given[of], len(columns[of].labels) + 1.0)
            if columns[of].kind == "category"
            else is_missing(graph, given[of])
            for of in fitted.stand_ins.missing
        }
        new = {
            of: graph("Equal", given[of], float(len(columns[of].levels)))
            for of in sorted({*fitted.stand_ins.new_levels, *has_nodes})
        }
        never = graph("Less", given[0], -math.inf)
        is_unknown = functools.reduce(
            functools.partial(graph, "Or"), [*gaps.values(), *new.values()], never
        )
        known, unknown = (
            graph("Reshape", graph("NonZero", graph("Reshape", flags, [-1])), [-1, 1])
            for flags in (graph("Not", is_unknown), is_unknown)
        )
        self._n_known, self._rows = (
            graph("Shape", known, end=1),
            graph("Concat", known, unknown, axis=0),
        )
        repeats = np.arange(MAX_REPEATS)

        def stacked(of_known: str, of_unknown: str) -> str:
            return graph("Concat", of_known, graph("Reshape", of_unknown, [-1, 1]), axis=0)

        self._row_of_line = graph(
            "Reshape", stacked(known, graph("Add", unknown, 0 * repeats)), [-1]
        )
        self._repeat = stacked(
            graph("Mul", known, 0), graph("Add", graph("Mul", unknown, 0), repeats)
        )

        #: By line and column, with stand-ins for what is unknown.
        self.values = [self.by_line(values) for values in given]
        self._is_new = {of: self.by_line(flags) for of, flags in new.items()}
        for of, stand_ins in fitted.stand_ins.new_levels.items():
            slots = np.nan_to_num(stand_ins, nan=len(columns[of].labels) + 1)
            self._fill(of, self._is_new[of], slots)
        for of, stand_ins in fitted.stand_ins.missing.items():
            is_gap = self.by_line(gaps[of])
            self._fill(of, is_gap, np.floor(stand_ins) if columns[of].is_group else stand_ins)
            if columns[of].is_group and of in has_nodes:
                self._is_new[of] = graph("Or", self._is_new[of], is_gap)

    def by_line(self, by_row: str) -> str:
        return self._graph("Gather", by_row, self._row_of_line)

    def as_given(self, column: int) -> str:
        """By line, without any stand-ins."""
        return self.by_line(self._given[column])

    def _fill(self, column: int, where: str, stand_ins: Floats) -> None:
        picked = self._graph("Gather", np.resize(stand_ins, MAX_REPEATS), self._repeat)
        self.values[column] = self._graph("Where", where, picked, self.values[column])

    def add_new_levels(self, predictor: Predictor, filled: str, part: Part, sums: str) -> str:
        """To the `sums` of one forest, of shape (lines, stored draws, outputs)."""
        graph, posterior = self._graph, self._fitted.posterior
        n_draws, width = math.prod(posterior.shape), posterior.width(part)
        n_means = posterior.width(Part.Mean)
        scenarios = graph("Add", graph("Mul", self._repeat, n_draws), np.arange(n_draws))
        for column, terms in self._new_levels:
            for times in dict.fromkeys(term[1] for term in terms):
                # Of the outputs after the means, only a gate has groups.
                own = [
                    nodes
                    for output, regressor, nodes in terms
                    if regressor == times and part == (Part.Mean if output < n_means else Part.Zero)
                ]
                if len(own) != width:
                    continue
                picked = graph("Gather", np.transpose(own), graph("Mod", scenarios, len(own[0])))
                factor = graph.as_double(self._is_new[column])
                if times is not None:
                    factor = graph("Mul", factor, _regressor(graph, predictor, filled, times))
                sums = graph("Add", sums, graph("Mul", picked, graph("Unsqueeze", factor, [2])))
        return sums

    def by_row(self, by_line: str, width: int) -> str:
        """The mean over each row's lines, of values of shape (lines, `width`)."""
        graph = self._graph
        known = graph("Slice", by_line, [0], self._n_known, [0])
        repeats = graph("Slice", by_line, self._n_known, [np.iinfo(np.int64).max], [0])
        totals = graph.sum(graph("Reshape", repeats, [-1, MAX_REPEATS, width]), 1)
        found = graph("Concat", known, graph("Div", totals, float(MAX_REPEATS)), axis=0)
        return graph("ScatterND", found, self._rows, found)


def _regressor(graph: Graph, predictor: Predictor, filled: str, column: int) -> str:
    """Standardised, and held within the limits of the extrapolation."""
    facts, x = predictor.fitted.features[column], graph("Gather", filled, [column], axis=1)
    low, high = facts["limits"][int(predictor.extrapolation)]
    held = graph("Min", graph("Max", x, low), high)
    return graph("Div", graph("Sub", held, facts["mean"]), facts["deviation"])
