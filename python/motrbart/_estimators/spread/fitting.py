"""The steps of a fit that never gathers the table: survey, sample, fit the sample, and refit."""

import copy
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from ..._fitted import Fitted
from ..._input import Schema, Source
from ..._input.messages import collected, warn
from ..._input.partitions import aligned, is_partitioned
from ..._input.source import Whole
from ..._types import Data, Target
from ..fitting import budget, validation
from ..fitting.training import Training, draw_seed
from ..parameter_values import changed, checked
from . import sampling, survey, tasks
from .gradients import Encoded
from .predicting import can_follow
from .refitting import refit

_Estimator = TypeVar("_Estimator", bound=Any)

#: Any other parameter that is set makes a promise that refitted leaves might not keep.
_SUPPORTED = {
    "random_state", "family", "interaction_cst", "categorical_features", "n_chains", "n_trees",
    "n_draws", "window", "variance", "leaf", "additive", "trim_regressors", "extrapolation",
    "alpha", "beta", "min_samples_leaf", "max_bins", "n_jobs", "warm_start", "progress",
}  # fmt: skip
_SUPPORTED_VALUES = {"sampler": "regrow", "errors": "normal"}
#: The rows that judge the refit, for each row of the sample.
_HELD_OUT = 0.1


def takes(estimator: Any, X: Data, y: Data, more: Data) -> bool:
    """Whether the rows can stay where they are. `more` are the weights or the exposure."""
    if not (is_partitioned(X) and is_partitioned(y) and can_follow(more)):
        return False
    p = checked(estimator)
    others = changed(type(estimator), p) - _SUPPORTED
    return all(p[name] == _SUPPORTED_VALUES.get(name, ...) for name in others)


def fit(
    estimator: _Estimator, X: Data, y: Data, more: Data, name: str = "sample_weight"
) -> _Estimator:
    pieces, local = aligned(X=X, y=y, **{name: more}), copy.copy(estimator)
    # A warm start runs again from its seed, as a regrown fit always does.
    is_resumed = estimator.warm_start and estimator._fit
    seed = estimator.seed_ if is_resumed else draw_seed(estimator.random_state)
    local._fit, local.random_state = None, seed
    reader = copy.copy(local)
    surveys = tasks.results(survey.survey, pieces, reader)
    survey.check_agreement(surveys)
    n_rows = sum(of.n_rows for of in surveys)
    share = budget.pilot_rows(n_rows) / max(1, n_rows)
    # A table that the two samples would use up is simply fitted whole.
    shares = (share, _HELD_OUT * share) if 0 < (1 + _HELD_OUT) * share < 1 else (1.0, 0.0)
    with collected():
        samples = sampling.draw(reader, pieces, surveys, shares, seed)
    (table, *others), positions = samples[0]
    whole = Whole(positions, survey.level_counts(surveys))
    fitted = local.fit(replace(Source.of(table), whole=whole), *others)._fit
    if shares[1]:
        distrusted = np.array(fitted.choices.distrusted, int)
        pieces = [
            [*own, distrusted - start]
            for own, start in zip(pieces, survey.starts(surveys), strict=True)
        ]
        fitted = _with_every_row(fitted, reader, pieces, samples)
    estimator._fit = fitted
    return estimator


def _with_every_row(
    fitted: Fitted, reader: Any, pieces: list[list[Any]], samples: list[sampling.Sample]
) -> Fitted:
    how, p = (reader, fitted.schema, fitted.classes), checked(reader)
    rest = (
        p,
        fitted.seed,
        changed(type(reader), p),
        0 if fitted.classes is None else len(fitted.classes),
    )

    def training(sample: sampling.Sample) -> Training:
        table, target = _encoded(*how, *sample.arguments)
        return Training(table, fitted.schema, target, sample.positions, *rest).without(
            fitted.choices.distrusted
        )

    with tasks.kept(tasks.each(_encoded, pieces, *how)) as parts:
        fitted = refit(fitted, training(samples[0]), training(samples[1]), parts)
    validation.warn_of_failure(fitted.validation, fitted.choices)
    if fitted.choices.distrusted:
        warn(f"only a sample of {len(samples[0].positions):,} rows was searched for such outliers")
    return fitted


def _encoded(
    estimator: Any, schema: Schema, classes: Any, X: Data, y: Data, more: Data, set_aside: Any = ()
) -> Encoded:
    # The survey has given the warnings.
    with collected():
        source, target, rows = survey.counted_rows(estimator, X, y, more)
        if len(rows) == 0:
            return Encoded(np.empty((0, len(schema.columns))), Target())
        table = schema.encode(source, list(range(len(schema.columns))), {}, rows)
    if classes is not None:
        positions = np.searchsorted(classes, np.asarray(target.values))
        target = target._replace(values=positions.astype(float))
    is_kept = ~np.isin(rows, set_aside)
    return (
        Encoded(table, target) if is_kept.all() else Encoded(table[is_kept], target.rows(is_kept))
    )
