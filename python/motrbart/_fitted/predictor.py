"""Feeds a user's table to a fitted posterior, a chunk of rows at a time."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .. import _memory as memory
from .._core import Extrapolation, Part, Posterior, Query
from .._input import Source
from .._input.few_rows import read_few_rows
from .._input.hashing import Hashes, of_rows
from .._input.messages import warn
from .._input.schema import warn_of_unseen
from .._input.values import are_sentinels
from .._input.words import Texts
from .._rules import one_of
from .._sampling import Runtime
from .._types import Data, Floats, Target
from . import attribution
from .derived import extended
from .model import Fitted
from .stand_ins import is_new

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
    #: Each row's position in the whole table, which seeds its samples.
    positions: NDArray[np.int64] | None = None
    #: The successive lines of `table` that make one row.
    n_completions: int = 1


class Chunk(NamedTuple):
    """Encoded rows of a user's table, which may have unknown cells."""

    table: Floats
    given: Target = _NOTHING
    #: The position of the first row in X.
    start: int = 0
    #: The position of X in a whole table, where rows are told apart by position and not by value.
    offset: int | None = None

    def keys(self, rows: NDArray[np.intp], salt: int) -> Hashes:
        if self.offset is None:
            return of_rows(self.table[rows], salt)
        return of_rows((self.offset + self.start + rows)[:, None].astype(float), salt)


