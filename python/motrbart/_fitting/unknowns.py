"""What a fit keeps in order to integrate over new groups, new levels and missing values.

A few independent draws would have a mean and a spread that are well off. So every distribution
here is stored as evenly spaced quantiles, in an order that follows from the fit.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from .. import _core
from .._core import MAX_REPEATS, Part, Posterior, Query
from .._fitted import Choices, Rows, answer, attribution
from .._fitted.derived import Levels
from .._fitted.model import salt
from .._fitted.stand_ins import StandIns
from .._sampling import Runtime
from .._types import Floats
from .reference import middle_quantiles
from .training import Training

#: An output, a regressor, and values on the scale of the output's latent.
_Term: TypeAlias = tuple[int, int | None, Floats]
#: The rows on which a category's levels are compared, and the nodes for a normal effect.
_N_ROWS = _N_NODES = 1024


def with_new_levels(posterior: Posterior, training: Training, choices: Choices) -> Posterior:
    """With a normal effect for each new group, and for each new level of a category."""
    random, columns = np.random.RandomState(salt(posterior) % 2**32), training.schema.columns
    new_levels = _of_groups(posterior, choices.group_scale, random)
    centres = _at_zero(posterior, new_levels)
    new_levels = [of for of in new_levels if of[0] not in choices.also_split]
    for position in (i for i, of in enumerate(columns) if of.rare and not of.is_group):
        # Trees see a rare level as the pool, and take a share of its effect.
        changes = _changes_from_the_pool(posterior, training, position, random)
        shifts, spreads = changes.mean(axis=0), changes.std(axis=0)
        nodes = (spreads * _scores(len(spreads), spreads.shape[1], random)).reshape(
            -1, spreads.shape[1]
        )
        new_levels.append((position, _intercepts(nodes - nodes.mean(axis=0))))
        centres += [(position, len(columns[position].levels), of) for of in _intercepts(shifts)]
    new_levels += _beyond_the_known_levels(posterior, training, choices, random)
    return posterior.with_new_levels(new_levels, centres) if new_levels else posterior


def with_new_groups(posterior: Posterior, scale: float = 1.0) -> Posterior:
    """With few nodes, which are enough to score held-out rows."""
    new_levels = _of_groups(posterior, scale, np.random.RandomState(0), _N_NODES // 16)
    return posterior.with_new_levels(new_levels, _at_zero(posterior, new_levels))


def _at_zero(
    posterior: Posterior, groups: list[tuple[int, list[_Term]]]
) -> list[tuple[int, int, _Term]]:
    """Clears what the chains drew for the code of new groups."""
    features = posterior.features() if groups else []
    return [
        (column, features[column]["levels"][0] - 1, (*term[:2], np.empty(0)))
        for column, terms in groups
        for term in terms
    ]


def _intercepts(by_output: Floats) -> list[_Term]:
    return [(output, None, values) for output, values in enumerate(by_output.T)]


def _of_groups(
    posterior: Posterior, scale: float, random: np.random.RandomState, n_nodes: int = _N_NODES
) -> list[tuple[int, list[_Term]]]:
    """From each draw's covariance."""
    n_draws, found = math.prod(posterior.shape), dict[int, list[_Term]]()
    for output, column, slopes, entries in posterior.groups():
        roots = scale * _cholesky(entries.reshape(n_draws, 1 + len(slopes), -1))
        scores = _scores(n_draws, 1 + len(slopes), random, n_nodes)
        for times, weights in zip([None, *slopes], roots.swapaxes(0, 1), strict=True):
            nodes = (weights * scores).sum(axis=2).ravel()
            found.setdefault(column, []).append((output, times, nodes - nodes.mean()))
    return sorted(found.items())


def _changes_from_the_pool(
    posterior: Posterior,
    training: Training,
    position: int,
    random: np.random.RandomState,
) -> Floats:
    """By row, draw and output: the latent at a known level, less that at the pool."""
    sample = training.rows(random.randint(len(training.y), size=_N_ROWS))
    column = training.schema.columns[position]
    pool = len(column.levels)
    known = random.permutation(np.delete(np.arange(len(column.labels)), pool))

    def table_at(codes: Floats | int) -> Floats:
        table = sample.table.copy()
        table[:, position] = codes
        return replace(sample, table=table).as_new().extended

    # A new level has words and a count of its own, so only its means are unknown.
    at_pool, at_known = table_at(pool), table_at(np.resize(known, _N_ROWS))
    start = len(training.schema.columns)
    for of in training.derived:
        first = start + (of.width - 1) * isinstance(of, Levels)
        start += of.width
        at_known[:, first:start] = at_pool[:, first:start]
    query, runtime = Query.draws(Part.Mean), training.runtime
    before, after = (
        answer(posterior, Rows(table), query, runtime) for table in (at_pool, at_known)
    )
    changes = after - before
    return changes.reshape(_N_ROWS, -1, posterior.width(Part.Mean))


