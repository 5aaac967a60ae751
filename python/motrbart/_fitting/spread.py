"""The smooth spread that the draws gain far from the training rows, and its size.

Sizes here are in standard deviations of the fitted function over those rows.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from .. import _core
from .._core import GaussianProcess, Part, Posterior, Query
from .._fitted import Choices
from .._fitted.derived import Smooth
from .._sampling import Run, run_locally
from .._types import Floats
from . import budget, process, recipes
from .calibration import LOGIT_SCALE
from .candidates import N_STREAMS
from .folds import make_regions
from .out_of_fold import transformed
from .settings import constraints, interactions
from .training import Training

#: This percentage of the rows that are like those of training get no spread.
_USUAL = 98
#: The size that suits most real tables, and the logs of the factors that are tried on it.
_SIZE, _LOGS = 2.0, np.arange(-8, 9) / 4
#: The precision of the prior on such a log, below zero and above. Two calm regions say little of
#: the others, while one rough region is proof.
_PRECISIONS = 16.0, 1.0
#: The errors in a region move together, so it counts as this many rows.
_ROWS_PER_REGION = 3
#: The most that the spread can be, in standard deviations of y.
_LARGEST = 2.0


class _Term(NamedTuple):
    process: GaussianProcess
    #: The percentiles of its distance at rows that are like those of training.
    usual: Floats
    #: Its share of the fitted function's variance.
    share: float

    @classmethod
    def of(cls, fitted: GaussianProcess, table: Floats, share: float) -> Self:
        own = fitted.for_distances(table)
        left_out = own.distances(table) / process.shares_of_noise(own, table)
        return cls(own, np.percentile(left_out, np.arange(101)), share)

    def excess(self, table: Floats) -> Floats:
        return np.asarray(self.share * (self.process.distances(table) - self.usual[_USUAL]).clip(0))


def with_spread(
    posterior: Posterior, training: Training, choices: Choices, recipe: Choices | None
) -> tuple[Posterior, Choices]:
    """Members of the `recipe` set its size, if there is one. A fit that asks for the exact
    posterior gets none, and its one term only tells how far a row is."""
    rows, smooth = training.sampled(budget.SAMPLE_ROWS), Smooth.among(training.derived)
    effects = process.columns_that_matter(training, posterior.training_effects() or [])
    columns = smooth.sources if smooth else [*effects]
    latents = rows.ask(posterior, choices, Query.mean(Part.Mean))
    targets, unit = _targets(posterior, rows, latents), process.deviation(latents)
    whole = process.fit(rows, columns, targets)
    blocks = (
        _blocks(training, choices, columns) if unit and not recipes.asks_for_exact(training) else []
    )
    terms = [_Term.of(whole.process, rows.table, float(blocks == [columns]))]
    for block in blocks if blocks != [columns] else []:
        share = (math.hypot(*(effects[i] for i in block)) / unit) ** 2
        terms.append(_Term.of(process.fit(rows, block, targets).process, rows.table, share))

    largest = min(_LARGEST * whole.deviation, _largest_behind_link(posterior, choices))
    size, most = _SIZE, (largest / (unit or 1)) ** 2
    if blocks and recipe:
        numbers = [i for own in blocks for i in own if rows.schema.columns[i].kind != "category"]
        size = _size(posterior, training, recipe, numbers, terms, unit, most)
        reason = "it suits regions that were held out, in standard deviations of the fit"
        choices = choices.because("spread far from the rows", f"{size:.3g}", reason)
    scale = (unit / posterior.unit) ** 2
    stored = [
        (own, usual.tolist(), [usual[_USUAL], scale * share * size * size, scale * share * most])
        for own, usual, share in terms
    ]
    if smooth:
        # The trees take the smooth column as known, so its own posterior is added in full.
        noise, prior = whole.process.variances
        factor = prior * smooth.variances[0] / noise * (whole.deviation / posterior.unit) ** 2
        stored.append((whole.process, [0.0, 1.0], [0.0, factor, scale * most]))
    return _core.with_spread(posterior, stored), choices


def _targets(posterior: Posterior, rows: Training, latents: Floats) -> Floats:
    """y wherever it is on the scale of the latents. A few rows show more than their fit does."""
    if not posterior.is_continuous or rows.is_censored or rows.target.covariate is not None:
        return latents
    is_seen = (rows.y > 0) | (posterior.power is None)
    return np.where(is_seen, transformed(posterior, rows.y), latents[:, 0])[:, None]


def _blocks(training: Training, choices: Choices, columns: list[int]) -> list[list[int]]:
    """The columns of each term. No term has a monotone column, or two that may not interact."""
    p, schema, blocks = training.parameters, training.schema, list[list[int]]()
    limit, directions = interactions.read(p, schema), constraints.read(p, schema, choices)
    for column in (i for i in columns if i not in directions):
        allowed = (own for own in blocks if not limit or limit.allows([*own, column]))
        if (block := next(allowed, None)) is None:
            blocks.append(block := [])
        block.append(column)
    return blocks


def _largest_behind_link(posterior: Posterior, choices: Choices) -> float:
    """One unit of a probit or a logarithm. More would keep the mean only by moving nearly all the
    draws toward zero, and the intervals would narrow again."""
    if not posterior.is_continuous:
        return LOGIT_SCALE if choices.likelihood == "logit" else 1.0
    power = 1 if choices.power is None else choices.power
    return 1 / (1 - power) if power < 1 else math.inf


def _size(
    posterior: Posterior,
    training: Training,
    recipe: Choices,
    columns: list[int],
    terms: list[_Term],
    unit: float,
    most: float,
) -> float:
    """The likeliest for how much further a member strays from the whole fit in the region that it
    lacks than at other new rows."""
    regions, recipe = make_regions(training, recipe, columns), recipes.for_folds(training, recipe)
    runs = [
        Run(training.task(recipe, N_STREAMS - 1 - i, fold.rows))
        for i, (fold, _) in enumerate(regions)
    ]
    members, sizes = run_locally(runs, training.runtime) if runs else [], _SIZE * _core.exp(_LOGS)

    def squares(member: Posterior, rows: Training) -> Floats:
        own, whole = (rows.ask(of, recipe, Query.mean(Part.Mean)) for of in (member, posterior))
        errors = (own - whole) / unit
        # A shift that every class shares changes no probability.
        return np.asarray(errors.var(axis=1) if errors.shape[1] > 1 else errors[:, 0] ** 2)

    def losses(number: int) -> Floats:
        fold, is_out = regions[number]
        fitted, region = fold.fitted.table, fold.held.table[is_out]
        own = [_Term.of(of.process, fitted, of.share) for of in terms if of.share]
        added = np.square(sizes[:, None]) * sum(term.excess(region) for term in own)
        found = squares(members[number], fold.held)
        variances = found[~is_out].mean() + added / np.sqrt(1 + np.square(added / most))
        by_row = process.log_loss(found[is_out], variances + 1e-12)
        return np.asarray(_ROWS_PER_REGION * by_row.mean(axis=1))

    prior = 0.5 * np.where(_LOGS < 0, *_PRECISIONS) * _LOGS**2
    return float(sizes[sum(training.runtime.map(losses, range(len(regions))), prior).argmin()])
