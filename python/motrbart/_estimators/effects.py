"""The difference that a treatment makes, and a score for it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .. import _memory as memory
from .._core import Part, Query
from .._fitted import Choices, Chunk, Predictor
from .._fitting.training import Training
from .._input import Source
from .._input.messages import some_of
from .._rules import number
from .._types import Data, Floats, Target
from . import propensity as propensities

_DOSE = number(-1e300, 1e300)
#: A probability's slope in the dose is taken over this share of the doses' standard deviation.
_SMALL_STEP = 0.01
_LEAST_SCORED_ROWS = 20


@dataclass(frozen=True)
class Effects:
    """Of going from one treatment to another, both as the core numbers them; perhaps per `unit`."""

    predictor: Predictor
    source: Source
    treatment: float
    control: float
    unit: float | None = None

    @classmethod
    def of(
        cls, predictor: Predictor, X: Data, treatment: Any, control: Any, propensity: Data
    ) -> Self:
        """From the user's labels or doses, either of which may be None."""
        source, choices = Source.of(X), predictor.fitted.choices
        if predictor.fitted.posterior.has_classes:
            predictor = propensities.supplied(predictor, source, propensity)
        if choices.arms is not None:
            return cls(predictor, source, *_arms(choices.arms, treatment, control))
        if treatment is None and control is None:
            step = _SMALL_STEP * abs(choices.unit)
            return cls(
                predictor,
                source,
                choices.centres[0] + step / 2,
                choices.centres[0] - step / 2,
                step,
            )
        for name, dose in [("treatment", treatment), ("control", control)]:
            _DOSE.check(f"{name}, as one of two doses to compare,", dose)
        return cls(predictor, source, treatment, control)

    def _from_forests(self, effects: Floats) -> Floats:
        """The last axis has the effect of one unit, or what each of many arms adds."""
        if effects.shape[-1] > 1:
            return np.asarray(effects[..., int(self.treatment)] - effects[..., int(self.control)])
        return effects[..., 0] * ((self.treatment - self.control) if self.unit is None else 1)

    def _values(self, chunk: Chunk, n_scenarios: int | None = None) -> Floats:
        """By row, chain and stored draw, or with several scenarios in the place of each draw."""

        def ask(part: Part, given: Target) -> Floats:
            query = Query.scenarios(part, n_scenarios) if n_scenarios else Query.draws(part)
            return self.predictor.answer(chunk._replace(given=given), query)

        if not self.predictor.fitted.posterior.has_classes:
            return self._from_forests(ask(Part.Effect, Target()))
        treated, control = (
            ask(Part.Response, Target(covariate=np.full(len(chunk.table), float(dose))))[..., 0]
            for dose in (self.treatment, self.control)
        )
        return (treated - control) / (self.unit or 1)

    def _chunks(self, n_scenarios: int = 1) -> Iterator[tuple[slice, Chunk]]:
        step = 1 + self.predictor.rows_per_chunk_of_draws() // n_scenarios
        for rows, table in self.predictor.chunks(self.source, step):
            yield rows, Chunk(table, start=rows.start)

    def means(self) -> Floats:
        if not self.predictor.fitted.posterior.has_classes:
            return self._from_forests(
                self.predictor.predict(self.source, Query.mean(Part.Effect))[0]
            )
        out = memory.allocate((self.source.shape[0],))
        for rows, chunk in self._chunks():
            out[rows] = self._values(chunk).mean(axis=(1, 2))
        return out

    def quantiles(self, levels: Sequence[float]) -> Floats:
        fitted = self.predictor.fitted
        out, window = memory.allocate((self.source.shape[0], len(levels))), fitted.posterior.window
        for rows, chunk in self._chunks(window):
            is_unknown = self.predictor.has_unknowns(chunk.table)
            for count, picked in [(1, ~is_unknown), (window, is_unknown)]:
                if picked.any():
                    values = self._values(chunk, count).reshape(len(picked), -1)[picked]
                    out[rows][picked] = fitted.quantiles(values, levels, 1, count).T
        return out

    def draws(self) -> Floats:
        """By row, chain and draw."""
        fitted = self.predictor.fitted
        out = memory.allocate((self.source.shape[0], *fitted.shape))
        for rows, chunk in self._chunks(fitted.posterior.window):
            out[rows] = self._values(chunk, fitted.posterior.window)
        return out

    def totals(self, weights: Floats) -> Floats:
        """Over the rows, by chain and stored draw."""
        found = np.zeros(self.predictor.fitted.posterior.shape)
        for rows, chunk in self._chunks():
            found += (self._values(chunk) * weights[rows, None, None]).sum(axis=0)
        return found


def _arms(arms: list[Any], treatment: Any, control: Any) -> tuple[int, int]:
    for name, label in [("treatment", treatment), ("control", control)]:
        if label is not None and (np.ndim(label) or label not in arms):
            raise ValueError(f"{name} is {label!r}, but it must be one of the arms {some_of(arms)}")
    base = 0 if control is None else arms.index(control)
    if treatment is not None:
        return arms.index(treatment), base
    if len(arms) > 2:
        raise ValueError(f"there are {len(arms)} arms ({some_of(arms)}), so name one as treatment=")
    return 1 - base, base


def r_score(predictor: Predictor, source: Source, target: Target, propensity: Data) -> float:
    fitted, table = predictor.fitted, predictor.encode(source)[0]
    if len(table) < _LEAST_SCORED_ROWS:
        raise ValueError(f"score needs at least {_LEAST_SCORED_ROWS} rows, but X has {len(table)}")
    y, doses, arms = np.asarray(target.values), np.asarray(target.covariate), fitted.choices.arms
    p = {"n_jobs": predictor.n_jobs}
    rows = Training(table, fitted.schema, target, range(len(y)), p, 0, frozenset())

    def surprise(values: Floats) -> Floats:
        """What X does not predict of them."""
        own = replace(rows, target=Target(covariate=values))
        as_dose = Choices("continuous", treated_groups=propensities.treated_groups(own))
        helpers = propensities.fit_folds(own, as_dose)
        return np.asarray(
            values
            - propensities.out_of_fold(helpers, table, values, as_dose, predictor.n_jobs)[:, 0]
        )

    errors = unexplained = surprise(y)
    for number_of_arm, arm in enumerate(arms[1:] if arms else [None], start=1):
        received = doses if arms is None else (doses == number_of_arm).astype(float)
        errors = (
            errors
            - surprise(received) * Effects.of(predictor, source, arm, None, propensity).means()
        )
    ours, of_none = np.average([errors**2, unexplained**2], axis=1, weights=target.weights)
    return float(1 - ours / of_none)
