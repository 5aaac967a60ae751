"""High effort: more candidates, of which held-out rows give each its share of the runs."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ... import _core
from ..._core import Part, Posterior, Query
from ..._fitted import Choices
from ..._types import Floats
from . import deriving, ladder
from .calibration import Calibration, Pilot
from .comparison import Candidate, Verdict, run_pilots
from .folds import Fold
from .pilot.runs import root_weights
from .training import Training, run_side_by_side

_DIRECTIONS, _PAIRS = ["direction"], ["pair", "cross", "count"]
#: Held-out rows cannot settle finer shares than one in this many.
_N_SHARES = 8
#: Each candidate's runs have a random stream of their own, from this one on.
_FIRST_STREAM = 20


@dataclass(frozen=True)
class Stack:
    #: With the derived columns that its runs need.
    training: Training
    #: Each candidate that has a share, with the number of its runs.
    members: list[tuple[Choices, int]]
    #: On the pooled pilots.
    verdict: Verdict

    def sample(self) -> Posterior:
        training, p = self.training, self.training.parameters
        plans = []
        for stream, (choices, _) in enumerate(self.members, _FIRST_STREAM):
            n_draws = p["n_draws"] // _runs_per_chain(training, choices)
            choices = replace(choices, overrides=choices.overrides | {"n_draws": n_draws})
            plans.append((training.on_stream(stream), choices))
        runs = run_side_by_side(plans, [count for _, count in self.members], p["progress"])
        return Posterior.join(runs).strung(p["n_chains"])


def stack(training: Training, folds: list[Fold], plain: Verdict) -> Stack:
    """`plain` is that of the race on the columns of X alone."""
    winner, *rivals = plain.ranked
    errors = winner.pilots[0].errors
    if len(winner.pilots) < len(folds):
        run_pilots([winner], folds, errors)
    derived = [deriving.derive(of.fold, winner.choices, of.posterior) for of in winner.pilots]
    folds = [fold.with_derived(own) for fold, own in zip(folds, derived, strict=True)]
    candidates = _candidates(winner.choices, rivals, {column.kind for column in derived[0]})
    run_pilots(candidates, folds, errors)

    n_runs = training.parameters["n_chains"] * _runs_per_chain(training, winner.choices)
    shares = _shares(candidates)
    runs, parts = (
        [of for of in zip(candidates, _apportioned(shares, total), strict=True) if of[1]]
        for total in (n_runs, min(n_runs, _N_SHARES))
    )
    members = [(candidate.choices, count) for candidate, count in runs]
    # Every run has the intercepts of the crosses.
    kinds = {"cross", *(kind for choices, _ in members for kind in choices.derived_kinds)}
    kept = deriving.relearned([column for column in derived[0] if column.kind in kinds], training)
    pooled = _pooled(parts, _recorded(winner.choices, members))
    return Stack(replace(training, derived=kept), members, pooled.verdict())


def _runs_per_chain(training: Training, choices: Choices) -> int:
    """Two, if they can share a chain's stored forests evenly."""
    return 2 - int(training.parameters["n_draws"]) // choices.window % 2


def _candidates(winner: Choices, rivals: list[Candidate], kinds: set[str]) -> list[Candidate]:
    """The winner with each sort of derived column, and its best rival with all of them."""
    sorts = [sort for sort in ([], _DIRECTIONS, _PAIRS) if not sort or kinds & {*sort}]
    found = [replace(winner, derived_kinds=sort) for sort in sorts]
    can_be_pooled = [
        of.choices
        for of in rivals
        if (of.choices.likelihood, of.choices.window) == (winner.likelihood, winner.window)
    ]
    found += [replace(of, derived_kinds=sorted(kinds)) for of in can_be_pooled[:1]]
    return [Candidate(choices) for choices in found]


def _shares(candidates: list[Candidate]) -> Floats:
    """The mean over random halves of the held-out rows, so that candidates which tie share."""
    pilots = candidates[0].pilots
    calibration = Calibration() if pilots[0].errors else candidates[0].calibrations()[0]
    # By candidate, chain and held-out row.
    values = np.array(
        [
            [np.concatenate([_pooling(of, calibration) for of in one.chains[i::2]]) for i in (0, 1)]
            for one in candidates
        ]
    )
    weights = np.concatenate([pilot.fold.weights for pilot in pilots])
    halves = np.random.RandomState(0).randint(2, size=(_N_SHARES // 2, len(weights))) == 1
    picks = [
        _picks(values[..., rows], weights[rows], is_error=bool(pilots[0].errors))
        for rows in [*halves, *~halves]
    ]
    return np.bincount(np.ravel(picks), minlength=len(candidates)) / np.size(picks)


def _picks(values: Floats, weights: Floats, is_error: bool) -> list[int]:
    """One at a time, each the best addition to those before it."""

    def loss(picks: list[int]) -> float:
        chains = values[picks].mean(axis=0)
        both, alone = (
            float(np.mean(weights * (of * of if is_error else -_core.log(of))))
            for of in (chains.mean(axis=0), chains)
        )
        # What pooling removes goes as one over the number of runs: one, two, and on to eight.
        return both - 0.75 * (alone - both)

    picks: list[int] = []
    for _ in range(_N_SHARES):
        picks.append(min(range(len(values)), key=lambda added: loss([*picks, added])))
    return picks


def _apportioned(shares: Floats, total: int) -> list[int]:
    counts = np.zeros(len(shares), int)
    for _ in range(total):
        counts[np.argmax(shares * total - counts)] += 1
    return list(map(int, counts))


def _pooling(pilot: Pilot, calibration: Calibration) -> Floats:
    """For each held-out row, what pooling averages: its density, or under normal errors, as in the
    race, the error of the mean about which the density is taken."""
    fold, posterior = pilot.fold, calibration.apply(pilot.posterior, None)
    if pilot.errors:
        errors = (
            fold.held.y - fold.held.ask(posterior, fold.choices, Query.mean(Part.Response))[:, 0]
        )
        return np.asarray(errors * root_weights(fold.held, fold.choices))
    logs = fold.held.ask(posterior, fold.choices, Query.log_density())[:, 0]
    return _core.exp(logs) + 1e-300


def _pooled(shares: list[tuple[Candidate, int]], choices: Choices) -> Candidate:
    divisor = math.gcd(*(count for _, count in shares))

    def joined(pilots: tuple[Pilot, ...]) -> Pilot:
        parts = []
        for pilot, (_, count) in zip(pilots, shares, strict=True):
            parts += [pilot.posterior] * (count // divisor)
        return Pilot(Posterior.join(parts), pilots[0].fold, pilots[0].errors)

    pilots = zip(*(one.pilots for one, _ in shares), strict=True)
    chains = zip(*(one.chains for one, _ in shares), strict=True)
    return Candidate(choices, list(map(joined, pilots)), list(map(joined, chains)))


def _recorded(winner: Choices, members: list[tuple[Choices, int]]) -> Choices:
    """The whole is as approximate as its coldest member."""
    coldest = min(
        (of for of, _ in members), key=lambda of: (ladder.temperature(of), not of.regrowing)
    )
    runs = [
        f"{count} of {ladder.name(of)} with {', '.join(['X', *of.derived_kinds])}"
        for of, count in members
    ]
    choices = replace(winner, regrowing=coldest.regrowing)
    name, reason = "regrow" if coldest.regrowing else "exact", "see the runs"
    if "sampler" in choices.reasons:
        choices = choices.because("sampler", name, reason)
    return choices.because("runs", "; ".join(runs), "pooled, they predict held-out rows best")