def _beyond_the_known_levels(
    posterior: Posterior, training: Training, choices: Choices, random: np.random.RandomState
) -> list[tuple[int, list[_Term]]]:
    """The L known levels stand in for a new one. But they are only a sample, and a new level's
    squared distance from their mean is (L + 1) / (L − 1) times their variance."""
    counts = {
        of: len(training.schema.columns[of].levels)
        for of in _stood_in_for(training, choices.also_split)
    }
    if max(counts.values(), default=0) < 2:
        return []
    probes = training.rows(random.randint(len(training.y), size=_N_ROWS))
    for position, count in counts.items():
        probes.table[:, position] = random.permutation(np.arange(_N_ROWS) % count)
    runtime, width = Runtime(training.parameters["n_jobs"]), posterior.width(Part.Mean)
    direct = posterior.effects(Rows(probes.as_new().extended), Part.Mean, 4, _N_ROWS // 2, runtime)
    effects = dict(enumerate(direct))

    def draws_at(table: Floats) -> Floats:
        rows = Rows(replace(probes, table=table).as_new().extended)
        return answer(posterior, rows, Query.draws(Part.Mean), runtime).reshape(
            len(table), -1, width
        )

    # A derived column may carry all that a level does.
    if sources := [of for of in counts if any(of in own.sources for own in training.derived)]:
        effects |= attribution.effects(draws_at, probes.table, _N_ROWS // 2, sources)
    found = []
    for position, count in ((of, count) for of, count in counts.items() if count > 1):
        # The effect on several classes is the length of a vector with one less dimension.
        spread = effects[position].mean() * math.sqrt(2 / (count - 1) / max(1, width - 1))
        found.append((position, _intercepts(spread * _scores(1, width, random)[:, 0])))
    return found


def _stood_in_for(training: Training, also_split: Sequence[int]) -> list[int]:
    """The categories whose rules have no place for a new level."""
    return [
        position
        for position, of in enumerate(training.schema.columns)
        if of.kind == "category" and (not of.is_pooled or position in also_split)
    ]


def _scores(
    n_draws: int, n_terms: int, random: np.random.RandomState, n_nodes: int = _N_NODES
) -> Floats:
    """By repeat, draw and term: standard normal scores, which each draw takes from every stratum.
    The terms are uncorrelated as far as the nodes allow."""
    n_repeats = min(MAX_REPEATS, 2 ** max(0, (n_nodes // n_draws).bit_length() - 1))
    count = n_repeats * n_draws
    # Each node is the mean of its slice of the normal. SciPy's last digits must not matter.
    edges = ndtri(np.arange(count + 1) / count).round(6)
    strata = -np.diff(_core.exp(-0.5 * edges * edges)).reshape(n_repeats, n_draws)
    found: list[Floats] = []
    for _ in range(n_terms):
        scores = strata
        for axis in (1, 0):
            order = np.argsort(random.random_sample(strata.shape), axis, kind="stable")
            scores = np.take_along_axis(scores, order, axis)
        for earlier in found if 4 * n_terms < count else []:
            scores = scores - earlier * np.mean(scores * earlier)
        found.append(scores / max(np.sqrt(np.mean(scores * scores)), 1e-6))
    return np.stack(found, -1)


def _cholesky(matrices: Floats) -> Floats:
    """Of each matrix. LAPACK's last digits depend on the processor."""
    roots = np.zeros_like(matrices)
    for j, i in itertools.combinations_with_replacement(range(matrices.shape[1]), 2):
        rest = matrices[:, i, j] - (roots[:, i, :j] * roots[:, j, :j]).sum(axis=1)
        roots[:, i, j] = np.sqrt(np.maximum(rest, 1e-300)) if i == j else rest / roots[:, j, j]
    return roots


def stand_ins(training: Training, also_split: Sequence[int] = ()) -> StandIns:
    """Each column's quantiles, paired so that their ranks correlate as the columns' do (Iman and
    Conover, 1982). So columns that go missing together still move together."""
    random, columns = np.random.RandomState(0), training.schema.columns
    middles = (np.arange(MAX_REPEATS) + 0.5) / MAX_REPEATS
    # A signed sum of rows has the columns' covariance, and is no training row.
    donors = random.randint(len(training.table), size=(MAX_REPEATS, MAX_REPEATS // 2))
    signs, missing = 2 * random.randint(2, size=donors.shape) - 1, {}
    for position, column in enumerate(columns):
        values = training.table[:, position]
        observed = values[~np.isnan(values)]
        # No rule can set apart fewer gaps than make a leaf, but a category has their intercept.
        least = 1 if column.kind == "category" else training.parameters["min_samples_leaf"]
        if len(values) - len(observed) >= least or len(observed) == 0:
            continue
        ranks = rankdata(np.nan_to_num(values[donors], nan=observed[0])).reshape(donors.shape)
        order = np.argsort(((ranks - ranks.mean()) * signs).sum(axis=1), kind="stable")
        quantiles = middle_quantiles(observed)
        if column.contents:
            # The fraction of a code would stand for a training row's text.
            quantiles = np.floor(quantiles)
        if column.is_group:
            # A row that has lost its group is in a new one.
            quantiles = middles + (quantiles if position in also_split else len(column.levels))
        missing[position] = quantiles[np.argsort(order)]
    new_levels = {
        position: random.permutation(np.floor(middles * len(columns[position].levels)))
        for position in _stood_in_for(training, also_split)
    }
    return StandIns(missing, new_levels)
