"""The derived columns, by the same arithmetic as in Python."""

import functools
from typing import Any

import numpy as np

from .._fitted.derived import Calendar, Cross, Derived, Direction, Levels, Pair, Smooth
from .._fitted.derived.calendar import parts_of
from .._fitted.derived.smooth import FARTHEST, N_WAVES
from .graph import Graph, Value

_OPERATORS = {"+": "Add", "-": "Sub", "*": "Mul", "/": "Div"}


def is_missing(graph: Graph, values: str) -> str:
    return graph("Not", graph("Equal", values, values))


def values(graph: Graph, column: Derived, inputs: list[str]) -> list[str]:
    """Each of its columns. `inputs` have each number as it was given, and each category's slot."""
    own = [inputs[source] for source in column.sources]
    match column:
        case Calendar():
            return _calendar(graph, column, own[0])
        case Levels():
            places = _look_up(graph, own, column.n_slots, column.known, range(len(column.known)))
            return [graph("Gather", of.astype(float), places) for of in column.statistics.T]
        case Cross():
            return [graph.as_double(_look_up(graph, own, column.n_slots, *column.lookup))]
        case Pair():
            # An optimiser would drop the addition of zero that gives a zero divisor one sign.
            second = graph("Where", graph("Equal", own[1], 0.0), 0.0, own[1])
            return [_within(graph, graph(_OPERATORS[column.operation], own[0], second), column)]
        case Direction():
            terms = [
                graph("Mul", graph("Where", is_missing(graph, x), centre, x), weight)
                for x, centre, weight in zip(own, column.centres, column.weights, strict=True)
            ]
            return [
                _within(graph, functools.reduce(functools.partial(graph, "Add"), terms), column)
            ]
        case Smooth():
            return [_smooth(graph, column, own)]
    raise TypeError(column.kind)


def _smooth(graph: Graph, column: Smooth, inputs: list[str]) -> str:
    """A cosine is a sine a quarter of a turn on, since runtimes have only that in doubles."""
    turns = Value(graph, graph("Identity", np.repeat([0.25, 0.0], N_WAVES)))
    for name, (_, scale, frequencies) in zip(inputs, column.axes, strict=True):
        table = np.tile(frequencies.reshape(-1, N_WAVES), 2).astype(float)
        if scale:
            x = Value(graph, graph("Where", is_missing(graph, name), scale[0], name))
            turns += ((x - scale[0]) / scale[1]).apply("Clip", -FARTHEST, FARTHEST) * table
        else:
            slots = Value(graph, graph.sum(name, 1))
            turns += slots.look_up(np.pad(table, [(0, 2), (0, 0)]))
    return (turns * (2 * np.pi)).apply("Sin").apply("MatMul", column.weights[:, None]).name


def _within(graph: Graph, found: str, column: Pair | Direction) -> str:
    # Runtimes differ on what Min and Max make of NaN.
    for comparison, limit in zip(["Less", "Greater"], column.limits, strict=True):
        found = graph("Where", graph(comparison, found, limit), limit, found)
    return found


def _look_up(graph: Graph, slots: list[str], n_slots: list[int], known: Any, codes: Any) -> str:
    """The code of each row's key. A key that is not known has the first."""
    keys = (
        graph("Add", graph("Mul", slots[0], float(n_slots[1])), slots[1]) if slots[1:] else slots[0]
    )
    known, codes = list(map(int, known)), list(map(int, codes))
    table = {"keys_int64s": known, "values_int64s": codes, "default_int64": codes[0]}
    return graph("LabelEncoder", graph.as_index(keys), **table)


def local_time(seconds: Value, changes: list[float], offsets: list[float]) -> Value:
    graph = seconds.graph
    has_passed = graph.as_index(seconds.apply("GreaterOrEqual", np.array([-np.inf, *changes])).name)
    return seconds + graph("Gather", [0.0, *offsets], graph("ReduceSum", has_passed, [1]))


def _calendar(graph: Graph, column: Calendar, seconds: str) -> list[str]:
    local = local_time(Value(graph, seconds), column.changes, column.offsets)
    parts = parts_of(local, lambda value: value.apply("Floor"))
    return [parts[part].name for part in column.parts]
