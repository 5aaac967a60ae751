"""Runs a fit's members on the workers: those of the folds, and those that ship."""

import copy
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._core import Posterior
from .._fitted import Choices, Fitted
from .._fitting.training import Training, as_modelled
from .._sampling import Run, Table, Task, run_on_worker
from .._types import Target
from . import tasks
from .encoding import Encoder
from .gradients import Encoded, weighing_model
from .refitting import refit
from .sampling import Lottery, Sample, Stretches
from .screening import screened

#: A member's sample is this many times the one that plans the fit, up to a share of the table.
_GROWTH, _LARGEST_SHARE = 4, 0.25
#: A task travels with this, so that a table which several share is sent once.
_NO_TABLE: Any = None


@dataclass
class Cluster:
    estimator: Any
    #: By partition: X, y, and the weights or the exposure.
    pieces: list[list[Any]]
    lotteries: list[Lottery]
    #: The sample that plans the fit.
    sample: Sample
    #: It frees the workers' memory when the fit ends.
    kept: ExitStack
    #: The members leave these for the refit: the plan's rows, the table, and each draw's sample.
    _training: Training = field(init=False)
    _encoder: Encoder = field(init=False)
    _parts: list[Any] = field(init=False)
    _samples: Stretches = field(init=False)

    def run(self, runs: list[Run]) -> list[Posterior]:
        return _run([run.task for run in runs], [[] for _ in runs])

    def run_on_own_samples(
        self, training: Training, choices: Choices, runs: list[Run], run_of_draw: list[int]
    ) -> list[Posterior]:
        self._training, self._encoder = training, Encoder.of(self.estimator, self.sample, training)
        parts = self._encoder.partitions(self.pieces, self.lotteries, training)
        self._parts = self.kept.enter_context(tasks.kept(parts))
        least = self.lotteries[0].share
        share = max(least, min(_GROWTH * least, _LARGEST_SHARE))
        starts = np.arange(len(runs)) / len(runs)
        self._samples = Stretches(starts[run_of_draw], share)
        limits, pieces = (training.y.min(), training.y.max()), [[part] for part in self._parts]
        samples = [
            tasks.each(_sampled, pieces, Stretches(start, share), limits, choices)
            for start in starts[:, None]
        ]
        return _run([run.task for run in runs], samples)

    def refit(self, fitted: Fitted, held: Sample) -> Fitted:
        fitted = replace(fitted, choices=screened(fitted, self._training, self._parts))
        parts, weigher, set_aside = self._parts, weighing_model(fitted), fitted.choices.distrusted
        if weigher or set_aside:
            payload = weigher.encode("") if weigher else None
            ready = tasks.each(_for_refit, [[part] for part in parts], payload, set_aside)
            parts = self.kept.enter_context(tasks.kept(ready))
        rows = self._encoder.like(self._training, held).without(set_aside)
        return refit(fitted, self._training, rows, parts, self._samples)


def _run(planned: list[Task], samples: list[list[Any]]) -> list[Posterior]:
    """Each task runs on its sample's delayed pieces, or on its own rows if there are none."""
    tables = {of: tasks.shared(replace(of, n_jobs=1)) for of in {task.table for task in planned}}
    calls = [
        (_member, tasks.shared(replace(task, table=_NO_TABLE)), tables[task.table], *pieces)
        for task, pieces in zip(planned, samples, strict=True)
    ]
    return [Posterior.decode(payload)[0] for payload in tasks.computed(calls)]


def _member(task: Task, table: Table, *pieces: Encoded) -> bytes:
    # Dask may deliver an array at an odd address, where the core cannot read it.
    task = replace(copy.deepcopy(task), table=table)
    if filled := [piece for piece in pieces if len(piece.table)]:
        columns = zip(*(piece.target for piece in filled), strict=True)
        target = Target(*(None if of[0] is None else np.concatenate(of) for of in columns))
        task = task.on(np.concatenate([piece.table for piece in filled]), target)
    return run_on_worker(task)


def _sampled(
    sample: Stretches, limits: tuple[float, float], choices: Choices, rows: Encoded
) -> Encoded:
    """The plan's rows have the least and the greatest y. Any beyond them lie beside an outlier,
    and are not yet screened."""
    y = np.asarray(rows.target.values)
    rows = rows.rows(sample.hold(rows.lots)[:, 0] & (limits[0] <= y) & (y <= limits[1]))
    rows = rows.without(choices.distrusted)
    return rows._replace(target=as_modelled(rows.target, choices))


def _for_refit(weigher: bytes | None, set_aside: list[int], rows: Encoded) -> Encoded:
    return rows.without(set_aside).weighed_by(Posterior.decode(weigher)[0] if weigher else None)
