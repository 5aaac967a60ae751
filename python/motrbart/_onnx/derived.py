"""The derived columns, by the same arithmetic as in Python."""

import functools

from .._fitted.derived import Count, Cross, Derived, Direction, Pair
from .graph import Graph

_OPERATORS = {"+": "Add", "-": "Sub", "*": "Mul", "/": "Div"}


def is_missing(graph: Graph, values: str) -> str:
    return graph("Not", graph("Equal", values, values))


def values(graph: Graph, column: Derived, inputs: list[str]) -> str:
    """`inputs` have each number as it was given, and each category's slot."""
    own = [inputs[source] for source in column.sources]
    match column:
        case Count():
            return graph("Gather", column.by_slot, graph.as_index(own[0]))
        case Cross():
            keys = graph("Add", graph("Mul", own[0], float(column.n_slots[1])), own[1])
            known, codes = (array.tolist() for array in column.lookup)
            table = {"keys_int64s": known, "values_int64s": codes, "default_int64": codes[0]}
            return graph.as_double(graph("LabelEncoder", graph.as_index(keys), **table))
        case Pair():
            # An optimiser would drop the addition of zero that gives a zero divisor one sign.
            second = graph("Where", graph("Equal", own[1], 0.0), 0.0, own[1])
            found = graph(_OPERATORS[column.operation], own[0], second)
        case Direction():
            terms = [
                graph("Mul", graph("Where", is_missing(graph, x), centre, x), weight)
                for x, centre, weight in zip(own, column.centres, column.weights, strict=True)
            ]
            found = functools.reduce(functools.partial(graph, "Add"), terms)
    # Runtimes differ on what Min and Max make of NaN.
    for comparison, limit in zip(["Less", "Greater"], column.limits, strict=True):
        found = graph("Where", graph(comparison, found, limit), limit, found)
    return found
