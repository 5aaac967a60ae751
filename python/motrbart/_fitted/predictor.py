"""Feeds a user's table to a fitted posterior, a chunk of rows at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .. import _memory as memory
from .._core import Extrapolation, Part, Posterior, Query
from .._input import Source
from .._input.few_rows import read_few_rows
from .._input.messages import warn
from .._input.schema import warn_of_unseen
from .._rules import one_of
from .._sampling import Runtime
from .._types import Data, Floats, Target
from . import attribution
from .derived import extended
from .model import Fitted

#: Cells converted to float64, or draws held, at a time.
_CHUNK_CELLS = 2**21
#: Each source of a derived column takes a prediction of this many rows.
_PAIRS_FOR_SOURCES = 2048
_FORESTS = {"mean": Part.Mean, "noise": Part.Noise, "zero": Part.Zero, "effect": Part.Effect}
_NOTHING = Target()


class Rows(NamedTuple):
    """Encoded rows, as the core takes them."""

    table: Floats
    extrapolation: Extrapolation = Extrapolation.Bounded
    given: Target = _NOTHING
    #: The number of the first row.
    first: int = 0


def answer(posterior: Posterior, rows: Rows, query: Query, runtime: Runtime) -> Floats:
    out = memory.allocate((len(rows.table), *posterior.shape_of(query)))
    posterior.predict(rows, query, out, runtime)
    return out


@dataclass(frozen=True)
class Predictor:
    fitted: Fitted
    extrapolation: Extrapolation
    n_jobs: int | None
    progress: bool | str
    #: For a causal model's outcomes: the propensity of some rows, given their place and table.
    propensity: Callable[[slice, Floats], Floats] | None = None

    def runtime(self, total: int, unit: str = "row") -> Runtime:
        return Runtime(self.n_jobs, self.progress, total, unit)

    def part(self, forest: str | None, default: Part) -> Part:
        """The forest that a user names. Where there is a treatment, its effect is the default."""
        known = {name: part for name, part in _FORESTS.items() if self.fitted.posterior.width(part)}
        if "effect" in known:
            # The mean reads the propensity, which is no column of X.
            default = Part.Effect
            del known["mean"]
        if forest is None:
            return default
        if forest == "noise" and forest not in known and self.fitted.posterior.is_continuous:
            raise ValueError("this model's noise is constant, so it has no forest; see variance_")
        one_of(*known).check("forest", forest)
        return known[forest]

    def rows(self, table: Floats, given: Target = _NOTHING, first: int = 0) -> Rows:
        """Without a `propensity`, a model that has one can answer only for its other forests."""
        table = extended(table, self.fitted.derived)
        if n_more := len(self.fitted.features) - table.shape[1]:
            place = slice(first, first + len(table))
            last = (
                self.propensity(place, table) if self.propensity else np.zeros((len(table), n_more))
            )
            table = np.column_stack([table, last])
        return Rows(table, self.extrapolation, given, first)

    def encode(self, X: Data, max_rows: int | None = None) -> tuple[Floats, Sequence[int]]:
        """The table as the core reads it, thinned evenly to `max_rows`, and the rows kept."""
        source = Source.of(X)
        rows: Sequence[int] = range(source.shape[0])
        if max_rows is not None and len(rows) > max_rows:
            rows = evenly(len(rows), max_rows)
            source = source.rows(rows)
        tables = [table for _, table in self.chunks(source, len(rows), rows)]
        return tables[0] if tables else np.empty((0, len(self.fitted.schema.columns))), rows

    def chunks(
        self, source: Source, step: int | None = None, numbers: Sequence[int] | None = None
    ) -> Iterator[tuple[slice, Floats]]:
        """Encodes `step` rows at a time, and warns at the end of what was new in any of them."""
        schema, (lowest, highest) = self.fitted.schema, self.fitted.usual_limits
        positions, n_rows = schema.match(source, self.fitted.estimator), source.shape[0]
        step, numbers = step or max(64, _CHUNK_CELLS // len(positions)), numbers or range(n_rows)
        unseen: dict[str, list[str]] = {}
        far: dict[str, str] = {}
        for start in range(0, n_rows, step):
            rows = slice(start, start + step)
            table = schema.encode(
                source if n_rows <= step else source.rows(rows), positions, unseen, numbers[rows]
            )
            is_far = (table < lowest) | (table > highest)
            for column in np.flatnonzero(is_far.any(axis=0)):
                row, name = is_far[:, column].argmax(), schema.names[column]
                far.setdefault(
                    name,
                    f"column {name!r} has {table[row, column]:g} in row {numbers[start + row]}",
                )
            yield rows, table
        warn_of_unseen(unseen)
        if far:
            found = "; ".join(list(far.values())[:5])
            warn(
                f"X has values far outside anything seen in training, so check those rows: {found}"
                + self._advice_on_time(list(far))
            )

    def _advice_on_time(self, names: list[str]) -> str:
        columns, p = self.fitted.schema.columns, self.fitted.parameters
        dates = [
            column.name for column in columns if column.kind == "date" and column.name in names
        ]
        if not dates or p.get("time") is not None or self.fitted.choices.n_propensities:
            return ""
        return f". To forecast, fit with time={dates[0]!r}, so that the intervals allow for it"

    def rows_per_chunk_of_draws(self) -> int:
        n_chains, n_draws = self.fitted.posterior.shape
        return max(32, _CHUNK_CELLS // (n_chains * n_draws))

    def predict(self, source: Source, *queries: Query, given: Target = _NOTHING) -> list[Floats]:
        """An array for each query, by row first."""
        posterior, n_rows = self.fitted.posterior, source.shape[0]
        answers = [memory.allocate((n_rows, *posterior.shape_of(query))) for query in queries]
        with self.runtime(n_rows) as runtime:
            for rows, table in self.chunks(source):
                runtime.finished, chunk = rows.start, self.rows(table, given.rows(rows), rows.start)
                for query, out in zip(queries, answers, strict=True):
                    posterior.predict(chunk, query, out[rows], runtime)
        return answers

    def predict_few(self, X: Data, query: Query) -> Floats | None:
        """A short cut for a few plain rows, or None if anything about them needs a closer look."""
        table = read_few_rows(self.fitted.schema, X)
        if table is None:
            return None
        lowest, highest = self.fitted.usual_limits
        if ((table <= lowest) | (table >= highest)).any():
            return None
        return self.answer(Rows(extended(table, self.fitted.derived), self.extrapolation), query)

    def answer(self, rows: Rows, query: Query) -> Floats:
        return answer(self.fitted.posterior, rows, query, Runtime(self.n_jobs))

    def draws(self, table: Floats, part: Part) -> Floats:
        """Of an encoded table, by row, draw and output."""
        draws = self.answer(self.rows(table), Query.draws(part))
        return draws.reshape(len(draws), -1, draws.shape[-1])

    def effects(self, table: Floats, part: Part, max_draws: int, pairs_of_rows: int) -> Floats:
        """By column and draw, the standard deviation of the latent as that column alone varies."""
        rows, runtime = self.rows(table), Runtime(self.n_jobs)
        effects = self.fitted.posterior.effects(rows, part, max_draws, pairs_of_rows, runtime)
        found, derived = np.array(effects[: table.shape[1]]), self.fitted.derived
        if derived:
            kept = evenly(math.prod(self.fitted.posterior.shape), found.shape[1])
            n_pairs = min(pairs_of_rows, self.rows_per_chunk_of_draws(), _PAIRS_FOR_SOURCES)
            moved = attribution.effects(lambda at: self.draws(at, part), table, n_pairs, derived)
            found[list(moved)] = np.array(list(moved.values()))[:, kept]
        return found


def evenly(n_rows: int, most: int) -> list[int]:
    rows: list[int] = np.linspace(0, n_rows - 1, min(n_rows, most)).round().astype(int).tolist()
    return rows


def per_class(outputs: Floats) -> Floats:
    """Adds the first class to the last axis, where the core gave the second of two alone."""
    return np.concatenate([1 - outputs, outputs], -1) if outputs.shape[-1] == 1 else outputs
