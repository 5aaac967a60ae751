"""The measures of `validation_`, on new rows that have their y."""

import math
from typing import NamedTuple, Self

import numpy as np
import polars as pl

from .._core import Part, Query
from .._fitted import Chunk, Fitted, Predictor, Rows, answer
from .._fitted.validation import Measure, frame
from .._fitting import scores
from .._fitting.folds import Numbers
from .._fitting.measures import Measuring
from .._fitting.naive import Naive
from .._fitting.scores import Scores
from .._input import Source
from .._input.slices import Key, Slices, gathered
from .._sampling import Runtime
from .._types import Floats, Target

#: A standard error needs this many clusters. A forecast's times are cut into as many spells.
_LEAST_CLUSTERS = 8
_AT_FIT = "at_fit"


class Scored(NamedTuple):
    """Some rows, which may be one partition of a table."""

    scores: Scores
    #: By row: the values of any time, and then of the groups.
    places: Floats
    keys: list[Key]
    is_censored: bool

    @classmethod
    def of(
        cls, predictor: Predictor, source: Source, target: Target, weights: Floats, keys: list[Key]
    ) -> Self:
        fitted, table = predictor.fitted, predictor.encode(source)[0]
        choices, constant = fitted.choices, fitted.reference.constant
        density, mean = Query.log_density(), Query.mean(Part.Response)
        is_censored, unknown = target.upper is not None, np.full(len(table), np.nan)

        def ask(query: Query, given: Target = target) -> Floats:
            return predictor.answer(Chunk(table, given), query).reshape(len(table), -1)

        def cdf(values: Floats) -> Floats:
            return ask(Query.cdf(), target._replace(values=values, upper=None))[:, 0]

        def ask_constant(query: Query) -> Floats:
            if constant is None:
                return unknown
            rows = Rows(np.zeros((len(table), len(constant.features()))), given=target)
            answers = answer(constant, rows, query, Runtime(predictor.n_jobs))
            return answers.reshape(len(table), -1)[:, 0]

        of_constant = -ask_constant(density)
        found = Scores(
            np.asarray(target.values),
            weights,
            np.fmin(-ask(density)[:, 0], of_constant + scores.LARGEST_EXCESS),
            unknown if is_censored else ask(mean),
            unknown
            if scores.is_unordered(choices)
            else scores.covered(scores.pit(cdf, target, choices)),
            of_constant,
            unknown if is_censored or choices.has_classes else ask_constant(mean),
        )
        columns = [*fitted.drift_columns[:1], *fitted.schema.groups]
        return cls(found, table[:, columns], keys, is_censored)


def evaluation(fitted: Fitted, parts: list[Scored]) -> pl.DataFrame:
    every = Scores(*map(np.concatenate, zip(*(of.scores for of in parts), strict=True)))
    places, measures, counts = np.concatenate([of.places for of in parts]), [], []
    keys = list(map(Key.joined, zip(*(of.keys for of in parts), strict=True)))
    slices = Slices.of(keys, len(places), [*Measure._fields, _AT_FIT])
    is_number = not (fitted.choices.has_classes or parts[0].is_censored)
    naive, order = _naive(fitted, places), np.argsort(slices.numbers, kind="stable")
    for rows in np.split(order, np.bincount(slices.numbers).cumsum()[:-1]):
        own = every.rows(rows)
        own = own._replace(weights=own.weights / own.weights.mean())
        measuring = Measuring(
            own, _clusters(fitted, places[rows]), naive and naive.rows(rows), is_paired=False
        )
        # A y that the model rules out has an infinite loss.
        with np.errstate(invalid="ignore"):
            found = measuring.all(fitted.choices, is_number)
        # One row says nothing of how rows vary.
        measures += [of if len(rows) > 1 else of._replace(standard_error=None) for of in found]
        counts.append(len(found))
    at_fit = {of.measure: of.model for of in fitted.validation if not of.horizon}
    figures = frame(measures).fill_nan(None)
    figures.hstack(
        [pl.Series(_AT_FIT, [at_fit.get(of.measure) for of in measures], pl.Float64)], in_place=True
    )
    repeats = np.repeat(np.arange(len(counts)), counts)
    return pl.DataFrame([*(gathered(key, repeats) for key in slices.keys), *figures])


def _naive(fitted: Fitted, places: Floats) -> Naive | None:
    """Only its scales are known. A new series takes the mean of the others'."""
    if not (known := {tuple(codes): scale for *codes, scale in fitted.reference.scales}):
        return None
    usual, unknown = math.fsum(known.values()) / len(known), np.full(len(places), np.nan)
    codes = np.nan_to_num(places[:, 1:], nan=-1).tolist()
    return Naive(unknown, unknown, unknown, np.array([known.get(tuple(of), usual) for of in codes]))


def _clusters(fitted: Fitted, places: Floats) -> Numbers:
    """The rows of a group err together. Failing enough groups, so do those of a spell of time."""
    options, groups = [], fitted.schema.groups
    if groups:
        options.append(places[:, groups.index(fitted.schema.finest_group) - len(groups)])
    if fitted.drift_columns:
        ranks = np.unique(places[:, 0], return_inverse=True)[1]
        options.append(_LEAST_CLUSTERS * ranks // (ranks.max() + 1))
    for option in options:
        distinct, numbers = np.unique(option, return_inverse=True)
        if len(distinct) >= _LEAST_CLUSTERS:
            return numbers
    return np.arange(len(places))
