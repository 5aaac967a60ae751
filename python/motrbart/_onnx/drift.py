"""The drift's part in a mean, by the formulas of src/model/drift and src/posterior/drift."""

import math
from typing import Any, NamedTuple

import numpy as np

from .. import _core
from .._core import Part
from .._fitted import Fitted
from .._types import Floats
from .derived import is_missing, local_time
from .graph import Graph, Value
from .unknowns import Completions

_LAST_TICK = 1e9


class Drift:
    """Behind a link, each stored draw is repeated for the nodes of the drift's spread."""

    def __init__(self, graph: Graph, fitted: Fitted, completions: Completions) -> None:
        self._graph, self._posterior, self._completions = graph, fitted.posterior, completions
        self._tables, self.n_repeats = _core.drift_tables(fitted.posterior), 1
        if not self._tables:
            return
        shape = -1, math.prod(fitted.posterior.shape), fitted.posterior.n_outputs
        self._nodes = self._tables["nodes"].reshape(shape)
        is_linear = fitted.posterior.is_continuous and fitted.posterior.power is None
        self.n_repeats = 1 if is_linear else len(self._nodes)
        column, origin, step, *zone = self._tables["clock"]
        time = Value(graph, completions.values[column])
        tick = ((local_time(time, *zone) - origin) / step + 0.5).apply("Floor")
        tick = Value(graph, is_missing(graph, time.name)).where(0.0, tick)
        self._tick = tick.apply("Max", 0.0).apply("Min", _LAST_TICK).apply("Reshape", [-1])

    def add_to(self, sums: str, part: Part) -> str:
        """Those of one forest, of shape (lines, stored draws, outputs)."""
        graph, posterior = self._graph, self._posterior
        if not self._tables:
            return sums
        repeated = graph("Tile", sums, [1, self.n_repeats, 1])
        if part == Part.Noise:
            return repeated
        outputs = range(posterior.width(part)) if part == Part.Mean else [posterior.n_outputs - 1]
        total = Value(
            graph, graph("Add", repeated, graph("Concat", *map(self._of, outputs), axis=2))
        )
        if part != Part.Mean or all(np.isinf(of).all() for of in self._tables["ceilings"]):
            return total.name
        pairs = zip(self._tables["paths"], self._tables["ceilings"], strict=False)
        ceilings = [
            self._level(path).look_up(np.array(own)[:, None, None]).name for path, own in pairs
        ]
        return total.apply("Min", graph("Max", graph("Min", *ceilings), repeated)).name

    def _level(self, path: dict[str, Any]) -> Value:
        group = path["term"][0]
        if group is None:
            return self._tick * 0.0
        return Value(self._graph, self._completions.as_given(group)).apply("Reshape", [-1])

    def _of(self, output: int) -> str:
        """Of shape (lines, repeated draws, 1)."""
        paths = [path for path in self._tables["paths"] if path["output"] == output]
        last_tick = self._tables["last_tick"]
        moments = [_moments(path, self._level(path), self._tick, last_tick) for path in paths]
        mean, variance = (
            Value(self._graph, self._graph("Sum", *(of.name for of in own))).apply(
                "Tile", [1, self.n_repeats]
            )
            for own in zip(*moments, strict=True)
        )
        if self.n_repeats > 1:
            mean += variance.apply("Max", 0.0).apply("Sqrt") * self._nodes[..., output].ravel()
        return mean.apply("Unsqueeze", [2]).name


class _Transition(NamedTuple):
    """By line and draw: the share of the deviation that is kept, what a unit of slope adds to the
    level, and the variances that the deviation and the level gain."""

    kept: Value
    climb: Value
    of_deviation: Value
    of_level: Value


def _transition(parameters: list[Value], ticks: Value) -> _Transition:
    deviation, deviation_time, walk, slope, time = parameters
    kept, lost = (-ticks / deviation_time).apply("Exp"), -(-ticks / time).apply("Exp") + 1.0
    integral = slope * time * time * ((ticks / time - lost) * 2.0 - lost * lost).apply("Max", 0.0)
    return _Transition(
        kept, time * lost, deviation - deviation * kept * kept, walk * ticks + integral
    )


