"""The encoded training data, and the runs of chains on it."""

import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.utils import check_random_state

from .. import _core
from .. import _memory as memory
from .._fitted import Choices, Rows, answer
from .._fitted.derived import Derived, described, extended
from .._input import Schema, Source
from .._input.repeats import near_originals
from .._input.target import refuse_no_weight
from .._input.words import Texts
from .._sampling import Run, Runtime, Table, Task, run_locally
from .._types import Columns, Floats, Target
from .settings import groups
from .settings.clock import Clock
from .settings.core import ModelSettings


def draw_seed(random_state: Any) -> int:
    if isinstance(random_state, int | np.integer):
        return int(random_state)
    generator = check_random_state(None) if random_state is None else random_state
    return int.from_bytes(generator.bytes(8), "little") >> 1


def categorical(p: dict[str, Any]) -> Columns:
    """The columns that are categories whatever their type."""
    return (
        [] if p["categorical_features"] in ("from_dtype", None) else list(p["categorical_features"])
    )


class Cluster(Protocol):
    """The workers that hold a larger table, of which the training rows are a sample."""

    def run(self, runs: list[Run]) -> list[_core.Posterior]: ...

    def run_on_own_samples(
        self, training: "Training", choices: Choices, runs: list[Run], run_of_draw: list[int]
    ) -> list[_core.Posterior]: ...


