"""The steps of a fit that never gathers the table: survey, sample, fit the sample, and refit."""

import copy
import functools
import inspect
import math
from dataclasses import replace
from typing import Any, cast

import numpy as np

from .._core import Posterior
from .._fitted import Fitted
from .._fitted.derived import Derived, extended
from .._fitting import resuming, validation
from .._fitting.deriving import with_usual_columns
from .._fitting.training import Training, draw_seed
from .._input import Schema, Source
from .._input.calls import Call, Function, gathers, is_local
from .._input.messages import collected, warn
from .._input.partitions import aligned, can_follow, is_partitioned
from .._input.source import Whole
from .._input.words import Texts
from .._parameters.values import changed, checked
from .._types import Data, Floats, Target
from . import sampling, survey, tasks
from .gradients import Encoded, weighing_model
from .refitting import refit

#: Any other parameter that is set makes a promise that refitted leaves might not keep.
_SUPPORTED = {
    "random_state", "family", "interaction_cst", "categorical_features", "n_chains", "n_trees",
    "n_draws", "window", "variance", "leaf", "additive", "trim_regressors", "extrapolation",
    "alpha", "beta", "min_samples_leaf", "max_bins", "n_jobs", "warm_start", "progress",
    "text_features",
}  # fmt: skip
_SUPPORTED_VALUES = {"sampler": "regrow", "errors": "normal"}
#: The rows that judge the refit, for each row of the sample.
_HELD_OUT = 0.1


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
    local, is_whole = copy.copy(reader), not 0 < (1 + _HELD_OUT) * share < 1
    # A table that the two samples would use up is simply fitted whole.
    shares = (1.0, 0.0) if is_whole else (share, _HELD_OUT * share)
    if is_whole:
        local._fit = previous
    elif previous and previous.fingerprint != survey.digest(surveys):
        resuming.refuse_other_data()
    with collected():
        samples = sampling.draw(reader, pieces, surveys, shares, seed)
    (table, *others), positions = samples[0]
    whole = Whole(positions, survey.level_counts(surveys))
    source = replace(Source.of(table), whole=whole)
    fitted: Fitted = local.fit(source, *others)._fit
    if is_whole:
        return fitted
    fitted = _with_every_row(fitted, reader, pieces, survey.starts(surveys), samples, source)
    return replace(fitted, fingerprint=survey.digest(surveys))


def _with_every_row(
    fitted: Fitted,
    reader: Any,
    pieces: list[list[Any]],
    starts: list[int],
    samples: list[sampling.Sample],
    source: Source,
) -> Fitted:
    """`source` is the X that `fitted` has seen."""
    how, p = (reader, fitted.schema, fitted.classes, fitted.derived), checked(reader)
    rest = (
        p,
        fitted.seed,
        changed(type(reader), p),
        0 if fitted.classes is None else len(fitted.classes),
    )

    def training(sample: sampling.Sample) -> Training:
        texts: Texts = {}
        table, target, _ = _encoded(*how[:3], texts, *sample.arguments)[0]
        return Training(
            table, fitted.schema, target, sample.positions, *rest, fitted.derived, None, texts
        )

    sample, weigher = training(samples[0]), weighing_model(fitted)
    if any(of.is_from_y for of in fitted.derived):
        sample = replace(sample, withheld=_withheld(fitted, sample, source))
    sample, held = (of.without(fitted.choices.distrusted) for of in (sample, training(samples[1])))
    for own, start, end in zip(pieces, starts, [*starts[1:], math.inf], strict=True):
        rows = (start <= sample.positions) & (sample.positions < end)
        set_aside = [row - start for row in fitted.choices.distrusted if start <= row < end]
        withheld = None if sample.withheld is None else sample.withheld[rows]
        own += [np.array(set_aside, int), sample.positions[rows] - start, withheld]
    with tasks.kept(tasks.each(_partition, pieces, *how, weigher and weigher.encode(""))) as parts:
        fitted = refit(fitted, sample, held, parts)
    validation.warn_of_failure(fitted.validation, fitted.choices)
    if fitted.choices.distrusted:
        warn(f"only a sample of {len(samples[0].positions):,} rows was searched for such outliers")
    return fitted


def _withheld(fitted: Fitted, sample: Training, source: Source) -> Floats | None:
    """The values from y that the sample's rows had in its fit. A model keeps none of them, and
    with those of new rows each would give its own y away."""
    with collected():
        source = source.without(fitted.choices.given_column)
        read = Training.read(source, sample.target, sample.parameters, sample.seed, sample.changed)
    return with_usual_columns(replace(read, n_levels=sample.n_levels), fitted.choices).withheld


def _encoded(
    estimator: Any, schema: Schema, classes: Any, texts: Texts, X: Data, y: Data, more: Data
) -> tuple[Encoded, Any]:
    """The rows that have any weight, and their positions."""
    # The survey has given the warnings.
    with collected():
        source, target, rows = survey.counted_rows(estimator, X, y, more)
        if len(rows) == 0:
            return Encoded(np.empty((0, len(schema.columns))), Target()), rows
        table = schema.encode(source, list(range(len(schema.columns))), {}, rows, texts)
    if classes is not None:
        positions = np.searchsorted(classes, np.asarray(target.values))
        target = target._replace(values=positions.astype(float))
    return Encoded(table, target), rows


def _partition(
    estimator: Any,
    schema: Schema,
    classes: Any,
    derived: list[Derived],
    weigher: bytes | None,
    *own: Any,
) -> Encoded:
    """`own` are X, y and the weights or the exposure; the positions of the rows that were set aside
    and of those in the sample; and what `_withheld` has for the latter."""
    X, y, more, set_aside, sampled, withheld = own
    texts: Texts = {}
    encoded, rows = _encoded(estimator, schema, classes, texts, X, y, more)
    table, is_sampled = extended(encoded.table, derived, texts), np.isin(rows, sampled)
    if withheld is not None:
        table[is_sampled, len(schema.columns) : len(schema.columns) + withheld.shape[1]] = withheld
    encoded = encoded._replace(table=table, is_sampled=is_sampled)
    encoded = encoded.weighed_by(Posterior.decode(weigher)[0] if weigher else None)
    return encoded.rows(~np.isin(rows, set_aside)) if len(set_aside) else encoded
