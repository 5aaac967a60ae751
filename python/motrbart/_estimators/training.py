"""The encoded training data, and the runs of chains on it."""

import json
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from sklearn.utils import check_random_state

from .. import _core
from .._fitted import Choices
from .._input import Schema, Source
from .._sampling import Runtime, Task, memory
from .._types import Floats, Target
from .settings import core_settings


def draw_seed(random_state: Any) -> int:
    if isinstance(random_state, int | np.integer):
        return int(random_state)
    generator = check_random_state(None) if random_state is None else random_state
    return int.from_bytes(generator.bytes(8), "little") >> 1


@dataclass(frozen=True)
class Training:
    table: Floats
    schema: Schema
    target: Target
    #: Each row's position in the user's table.
    positions: Any
    parameters: dict[str, Any]
    seed: int
    #: Of ordered classes.
    n_levels: int = 0

    @classmethod
    def read(cls, source: Source, target: Target, p: dict[str, Any], seed: int) -> Self:
        """Rows of weight zero are dropped."""
        positions: Any = range(source.shape[0])
        if target.weights is not None and not target.weights.all():
            positions = np.flatnonzero(target.weights)
            source, target = source.rows(positions), target.rows(positions)
        if target.weights is not None and (target.weights == 1).all():
            target = target._replace(weights=None)
        categorical = p["categorical_features"]
        schema = Schema.learn(
            source, [] if categorical == "from_dtype" else categorical, p["additive"]
        )
        memory.require(
            9 * len(positions) * source.shape[1], "reading X", "pass fewer rows or columns"
        )
        table = schema.encode(source, list(range(source.shape[1])), {}, positions)
        return cls(table, schema, target, positions, p, seed)

    @property
    def y(self) -> Floats:
        return np.asarray(self.target.values)

    def rows(self, rows: Any) -> Self:
        positions = np.asarray(self.positions)[rows]
        return replace(
            self, table=self.table[rows], target=self.target.rows(rows), positions=positions
        )

    def without(self, positions: list[int]) -> Self:
        return self.rows(~np.isin(self.positions, positions)) if positions else self

    def task(self, choices: Choices) -> Task:
        levels = [column.sizes for column in self.schema.columns]
        levels += [None] * (self.table.shape[1] - len(levels))
        settings = core_settings(self.parameters, self.schema, choices, self.n_levels)
        return Task(self.table, levels, self.target, json.dumps(settings), self.seed)

    def run_briefly(self, choices: Choices, stream: int, **overrides: Any) -> _core.Posterior:
        """One chain in this process, on a random stream that the fit's own chains do not use."""
        seed = (self.seed + (1 + stream) * 0x2545F4914F6CDD1D) % 2**64
        task = replace(self, parameters=self.parameters | overrides, seed=seed).task(choices)
        return _core.fit(task, [0], None, task.budget_for_draws(1, 1), Runtime(1))
