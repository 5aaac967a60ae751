"""The steps of a fit that never gathers the table: survey, sample, plan, grow, screen, refit."""

import copy
import functools
import inspect
import math
from contextlib import ExitStack
from dataclasses import replace
from typing import Any, cast

from .._fitted import Fitted
from .._fitting import resuming, validation
from .._fitting.training import draw_seed
from .._input import Source
from .._input.calls import Call, Function, gathers, is_local
from .._input.messages import collected
from .._input.partitions import aligned, can_follow, is_partitioned
from .._input.source import Whole
from .._parameters.values import changed, checked
from .._types import Data
from . import sampling, survey, tasks
from .cluster import Cluster

#: Any other parameter that is set makes a promise that refitted leaves might not keep.
_SUPPORTED = {
    "random_state", "family", "interaction_cst", "categorical_features", "n_chains", "n_trees",
    "n_draws", "window", "variance", "leaf", "additive", "trim_regressors", "extrapolation",
    "alpha", "beta", "min_samples_leaf", "max_bins", "n_jobs", "warm_start", "progress",
    "text_features",
}  # fmt: skip
_SUPPORTED_VALUES = {"sampler": "regrow", "errors": "normal", "effort": "low"}


def fits_partitions(fit: Function) -> Function:
    """Lets a `fit` of X, y and one more argument leave a Dask table where it lies."""
    *_, last = inspect.signature(fit).parameters

    @functools.wraps(fit)
    def fit_anywhere(estimator: Any, *values: Any, **options: Any) -> Any:
        if is_local(values, options):
            return fit(estimator, *values, **options)
        given = Call(fit, estimator, *values, **options).by_row
        arguments = {(name,): given.get((name,)) for name in ("X", "y", last)}
        if not _can_stay(estimator, *arguments.values()):
            return gathers(fit)(estimator, *values, **options)
        estimator._fit = _fit(estimator, aligned(arguments, is_reused=True))
        return estimator

    return cast(Function, fit_anywhere)


def _can_stay(estimator: Any, X: Data, y: Data, more: Data) -> bool:
    """`more` are the weights or the exposure."""
    if not (is_partitioned(X) and is_partitioned(y) and can_follow(more)):
        return False
    p = checked(estimator)
    others = changed(type(estimator), p) - _SUPPORTED
    return all(p[name] == _SUPPORTED_VALUES.get(name, ...) for name in others)


def _sample_size(n_rows: int) -> float:
    """It grows as √n, so that a larger table gets finer trees at a falling share of the cost."""
    return 140 * math.sqrt(n_rows)


def _fit(estimator: Any, pieces: list[list[Any]]) -> Fitted:
    previous, reader = estimator._fit if estimator.warm_start else None, copy.copy(estimator)
    if previous:
        resuming.check_same_parameters(previous, checked(estimator))
    seed = previous.seed if previous else draw_seed(estimator.random_state)
    reader._fit, reader.random_state = None, seed
    surveys = tasks.results(survey.survey, pieces, reader)
    survey.check_agreement(surveys)
    n_rows = sum(of.n_rows for of in surveys)
    share = _sample_size(n_rows) / max(1, n_rows)
    # A table that the two samples would use up is simply fitted whole.
    local, is_whole = copy.copy(reader), not 0 < (1 + sampling.HELD_OUT) * share < 1
    if is_whole:
        local._fit = previous
    elif previous and previous.fingerprint != survey.digest(surveys):
        resuming.refuse_other_data()
    lotteries = sampling.Lottery.by_partition(surveys, 1.0 if is_whole else share, seed)
    with collected():
        sample, held = sampling.draw(reader, pieces, lotteries)
    with ExitStack() as kept:
        cluster = None if is_whole else Cluster(reader, pieces, lotteries, sample, kept)
        whole = Whole(sample.positions, survey.level_counts(surveys), cluster)
        table, *others = sample.arguments
        fitted: Fitted = local.fit(replace(Source.of(table), whole=whole), *others)._fit
        if cluster is None:
            return fitted
        fitted = cluster.refit(fitted, held)
    validation.warn_of_failure(fitted.validation, fitted.choices)
    return replace(fitted, fingerprint=survey.digest(surveys))
