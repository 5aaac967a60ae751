"""Encodes each partition as the sample that planned the fit was encoded."""

import math
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._fitted.derived import Derived, extended
from .._fitting.training import Training
from .._input import Schema
from .._input.messages import collected
from .._input.words import Texts
from .._types import Data, Floats, Target
from . import survey, tasks
from .gradients import Encoded
from .sampling import Lottery, Sample


class Encoder(NamedTuple):
    estimator: Any
    schema: Schema
    classes: Any
    derived: list[Derived]

    @classmethod
    def of(cls, estimator: Any, sample: Sample, training: Training) -> Self:
        """`training` has the rows of `sample`, which has every class."""
        classes = None
        if training.n_levels:
            with collected():
                labels = survey.counted_rows(estimator, *sample.arguments)[1].values
            classes = np.unique(np.asarray(labels))
        return cls(estimator, training.schema, classes, list(training.derived))

    def like(self, training: Training, sample: Sample) -> Training:
        """The rows of `sample`, to be predicted."""
        texts: Texts = {}
        table, target, _ = self._read(texts, *sample.arguments)
        rows = replace(training.as_new(), table=table, target=target, texts=texts)
        return replace(rows, positions=sample.positions)

    def partitions(
        self, pieces: list[list[Any]], lotteries: list[Lottery], sample: Training
    ) -> list[Any]:
        """A delayed `Encoded` for each partition."""
        plans, ends = [], [*(of.start for of in lotteries[1:]), math.inf]
        for own, lottery, end in zip(pieces, lotteries, ends, strict=True):
            rows = (lottery.start <= sample.positions) & (sample.positions < end)
            withheld = None if sample.withheld is None else sample.withheld[rows]
            plans.append([*own, tasks.shared(lottery), sample.positions[rows], withheld])
        return tasks.each(self._partition, plans)

    def _partition(
        self,
        X: Data,
        y: Data,
        more: Data,
        lottery: Lottery,
        sampled: Any,
        withheld: Floats | None,
    ) -> Encoded:
        """The rows at the `sampled` positions take their `withheld` values. With those of new rows,
        each would give its own y away."""
        texts: Texts = {}
        table, target, rows = self._read(texts, X, y, more)
        table, first = extended(table, self.derived, texts), len(self.schema.columns)
        if withheld is not None:
            is_sampled = np.isin(lottery.start + rows, sampled)
            table[is_sampled, first : first + withheld.shape[1]] = withheld
        return Encoded(table, target, lottery.lots(rows), lottery.start + rows)

    def _read(self, texts: Texts, X: Data, y: Data, more: Data) -> tuple[Floats, Target, Any]:
        """The rows that have any weight, and their positions."""
        columns = list(range(len(self.schema.columns)))
        # The survey has given the warnings.
        with collected():
            source, target, rows = survey.counted_rows(self.estimator, X, y, more)
            if len(rows) == 0:
                return np.empty((0, len(columns))), Target(np.empty(0)), rows
            table = self.schema.encode(source, columns, {}, rows, texts)
        if self.classes is not None:
            positions = np.searchsorted(self.classes, np.asarray(target.values))
            target = target._replace(values=positions.astype(float))
        return table, target, rows
