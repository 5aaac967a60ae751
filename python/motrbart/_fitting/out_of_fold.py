"""Out-of-fold predictions, from which every choice, weight, calibration and check is made.

The trees are walked once. What is kept is their sums, with a model that has no trees and turns
those into any answer.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .. import _core
from .._core import Part, Posterior, Query
from .._fitted import Choices
from .._sampling import Run, run_locally
from .._types import Floats
from . import scores
from .calibration import Calibration
from .folds import Fold, Mask, Numbers
from .naive import Naive
from .training import Training
from .unknowns import with_new_groups

_ARRAYS = "sums", "centres", "noise"


@dataclass(frozen=True, eq=False)
class Prediction:
    """That of one fold's held-out rows."""

    fold: Fold
    head: Posterior
    #: By row, draw and output.
    sums: Floats
    #: By row and draw, for a continuous y: its centre and its noise, on the scale of any transform.
    centres: Floats
    noise: Floats
    #: A factor on the effects of new groups.
    group_scale: float = 1.0
    #: That of the fold's future.
    future: "Prediction | None" = None

    @classmethod
    def of(cls, member: Posterior, fold: Fold) -> Self:
        held, choices = fold.held, fold.choices
        whole = with_new_groups(member) if fold.is_new.any() else member
        sums = np.empty((len(held.y), int(np.prod(member.shape)), member.n_outputs))
        whole.sums(held.for_core(choices), sums, held.runtime)
        centres = noise = np.zeros(sums.shape[:2])
        if member.is_continuous and not held.is_censored:
            centres, factors = centres_and_noise(whole, held, choices, Query.draws)
            noise = factors * member.noise_scales()
        future = Prediction.of(member, fold.future) if fold.future else None
        return cls(fold, member.without_trees(), sums, centres, noise, future=future)

    @classmethod
    def pool(cls, members: Sequence[Self], picks: list[tuple[int, int]]) -> Self:
        """Each of the `picks` is a member and one of its draws."""
        sums, centres, noise = (
            np.stack([getattr(members[i], name)[:, draw] for i, draw in picks], axis=1)
            for name in _ARRAYS
        )
        head = Posterior.pool([member.head for member in members], [picks], 1)
        futures = [member.future for member in members if member.future]
        future = Prediction.pool(futures, picks) if futures else None
        return cls(members[0].fold, head, sums, centres, noise, future=future)

    def half(self, number: int) -> Self:
        half = self.rows(*self.fold.halves[number])
        return replace(half, future=self.future and self.future.half(number))

    def rows(self, rows: Mask, fold: Fold) -> Self:
        return replace(self, fold=fold, **{name: getattr(self, name)[rows] for name in _ARRAYS})

    def calibrated(self, calibration: Calibration) -> Self:
        sums, choices = self.sums, self.fold.choices
        if choices.has_classes:
            sums = sums / calibration.scale
        elif calibration.gate != 1:
            is_gate = np.arange(sums.shape[2]) == 1 + choices.has_noise_trees
            sums = sums / np.where(is_gate, calibration.gate, 1)
        head, noise = calibration.apply(self.head), self.noise * calibration.scale
        own = replace(self, head=head, sums=sums, noise=noise, group_scale=calibration.groups)
        return replace(own, future=self.future and self.future.calibrated(calibration))

    def ask(self, query: Query, values: Floats | None = None) -> Floats:
        """`values` take the place of y."""
        has_new = self.fold.is_new.any()
        head = with_new_groups(self.head, self.group_scale) if has_new else self.head
        rows = self.fold.held.for_core(self.fold.choices)
        if values is not None:
            rows = rows._replace(given=rows.given._replace(values=values, upper=None))
        out = np.empty((len(self.sums), *head.shape_of(query)))
        head.predict_from_sums(rows, self.sums, query, out)
        return out.reshape(len(out), -1)

    def pit(self) -> Floats:
        target = self.fold.held.for_core(self.fold.choices).given
        return scores.pit(lambda at: self.ask(Query.cdf(), at)[:, 0], target, self.fold.choices)

    def covered(self) -> Floats:
        return scores.covered(self.pit())