def answer(posterior: Posterior, rows: Rows, query: Query, runtime: Runtime) -> Floats:
    out = memory.allocate((len(rows.table) // rows.n_completions, *posterior.shape_of(query)))
    posterior.predict(rows, query, out, runtime)
    return out


@dataclass(frozen=True)
class Predictor:
    fitted: Fitted
    extrapolation: Extrapolation
    n_jobs: int | None
    progress: bool | str
    #: For a causal model's outcomes: the propensity of some rows, given their positions and table.
    propensity: Callable[[NDArray[np.int64], Floats], Floats] | None = None
    #: Those of every table that it has encoded.
    texts: Texts = field(default_factory=dict)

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

    def extended(self, table: Floats) -> Floats:
        return extended(table, self.fitted.derived, self.texts)

    def rows(self, table: Floats, positions: NDArray[np.int64] | None = None) -> Rows:
        """Without a `propensity`, a model that has one can answer only for its other forests."""
        table = self.extended(table)
        if n_more := len(self.fitted.features) - table.shape[1]:
            last = np.zeros((len(table), n_more))
            if self.propensity and positions is not None:
                last = self.propensity(positions, table)
            table = np.column_stack([table, last])
        return Rows(table, self.extrapolation)

    def population(self, table: Floats) -> Floats:
        return self.fitted.stand_ins.one_completion_each(table)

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
        schema = self.fitted.schema
        positions, n_rows = schema.match(source, self.fitted.estimator), source.shape[0]
        step, numbers = step or max(64, _CHUNK_CELLS // len(positions)), numbers or range(n_rows)
        unseen: dict[str, list[str]] = {}
        far: dict[str, str] = {}
        gaps = np.zeros(len(positions), int)
        for start in range(0, n_rows, step):
            rows = slice(start, start + step)
            table = schema.encode(
                source if n_rows <= step else source.rows(rows),
                positions,
                unseen,
                numbers[rows],
                self.texts,
            )
            far = self.far_values(table, numbers[rows]) | far
            gaps += np.isnan(table).sum(axis=0) * self.fitted.had_no_gaps
            yield rows, table
        warn_of_unseen(unseen)
        self.warn_of_far_values(far)
        if gaps.any():
            found = [f"{gaps[i]:,} in column {schema.names[i]!r}" for i in np.flatnonzero(gaps)]
            warn(
                "X has missing values where training had none, so those rows are predicted less "
                f"well: {'; '.join(found[:5])}"
            )

    def far_values(self, table: Floats, row_numbers: Sequence[int]) -> dict[str, str]:
        """By column, the first value that looks like a mistake."""
        (lowest, highest), found = self.fitted.usual_limits, {}
        is_far = (table < lowest) | (table > highest)
        rows, columns = is_far.nonzero()
        values, (lowest, highest) = table[rows, columns], self.fitted.likely_limits[:, columns]
        is_far[rows, columns] = (values < lowest) | (values > highest) | are_sentinels(values)
        for column in np.flatnonzero(is_far.any(axis=0)):
            row, name = is_far[:, column].argmax(), self.fitted.schema.names[column]
            where = f" in row {row_numbers[row]}" if len(row_numbers) else ""
            found[name] = f"column {name!r} has {table[row, column]:g}{where}"
        return found

    def warn_of_far_values(self, far: dict[str, str]) -> None:
        if far:
            found = "; ".join(list(far.values())[:5])
            warn(
                "X has values so far outside anything seen in training that they look like "
                f"mistakes: {found}" + self._advice_on_time(list(far))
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

    def predict(
        self, source: Source, *queries: Query, given: Target = _NOTHING, first: int | None = None
    ) -> list[Floats]:
        """An array for each query, by row first. Given the position of the `first` row in a whole
        table, even equal rows get scenarios of their own."""
        posterior, n_rows = self.fitted.posterior, source.shape[0]
        answers = [memory.allocate((n_rows, *posterior.shape_of(query))) for query in queries]
        with self.runtime(n_rows) as runtime:
            for rows, table in (own := replace(self, texts={})).chunks(source):
                runtime.finished = rows.start
                chunk = Chunk(table, given.rows(rows), rows.start, first)
                for query, out in zip(queries, answers, strict=True):
                    own._fill(out[rows], chunk, query, runtime)
                own.texts.clear()
        return answers

    def predict_few(self, X: Data, query: Query) -> Floats | None:
        """A short cut for a few plain rows, or None if anything about them needs a closer look."""
        fitted, table = self.fitted, read_few_rows(self.fitted.schema, X, self.texts)
        if table is None:
            return None
        lowest, highest = fitted.usual_limits
        is_usual = (table > lowest) & (table < highest)
        if not is_usual.all():
            is_gap = np.isnan(table) & ~fitted.had_no_gaps
            if not (is_usual | is_gap).all() or fitted.stand_ins.has_gaps(table).any():
                return None
        rows = Rows(self.extended(table), self.extrapolation)
        return answer(fitted.posterior, rows, query, Runtime(self.n_jobs))

    def answer(self, chunk: Chunk, query: Query) -> Floats:
        out = memory.allocate((len(chunk.table), *self.fitted.posterior.shape_of(query)))
        self._fill(out, chunk, query, Runtime(self.n_jobs))
        return out

    def _fill(self, out: Floats, chunk: Chunk, query: Query, runtime: Runtime) -> None:
        posterior, stand_ins, table = self.fitted.posterior, self.fitted.stand_ins, chunk.table

        def rows(picked: Any, lines: Floats, count: int) -> Rows:
            positions = chunk.start + np.arange(len(table), dtype=np.int64)[picked]
            return self.rows(lines, positions.repeat(count))._replace(
                given=chunk.given.rows(picked),
                positions=positions + (chunk.offset or 0),
                n_completions=count,
            )

        if not (is_needed := stand_ins.are_needed(table)).any():
            return posterior.predict(rows(slice(None), table, 1), query, out, runtime)
        out[~is_needed] = answer(posterior, rows(~is_needed, table[~is_needed], 1), query, runtime)
        per_line = max(table.shape[1], math.prod(posterior.shape) * posterior.width(Part.Response))
        for picked in stand_ins.chunks(is_needed, _CHUNK_CELLS // per_line):
            keys = chunk.keys(picked, self.fitted.salt) if query.is_joint else None
            lines = stand_ins.completions(table[picked], keys)
            completed = rows(picked, lines, stand_ins.n_completions)
            out[picked] = answer(posterior, completed, query, Runtime(self.n_jobs))

    def draws(self, table: Floats, part: Part) -> Floats:
        """Of an encoded table, by row, stored draw and output."""
        draws = self.answer(Chunk(table), Query.draws(part))
        return draws.reshape(len(draws), -1, draws.shape[-1])

    def has_unknowns(self, table: Floats) -> NDArray[np.bool_]:
        """By row, whether its scenarios differ within a stored draw."""
        is_category = [column.kind == "category" for column in self.fitted.schema.columns]
        has_new = is_new(table[:, is_category]).any(axis=1)
        if columns := self.fitted.drift_columns:
            has_new |= self.fitted.drift(table, Part.Response, columns)[1].any(axis=(1, 2))
        is_far = _core.are_far(self.fitted.posterior, table)
        return np.asarray(has_new | is_far | self.fitted.stand_ins.has_gaps(table))

    def effects(self, table: Floats, part: Part, max_draws: int, pairs_of_rows: int) -> Floats:
        """By column and draw, the standard deviation of the latent as that column alone varies."""
        table = self.population(table)
        rows, runtime = self.rows(table), Runtime(self.n_jobs)
        effects = self.fitted.posterior.effects(rows, part, max_draws, pairs_of_rows, runtime)
        found, columns = np.array(effects[: table.shape[1]]), self.fitted.indirect_columns
        if columns:
            kept = evenly(math.prod(self.fitted.posterior.shape), found.shape[1])
            n_pairs = min(pairs_of_rows, self.rows_per_chunk_of_draws(), _PAIRS_FOR_SOURCES)
            moved = attribution.effects(lambda at: self.draws(at, part), table, n_pairs, columns)
            found[list(moved)] = np.array(list(moved.values()))[:, kept]
        return found


def evenly(n_rows: int, most: int) -> list[int]:
    rows: list[int] = np.linspace(0, n_rows - 1, min(n_rows, most)).round().astype(int).tolist()
    return rows


def per_class(outputs: Floats) -> Floats:
    """Adds the first class to the last axis, where the core gave the second of two alone."""
    return np.concatenate([1 - outputs, outputs], -1) if outputs.shape[-1] == 1 else outputs
