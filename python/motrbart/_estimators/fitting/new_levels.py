"""The effects that a fit keeps for levels which it has not seen.

A few independent draws would have a mean and a spread that are well off their prior's. So the draws
take evenly spaced quantiles, in an order that follows from the seed.
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..._core import Part, Posterior, Query
from ..._fitted import Choices
from ..._types import Floats
from .training import Training

#: The rows on which the levels of a plain category are compared.
_N_ROWS = 1024


def of_groups(posterior: Posterior, seed: int) -> Posterior:
    """From each draw's covariance."""
    random, n_draws = np.random.RandomState(seed % 2**32), int(np.prod(posterior.shape))
    for column in sorted({group[1] for group in posterior.groups()}):
        terms = []
        for output, _, slopes, entries in (of for of in posterior.groups() if of[1] == column):
            roots = _cholesky(entries.reshape(n_draws, 1 + len(slopes), -1))
            effects = (roots * _scores(n_draws, 1 + len(slopes), random)[:, None]).sum(axis=2)
            terms += [
                (output, times, own) for times, own in zip([None, *slopes], effects.T, strict=True)
            ]
        posterior = posterior.welcoming(column, 0, terms, None)
    return posterior


def of_categories(posterior: Posterior, training: Training, choices: Choices) -> Posterior:
    """The trees take a share of a plain category's effect, so its spread is measured on the fit."""
    random = np.random.RandomState(training.seed % 2**32)
    for position, column in enumerate(training.schema.columns):
        if column.is_group or not column.has_new_levels or not training.parameters["additive"]:
            continue
        sample = training.rows(random.randint(len(training.y), size=_N_ROWS))
        codes = random.permutation(np.unique(training.table[:, position]))
        known, new = (
            _latents(posterior, sample, choices, position, np.resize(values, _N_ROWS))
            for values in (codes, np.array(len(column.levels)))
        )
        shifts, spreads = (known - new).mean(axis=0), (known - new).std(axis=0)
        own = spreads * _scores(len(spreads), spreads.shape[1], random)
        # Behind a link, shuffled draws would no longer average to the prediction, so all the new
        # levels share one effect.
        if choices.likelihood != "continuous" or choices.power is not None:
            shifts, own = shifts + own, np.zeros_like(own)
        terms = [(output, None, values) for output, values in enumerate(own.T)]
        posterior = posterior.welcoming(position, len(column.levels), terms, list(shifts.T))
    return posterior


def _latents(
    posterior: Posterior, sample: Training, choices: Choices, position: int, codes: Floats
) -> Floats:
    """By row, draw and output, with these codes in one column."""
    table = sample.table.copy()
    table[:, position] = codes
    draws = replace(sample, table=table).ask(posterior, choices, Query.draws(Part.Mean))
    return draws.reshape(len(codes), -1, posterior.width(Part.Mean))


def _scores(n_draws: int, n_terms: int, random: np.random.RandomState) -> Floats:
    """By draw and term: normal scores of unit variance, uncorrelated as far as the draws allow."""
    # Rounded, so that SciPy's last digits cannot change a seed's draws.
    even = ndtri((np.arange(n_draws) + 0.5) / n_draws).round(6)
    found: list[Floats] = []
    for _ in range(n_terms):
        scores = random.permutation(even)
        for earlier in found if n_terms < n_draws else []:
            scores = scores - earlier * np.mean(scores * earlier)
        found.append(scores / max(np.sqrt(np.mean(scores * scores)), 1e-6))
    return np.column_stack(found)


def _cholesky(matrices: Floats) -> Floats:
    """Of each matrix. LAPACK's last digits depend on the processor."""
    roots = np.zeros_like(matrices)
    for j, i in itertools.combinations_with_replacement(range(matrices.shape[1]), 2):
        rest = matrices[:, i, j] - (roots[:, i, :j] * roots[:, j, :j]).sum(axis=1)
        roots[:, i, j] = np.sqrt(np.maximum(rest, 1e-300)) if i == j else rest / roots[:, j, j]
    return roots