@dataclass(frozen=True)
class OutOfFold:
    """Its arrays are by held-out row, fold after fold."""

    predictions: list[Prediction]

    def gather(self, get: Callable[[Prediction], Any]) -> Any:
        return np.concatenate([get(prediction) for prediction in self.predictions])

    def ask(self, query: Query) -> Floats:
        return np.concatenate([prediction.ask(query) for prediction in self.predictions])

    def calibrated(self, calibration: Calibration) -> "OutOfFold":
        return OutOfFold([prediction.calibrated(calibration) for prediction in self.predictions])

    def half(self, number: int) -> "OutOfFold":
        return OutOfFold([prediction.half(number) for prediction in self.predictions])

    def rows(self, is_kept: Callable[[Fold], Mask]) -> "OutOfFold":
        masks = ((each, is_kept(each.fold)) for each in self.predictions)
        return OutOfFold([of.rows(rows, of.fold.holding(rows)) for of, rows in masks if rows.any()])

    @cached_property
    def judged(self) -> "OutOfFold":
        """The rows that weigh and check the members: the futures, where the folds have those."""
        return OutOfFold([each.future or each for each in self.predictions])

    @cached_property
    def naive(self) -> Naive | None:
        found = [each.fold.naive for each in self.predictions if each.fold.naive]
        return Naive(*map(np.concatenate, zip(*found, strict=True))) if found else None

    @property
    def choices(self) -> Choices:
        return self.predictions[0].fold.choices

    @property
    def training(self) -> Training:
        return self.predictions[0].fold.training

    @property
    def n_rows(self) -> int:
        """A fold counts once, however often it is predicted."""
        return sum(len(fold.clusters) for fold in {each.fold for each in self.predictions})

    @property
    def y(self) -> Floats:
        return np.concatenate([each.fold.held.y for each in self.predictions])

    @property
    def clusters(self) -> Numbers:
        return np.concatenate([each.fold.clusters for each in self.predictions])

    @cached_property
    def weights(self) -> Floats:
        """How much each row counts. Only classes have these; a precision is part of the density."""
        if self.training.target.weights is None or not self.choices.has_classes:
            return np.ones(len(self.y))
        weights = self.gather(lambda each: each.fold.held.target.weights)
        return np.asarray(weights / weights.mean())

    def root_precisions(self) -> Floats:
        return np.concatenate([p.fold.held.root_precisions(self.choices) for p in self.predictions])

    def means(self) -> Floats:
        """By row and output."""
        return self.ask(Query.mean(Part.Response))

    def outcomes(self, width: int) -> Floats:
        return scores.outcomes(self.y, width)

    def losses(self) -> Floats:
        """The one loss of a fit: each row's negative log density, capped, times its weight."""
        most = self.gather(lambda each: each.fold.baseline_losses) + scores.LARGEST_EXCESS
        return np.asarray(self.weights * np.fmin(-self.ask(Query.log_density())[:, 0], most))

    def errors(self) -> tuple[Floats, Floats]:
        """For a continuous y: its error on the scale of any transform, and its predicted noise."""
        errors = self.gather(
            lambda each: transformed(each.head, each.fold.held.y) - each.centres.mean(axis=1)
        )
        return errors, self.gather(lambda each: each.noise.mean(axis=1))


def transformed(posterior: Posterior, y: Floats) -> Floats:
    """A zero behind a hurdle has no such value, and gets an arbitrary one."""
    return y if posterior.power is None else posterior.transform(np.where(y > 0, y, 1.0))


def centres_and_noise(
    posterior: Posterior, rows: Training, choices: Choices, ask: Callable[[Part], Query]
) -> tuple[Floats, Floats]:
    """By row: the centre of a continuous y on the scale of any transform, and its noise over σ."""
    part = Part.Response if posterior.power is None else Part.Mean
    centres, logs = rows.ask(posterior, choices, ask(part)), np.zeros((len(rows.y), 1))
    if posterior.width(Part.Noise):
        logs = rows.ask(posterior, choices, ask(Part.Noise))
    return centres, _core.exp(logs) / rows.root_precisions(choices)[:, None]


def run_members(plans: list[tuple[Choices, Fold, int]]) -> list[tuple[Posterior, Prediction]]:
    """One chain for each recipe, fold and random stream, with its out-of-fold prediction."""
    runs = [Run(fold.training.task(recipe, stream, fold.rows)) for recipe, fold, stream in plans]
    cluster, runtime = plans[0][1].training.cluster, plans[0][1].training.runtime
    members = cluster.run(runs) if cluster else run_locally(runs, runtime)
    pairs = [(member, fold) for member, (_, fold, _) in zip(members, plans, strict=True)]
    return list(zip(members, runtime.map(lambda pair: Prediction.of(*pair), pairs), strict=True))