def _moments(
    path: dict[str, Any], level: Value, tick: Value, last_tick: int
) -> tuple[Value, Value]:
    """The mean and the variance of one path, by line and draw."""
    scales, period = path["scales"], float(path["term"][1])
    ticks, ends = path["ticks"].astype(float), path["ends"].astype(int)
    starts, width = np.append(0, ends[:-1]), last_tick + 1.0
    series = np.repeat(path["series"].reshape(-1, 2) @ [period, 1], ends - starts)
    # A tick before a series' first knot counts as that knot.
    keys = series * width + np.where(np.isin(np.arange(len(ticks)), starts), 0, ticks)
    own = level * period + tick - (tick / period).apply("Floor") * period
    knot = _search(keys, own * width + tick.apply("Min", width - 1))

    def by_line(values: Value) -> Value:
        return values.apply("Unsqueeze", [1])

    def by_draw(name: str, *shape: int) -> Any:
        return np.moveaxis(path[name].reshape(len(scales), *shape), 0, -1)

    values, edges = by_draw("values", -1), path["edges"]
    states, places = (
        by_draw("states", len(edges), 3),
        np.searchsorted(edges, np.arange(len(ticks) + 1)),
    )
    if period > 1:
        states, places = values[:, None] * np.eye(3, 1, dtype=np.float32), np.arange(len(ticks) + 1)
    left, right = (
        [at.look_up(places.clip(0, len(states) - 1)).look_up(states[:, i]) for i in range(count)]
        for at, count in [(knot, 3), (knot + 1.0, 2)]
    )
    parameters = [level.look_up(of) for of in by_draw("parameters", -1, 5).swapaxes(0, 1)]
    since = by_line(tick - knot.look_up(ticks)).apply("Max", 0.0)
    until = by_line(knot.look_up(np.append(ticks[1:], 0)) - tick).apply("Max", 1.0)
    before, after = _transition(parameters, since), _transition(parameters, until)
    new = _transition(parameters, by_line(tick - float(last_tick)).apply("Max", 0.0))

    of_deviation = after.of_deviation + after.kept * after.kept * before.of_deviation + 1e-300
    of_level = after.of_level + before.of_level + 1e-300
    in_gap = (
        (before.kept * after.of_deviation * left[0] + after.kept * before.of_deviation * right[0])
        / of_deviation
        + (after.of_level * left[1] + before.of_level * right[1]) / of_level,
        before.of_deviation * after.of_deviation / of_deviation
        + before.of_level * after.of_level / of_level,
    )
    ahead = (
        before.kept * left[0] + left[1] + before.climb * left[2],
        before.of_deviation + before.of_level,
    )
    at_knot = knot.look_up(values), 0.0
    unseen = 0.0, parameters[0] + new.of_level + parameters[3] * new.climb * new.climb

    is_seen = by_line(knot.look_up(series).apply("Equal", own))
    is_last = by_line(knot.look_up(np.isin(np.arange(len(ticks)), ends - 1)).apply("Equal", 1.0))
    mean, variance = (
        is_seen.where(
            since.apply("Equal", 0.0).where(at_knot[i], is_last.where(ahead[i], in_gap[i])),
            unseen[i],
        )
        for i in range(2)
    )
    return mean * scales, variance * np.square(scales)


def _search(keys: Floats, wanted: Value) -> Value:
    """The position of the last key that is at most each wanted one, or zero, by bisection."""
    n_steps, graph = (len(keys) - 1).bit_length(), wanted.graph
    padded = graph("Identity", np.append(keys, np.full(2**n_steps - len(keys), np.inf)))
    found = wanted * 0.0
    for power in reversed(range(n_steps)):
        tried = found + float(2**power)
        found = tried.look_up(padded).apply("LessOrEqual", wanted).where(tried, found)
    return found
