"""Makes the posterior that ships, from the folds' members and from refits to all the rows."""

import math
from dataclasses import replace

import numpy as np

from .._core import Posterior
from .._fitted import Choices
from .._sampling import Run, Runtime, run_chains
from . import recipes, windows
from .calibration import Calibration
from .candidates import N_STREAMS, Candidate
from .training import Training

#: The share of the forests that the folds may supply. They cost nothing more and differ more from
#: one another, while refitted ones have seen every row.
_KEPT_SHARE = 0.5
#: Where chains store few forests, one run supplies this many, so that its burn-in pays.
_FORESTS_PER_BURN_IN = 4


def n_forests(training: Training, choices: Choices) -> int:
    return int(training.parameters["n_chains"]) * windows.n_forests(training, choices)


def assemble(
    training: Training, shares: list[tuple[Candidate, int]], previous: Posterior | None
) -> Posterior:
    """`shares` has the number of forests that each candidate gets. An exact fit may continue the
    `previous` one."""
    candidate = shares[0][0]
    if not recipes.is_exact(candidate.recipe):
        return _pool(training, shares)
    run = Run(training.task(candidate.recipe), training.parameters["n_chains"], previous)
    return _scaled(_run(training, [run])[0], training, candidate)


def _pool(training: Training, shares: list[tuple[Candidate, int]]) -> Posterior:
    p, choices = training.parameters, recipes.of_pool(training, [shares[0][0].recipe])
    per_chain = windows.n_forests(training, choices)
    # Each member, with its candidate and the draws that it supplies.
    sources: list[tuple[Posterior | Run, Candidate, list[int]]] = []
    for candidate, count in shares:
        kept = _kept(training, candidate, count)
        sources += [(member, candidate, draws) for member, draws in kept]
        rest = count - sum(len(draws) for _, draws in kept)
        n_chains = math.ceil(rest / max(per_chain, _FORESTS_PER_BURN_IN))
        for chain in range(n_chains):
            draws = list(range(len(range(chain, rest, n_chains))))
            overrides = candidate.recipe.overrides | {"n_draws": len(draws)}
            recipe = replace(candidate.recipe, overrides=overrides, window=1)
            task = training.task(recipe, candidate.first_stream + N_STREAMS // 2 + chain)
            sources.append((Run(task), candidate, draws))
    forests = [(i, draw) for i, (*_, draws) in enumerate(sources) for draw in draws]
    # Forests are dealt in turn, so that every chain has the same mix.
    n_stored = p["n_draws"] // choices.window
    offsets = p["n_chains"] * (np.arange(n_stored) * per_chain // n_stored)
    chains = [[forests[i] for i in chain + offsets] for chain in range(p["n_chains"])]
    runs = [source for source, *_ in sources if isinstance(source, Run)]
    if training.cluster:
        run_of_draw = [run for chain in chains for run, _ in chain]
        refits = iter(training.cluster.run_on_own_samples(training, choices, runs, run_of_draw))
    else:
        refits = iter(_run(training, runs))
    members = [
        _scaled(next(refits) if isinstance(source, Run) else source, training, candidate)
        for source, candidate, _ in sources
    ]
    return Posterior.pool(members, chains, choices.window)


def _kept(
    training: Training, candidate: Candidate, count: int
) -> list[tuple[Posterior, list[int]]]:
    """The folds' members that ship, each with the draws that it supplies."""
    if not candidate.members or _must_see_every_row(training, candidate):
        return []
    n_folds, draws = len(candidate.members), [half[-1] for half in candidate.halves_of_draws[::-1]]
    n_kept = min(int(_KEPT_SHARE * count), n_folds * len(draws))
    # Each candidate starts at another fold, so that no rows are left out of all the members.
    first = candidate.first_stream // N_STREAMS * 2
    return [
        (candidate.members[(first + i) % n_folds], draws[: len(range(i, n_kept, n_folds))])
        for i in range(min(n_folds, n_kept))
    ]


def _must_see_every_row(training: Training, candidate: Candidate) -> bool:
    """A fold of a forecast, of high effort or of a large table has a table of its own, or only a
    sample. And an effect, a group or a weighted class needs the rows that a fold lacks."""
    fold, recipe = candidate.predictions[0].fold, candidate.recipe
    is_whole = fold.rows is not None and len(fold.rows) + len(fold.held.y) == len(training.y)
    return not is_whole or bool(
        training.cluster or recipe.n_propensities or training.schema.groups or recipe.class_weights
    )


def _scaled(member: Posterior, training: Training, candidate: Candidate) -> Posterior:
    scale = candidate.scale if candidate.members else training.noise_factor(candidate.recipe)
    return Calibration(scale).apply(member)


def _run(training: Training, runs: list[Run]) -> list[Posterior]:
    p, n_sweeps = training.parameters, sum(run.n_chains * run.task.n_sweeps for run in runs)
    with Runtime(p["n_jobs"], p["progress"], n_sweeps, "sweep") as runtime:
        runtime.report(0)
        return run_chains(runs, runtime) if runs else []
