"""Reads numbers with a unit, and times of day, from text. Its operators need opset 20."""

import numpy as np

from .._input import quantities
from .._input.text import CLOCK, TIME_OF_DAY
from .graph import Graph


def number(graph: Graph, text: str, unit: str) -> str:
    """NaN wherever the text has another form."""
    pattern = f" *{TIME_OF_DAY} *" if unit == CLOCK else quantities.pattern(unit)
    is_read = graph("RegexFullMatch", text, pattern=pattern)
    text = graph("Where", is_read, text, _text(unit.replace("#", "0")))
    if unit == CLOCK:
        fields = _split(graph, graph("StringConcat", text, _text(":0")), ":", 3)
        seconds = [graph("Mul", graph.as_double(of), 60.0**i) for i, of in enumerate(fields[::-1])]
        return graph("Where", is_read, graph("Add", graph("Add", *seconds[:2]), seconds[2]), np.nan)
    before, after = unit.split("#")
    if before:
        # A sign may stand on either side of the currency.
        text = graph("StringConcat", *_split(graph, text, before, 2))
    text = _split(graph, text, after, 1)[0] if after else text
    return graph("Where", is_read, graph.as_double(text), np.nan)


def _text(text: str) -> np.ndarray:
    return np.array(text, object)


def _split(graph: Graph, text: str, delimiter: str, count: int) -> list[str]:
    """The first `count` pieces of each text."""
    pieces = graph("StringSplit", text, delimiter=delimiter)
    return [graph("Gather", pieces, number, axis=2) for number in range(count)]