@dataclass(frozen=True)
class Training:
    table: Floats
    schema: Schema
    target: Target
    #: Each row's position in the user's table.
    positions: Any
    parameters: dict[str, Any]
    seed: int
    #: The parameters that are not at their defaults.
    changed: frozenset[str]
    #: The number of classes.
    n_levels: int = 0
    #: These follow the table's columns wherever the core sees it.
    derived: Sequence[Derived] = ()
    #: The first of those columns come from y. These are their values without each row's own y.
    withheld: Floats | None = None
    texts: Texts = field(default_factory=dict)
    #: That of the column which orders the rows, if the model is to predict later ones.
    clock: Clock | None = None
    cluster: Cluster | None = None

    @classmethod
    def read(
        cls, source: Source, target: Target, p: dict[str, Any], seed: int, changed: frozenset[str]
    ) -> Self:
        """Rows of weight zero are dropped."""
        refuse_no_weight(target.weights)
        positions: Any = source.whole.positions if source.whole else range(source.shape[0])
        if target.weights is not None and not target.weights.all():
            positions = np.flatnonzero(target.weights)
            source, target = source.rows(positions), target.rows(positions)
        if target.weights is not None and (target.weights == 1).all():
            target = target._replace(weights=None)
        text = None if p["text_features"] == "auto" else p["text_features"] or []
        schema = Schema.learn(source, categorical(p), p["additive"], groups.named(p), text)
        memory.require(
            9 * len(positions) * source.shape[1], "reading X", "pass fewer rows or columns"
        )
        texts: Texts = {}
        table = schema.encode(source, list(range(source.shape[1])), {}, positions, texts)
        time = groups.time(p, schema)
        clock = None if time is None else Clock.learn(table, time, schema.columns[time])
        read = cls(table, schema, target, positions, p, seed, changed, texts=texts, clock=clock)
        return replace(read, cluster=source.whole.cluster) if source.whole else read

    @property
    def y(self) -> Floats:
        return np.asarray(self.target.values)

    @cached_property
    def extended(self) -> Floats:
        """The core's table: the columns of X, the derived ones, and any propensities."""
        if not self.derived:
            return self.table
        own, propensities = np.hsplit(self.table, [len(self.schema.columns)])
        if self.withheld is None:
            found = extended(own, self.derived, self.texts)
        else:
            rest = [of for of in self.derived if not of.is_from_y]
            found = extended(np.hstack([own, self.withheld]), rest, self.texts)
        return np.hstack([found, propensities]) if propensities.size else found

    def as_new(self, derived: Sequence[Derived] | None = None) -> Self:
        """As rows to predict, whose derived columns all follow from their table."""
        return replace(self, derived=self.derived if derived is None else derived, withheld=None)

    @property
    def n_latents(self) -> int:
        """One, or one for each of three or more unordered classes."""
        return self.n_levels if self.n_levels > 2 and "order" not in self.parameters else 1

    @property
    def time(self) -> int | None:
        return self.clock.column if self.clock else None

    @property
    def effort(self) -> str:
        """A causal model has no such parameter."""
        return str(self.parameters.get("effort", "normal"))

    @property
    def has_series(self) -> bool:
        return bool(self.clock and self.schema.groups)

    @property
    def is_censored(self) -> bool:
        return self.target.upper is not None

    def rows(self, rows: Any) -> Self:
        positions = np.asarray(self.positions)[rows]
        withheld = None if self.withheld is None else self.withheld[rows]
        table, target = self.table[rows], self.target.rows(rows)
        return replace(self, table=table, target=target, positions=positions, withheld=withheld)

    def without(self, positions: list[int]) -> Self:
        return self.rows(~np.isin(self.positions, positions)) if positions else self

    def sampled(self, most: int) -> Self:
        """At random, since an even stride could fall in step with a pattern in the rows."""
        if len(self.y) <= most:
            return self
        return self.rows(np.sort(np.random.RandomState(0).permutation(len(self.y))[:most]))

    @cached_property
    def originals(self) -> NDArray[np.intp] | None:
        """By row, the first row of which it is a copy or a near copy, if the table has those."""
        return near_originals(self.table, self.y)

    @cached_property
    def _binnable(self) -> Table:
        p, columns = self.parameters, [*self.schema.columns, *described(self.derived, self.schema)]
        levels = [column.sizes for column in columns]
        levels += [None] * (self.extended.shape[1] - len(levels))
        binning = p["max_bins"], p["trim_regressors"], p["splits"] == "soft"
        clock = json.dumps(self.clock and asdict(self.clock))
        return Table(self.extended, levels, binning, clock, p["n_jobs"])

    def task(self, choices: Choices, stream: int = 0, rows: Any = None) -> Task:
        """Each `stream` has random numbers of its own."""
        p = self.parameters | choices.overrides
        model = ModelSettings(
            p, self.changed, self.schema, choices, len(self.y), self.derived, self.clock
        )
        return Task(
            self._binnable,
            as_modelled(self.target, choices),
            None if rows is None else np.asarray(rows, np.uintp),
            json.dumps(model.for_core(self.n_levels)),
            (self.seed + stream * 0x2545F4914F6CDD1D) % 2**64,
        )

    def run_briefly(self, choices: Choices, stream: int, **overrides: Any) -> _core.Posterior:
        """One exact chain, of the given length, that stores every draw."""
        choices = replace(choices, regrowing=None, overrides=overrides, window=1)
        return run_locally([Run(self.task(choices, 1 + stream))], self.runtime)[0]

    @property
    def runtime(self) -> Runtime:
        return Runtime(self.parameters["n_jobs"])

    def for_core(self, choices: Choices) -> Rows:
        """These rows, to be predicted."""
        target = as_modelled(self.target, choices)
        return Rows(self.extended, given=target._replace(weights=precisions(target, choices)))

    def ask(self, posterior: _core.Posterior, choices: Choices, query: _core.Query) -> Floats:
        """The answer about these rows: by row, and then by whatever else it has."""
        answers = answer(posterior, self.for_core(choices), query, self.runtime)
        return answers.reshape(len(self.y), -1)

    def root_precisions(self, choices: Choices) -> Floats:
        weights = self.for_core(choices).given.weights
        return np.ones(len(self.y)) if weights is None else np.sqrt(weights)

    def noise_factor(self, choices: Choices) -> float:
        """Chains estimate σ² as the mean of w·e². If e² goes as 1/wᵖ, that is too large by the
        mean of w/wᵖ."""
        if choices.weight_exponent == 1:
            return 1.0
        ratios = np.asarray(self.target.weights) / np.asarray(precisions(self.target, choices))
        return 1 / math.sqrt(ratios.mean())


def precisions(target: Target, choices: Choices) -> Floats | None:
    """The weights, to the power by which the noise follows them."""
    if target.weights is None or choices.weight_exponent == 1:
        return target.weights
    return _core.exp(choices.weight_exponent * _core.log(np.ascontiguousarray(target.weights)))


def as_modelled(target: Target, choices: Choices) -> Target:
    """With the changes that the choices make to what the user gave."""
    if choices.weight_scale != 1 and target.weights is not None:
        target = target._replace(weights=target.weights * choices.weight_scale)
    if choices.arm_weights:
        arms = np.asarray(target.covariate).astype(int)
        target = target._replace(weights=np.array(choices.arm_weights)[arms])
    if choices.period and target.values is not None and target.upper is not None:
        # An event that was recorded at the end of a period happened within it.
        starts = np.maximum(
            target.values - choices.period, 0 if target.covariate is None else target.covariate
        )
        target = target._replace(
            values=np.where(target.values == target.upper, starts, target.values)
        )
    return target
