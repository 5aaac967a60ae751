"""Cross-fits the recipes, stops the losers early, and weighs the rest."""

import numpy as np

from .._fitted import Choices
from .._types import Floats
from . import budget, recipes
from .candidates import N_STREAMS, Candidate
from .folds import Fold, Mask
from .out_of_fold import run_members

#: Each greedy selection makes this many picks, and there are as many selections.
_N_PICKS = 8
#: At low effort, a cold recipe runs only if the first leaves less than this share of y's variance.
_LITTLE_NOISE = 0.25


def cross_fit(all_recipes: list[Choices], folds: list[Fold]) -> list[Candidate]:
    """Those that reach the last fold. The number of folds doubles in each round."""
    running, n_done = _candidates(all_recipes), 0
    if folds[0].training.effort == "low":
        return _cross_fit_quickly(running, folds)
    while n_done < len(folds):
        if n_done and len(running) > 1:
            running = [c for c in running if not any(map(c.has_lost_to, running))]
        if len(running) > 2 and 4 * n_done >= len(folds):
            # From a quarter of the folds, a recipe must be worth about one pick to go on.
            weights = _greedy_weights(running, slice(None))
            least = min(1 / (_N_PICKS + 2), np.sort(weights)[-2])
            running = [c for c, weight in zip(running, weights, strict=True) if weight >= least]
        due = range(n_done, min(len(folds), max(1, 2 * n_done) if running[1:] else len(folds)))
        running, n_done = _advanced(running, folds, due), due.stop
    return running


def _cross_fit_quickly(candidates: list[Candidate], folds: list[Fold]) -> list[Candidate]:
    """A cold recipe is slow wherever it can chase noise, and gains only where there is little."""
    first, *others = candidates
    (first,) = _advanced([first], folds, range(len(folds)))
    if first.unexplained_share >= _LITTLE_NOISE:
        others = [of for of in others if recipes.temperature(of.recipe) > 1]
    return [first, *(_advanced(others, folds, range(len(folds))) if others else [])]


def cross_fit_all(all_recipes: list[Choices], folds: list[Fold]) -> list[Candidate]:
    return _advanced(_candidates(all_recipes), folds, range(len(folds)))


def _candidates(all_recipes: list[Choices]) -> list[Candidate]:
    return [Candidate(recipe, N_STREAMS * i) for i, recipe in enumerate(all_recipes, 1)]


def _advanced(candidates: list[Candidate], folds: list[Fold], due: range) -> list[Candidate]:
    plans = [
        (
            recipes.for_folds(folds[i].training, candidate.recipe),
            folds[i],
            candidate.first_stream + i,
        )
        for candidate in candidates
        for i in due
    ]
    results, advanced = iter(run_members(plans)), []
    for old in candidates:
        members, predictions = zip(*(next(results) for _ in due), strict=True)
        advanced.append(
            Candidate(
                old.recipe,
                old.first_stream,
                [*old.members, *members],
                [*old.predictions, *predictions],
            )
        )
    return advanced


def select_weights(candidates: list[Candidate], rows: Mask | slice = slice(None)) -> Floats:
    """From these held-out rows."""
    first, alone = candidates[0], np.eye(len(candidates))
    if len(candidates) == 1:
        return np.ones(1)
    weights = _greedy_weights(candidates, rows)
    if recipes.is_exact(first.recipe):
        # An exact fit is one posterior, and has the plainest columns that have not lost.
        best = weights.argmax()
        return np.asarray(alone[best if first.has_lost_to(candidates[best]) else 0])
    if first.recipe.regrowing or np.argmin([of.losses(True)[rows].mean() for of in candidates]):
        return weights
    # A few forests gain from any mixture, which would dilute exact chains that are best alone.
    # They take the others' weight as far as the budget has let them converge.
    share = first.recipe.overrides["n_burn"] / budget.EXACT_SWEEPS
    return np.asarray(share * alone[0] + (1 - share) * weights)


def _greedy_weights(candidates: list[Candidate], rows: Mask | slice) -> Floats:
    """Greedy ensemble selection (Caruana and others, 2004). It is averaged over random halves of
    the rows, so that candidates which tie share the weight."""
    values = np.array([candidate.values.mean(axis=0) for candidate in candidates])
    scatters = np.array([candidate.scatter for candidate in candidates])
    counts, weights = np.zeros(len(candidates)), candidates[0].held.judged.weights
    numbers = np.arange(len(weights))[rows]
    for seed in range(_N_PICKS // 2):
        for half in np.array_split(np.random.RandomState(seed).permutation(numbers), 2):
            if len(half):
                gains = (scatters[:, half] * weights[half]).mean(axis=1)
                counts += _picks(candidates[0], values[:, half], gains, weights[half])
    return np.asarray(counts / counts.sum())


def _picks(scorer: Candidate, values: Floats, gains: Floats, weights: Floats) -> Floats:
    """How often each candidate is the best addition to those picked before. A candidate with the
    share w keeps w² of the `gains` that more forests would bring it alone."""
    counts, total = np.zeros(len(values)), np.zeros(values.shape[1])
    for n_picked in range(1, _N_PICKS + 1):
        shares = (counts + np.eye(len(counts))) / n_picked
        losses = (weights * scorer.loss((total + values) / n_picked)).mean(axis=1)
        best = np.argmin(losses - (shares * shares * gains).sum(axis=1))
        counts[best] += 1
        total += values[best]
    return counts
