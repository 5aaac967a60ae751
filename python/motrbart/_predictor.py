"""Feeds a user's table to a fitted posterior, a chunk of rows at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from . import _memory
from ._fitted import Fitted
from ._input import Source
from ._input.schema import warn_of_unseen
from ._parameters import FRACTION
from ._runtime import Runtime
from ._types import Data, Floats

#: Cells converted to float64 at a time.
_CHUNK_CELLS = 2**21


def tails(level: float) -> tuple[float, float]:
    """The quantiles that bound a central interval."""
    FRACTION.check("level", level)
    return (1 - float(level)) / 2, (1 + float(level)) / 2


@dataclass(frozen=True)
class Predictor:
    fitted: Fitted
    estimator: str
    clip: bool
    n_jobs: int | None
    progress: bool | str

    def runtime(self, total: int, unit: str = "row") -> Runtime:
        return Runtime(self.n_jobs, self.progress, total, unit)

    def encode(self, X: Data, max_rows: int | None = None) -> tuple[Floats, Sequence[int]]:
        """The table as the core reads it, thinned evenly to `max_rows`, and the rows kept."""
        source, schema = Source.of(X), self.fitted.schema
        positions, n_rows = schema.match(source, self.estimator), source.shape[0]
        rows: Sequence[int] = range(n_rows)
        if max_rows is not None and n_rows > max_rows:
            rows = np.linspace(0, n_rows - 1, max_rows).round().astype(int).tolist()
            source = source.rows(rows)
        unseen: dict[str, list[str]] = {}
        table = schema.encode(source, positions, unseen, rows)
        warn_of_unseen(unseen)
        return table, rows

    def predict(
        self,
        source: Source,
        query: str,
        levels: Sequence[float] = (),
        weights: Floats | None = None,
        *,
        warn: bool = True,
    ) -> Floats:
        """By row and then output, with chains and draws before the output or levels after it."""
        schema, posterior = self.fitted.schema, self.fitted.posterior
        positions, n_rows = schema.match(source, self.estimator), source.shape[0]
        n_chains, n_draws, n_outputs, _ = posterior.shape
        before = (n_chains, n_draws) if query.endswith("draws") else ()
        after = (len(levels),) if query.endswith("quantiles") else ()
        out = _memory.allocate((n_rows, *before, n_outputs, *after))

        step = max(64, _CHUNK_CELLS // len(positions))
        unseen: dict[str, list[str]] = {}
        with self.runtime(n_rows) as runtime:
            for start in range(0, n_rows, step):
                rows = slice(start, start + step)
                chunk = source if n_rows <= step else source.rows(rows)
                table = schema.encode(chunk, positions, unseen, range(start, n_rows))
                runtime.finished = start
                chunk_weights = None if weights is None else weights[rows]
                posterior.predict(
                    (table, self.clip), query, levels, chunk_weights, out[rows], runtime
                )
        if warn:
            warn_of_unseen(unseen)
        return out

    def draws_of_encoded(self, table: Floats, query: str = "draws") -> Floats:
        """By row, draw and output."""
        n_chains, n_draws, n_outputs, _ = self.fitted.posterior.shape
        out = _memory.allocate((len(table), n_chains * n_draws, n_outputs))
        self.fitted.posterior.predict(
            (table, self.clip), query, (), None, out, Runtime(self.n_jobs)
        )
        return out
