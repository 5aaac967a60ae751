"""Races the candidates on held-out rows, and takes the first on the ladder of those that tie."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from ... import _core
from ..._core import Part, Posterior, Query
from ..._fitted import Choices
from ..._types import Floats
from . import calibration, error_shape, ladder
from .calibration import Calibration, Pilot
from .error_shape import Components
from .folds import Fold, standard_error
from .training import run_side_by_side

#: A pilot has two chains, to show what more chains gain, and each stores two forests.
_N_CHAINS = _N_FORESTS = 2
#: From two chains to a whole fit, the scale of the noise moves by this share of its move from one
#: chain to two.
_BEYOND = 0.75
#: In standard errors behind the best: a candidate ties within the first, and leaves the race
#: beyond the second.
_TIE, _LOST = 1.0, 2.0


@dataclass(eq=False)
class Candidate:
    choices: Choices
    #: By fold.
    pilots: list[Pilot] = field(default_factory=list)
    #: Each of their chains alone.
    chains: list[Pilot] = field(default_factory=list)
    #: By fold, the losses of its rows of new groups, if it has any.
    _of_new_groups: list[list[Floats]] = field(default_factory=list)

    @property
    def is_exact(self) -> bool:
        return self.choices.regrowing is None

    @property
    def is_calibrated(self) -> bool:
        """An exact posterior is left as it is, unless it is to forecast."""
        return not self.is_exact or self.pilots[0].fold.fitted.time is not None

    def losses(self) -> Floats:
        """Of each held-out row, fold after fold. What pooling removes goes as one over the
        number of chains, so the usual four are half as far beyond a pilot's two as those are beyond
        one."""
        of_both, of_one = self._losses(self.pilots, 1), self._losses(self.chains, _N_CHAINS)
        ends = np.cumsum([len(pilot.fold.clusters) for pilot in self.pilots])[:-1]
        known = np.split(of_both - float(of_one.mean() - of_both.mean()) / 2, ends)
        for pilot in self.pilots[len(self._of_new_groups) :]:
            is_scaled = self.is_calibrated and pilot.fold.new_groups
            scale = calibration.scale_of(calibration.best_scale([pilot])[0]) if is_scaled else 1
            found = pilot.on_new_groups(Calibration(scale))
            self._of_new_groups.append([fold.losses(posterior) for fold, posterior in found])
        pairs = zip(known, self._of_new_groups, strict=True)
        return np.concatenate([part for own, new in pairs for part in (own, *new)])

    def _losses(self, pilots: list[Pilot], copies: int) -> Floats:
        """The pilots hold each fold `copies` times in a row."""
        if self.choices.least_leaf:
            return _normal_losses(pilots)
        if pilots[0].errors:
            # A fold's noise depends on which large values it saw, so each gets its own scale.
            folds = (pilots[first : first + copies] for first in range(0, len(pilots), copies))
            return np.concatenate([calibration.best_scale(own, copies)[1] for own in folds])
        if not self.is_calibrated:
            return np.concatenate([pilot.losses(0) for pilot in pilots])
        return calibration.best_scale(pilots, copies)[1]

    def verdict(self, rivals: Sequence["Candidate"] = ()) -> "Verdict":
        own, whole = self.calibrations()
        judged = [(pilot.fold, pilot.calibrated(own)) for pilot in self.pilots]
        judged += [found for pilot in self.pilots for found in pilot.on_new_groups(own)]
        return Verdict(self.choices, whole, judged, [self, *rivals])

    def calibrations(self) -> tuple[Calibration, Calibration]:
        """For the pilots, and for a whole fit. That has more forests and rows too, and so is
        further beyond the pilots than its chains alone would take it."""
        if not self.is_calibrated:
            return Calibration(), Calibration()
        both = calibration.log_scale(self.pilots, 1)
        whole = both + _BEYOND * (both - calibration.log_scale(self.chains, _N_CHAINS))
        return calibration.at(self.pilots, both), calibration.at(self.pilots, whole)


def _normal_losses(pilots: list[Pilot]) -> Floats:
    """Under constant normal noise about the mean. A density with a long tail and noise that varies
    would hardly notice a mean that has chased one large value."""
    query = Query.mean(Part.Response)
    means = [of.fold.held.ask(of.posterior, of.fold.choices, query)[:, 0] for of in pilots]
    errors = np.concatenate([of.fold.held.y for of in pilots]) - np.concatenate(means)
    variance = np.mean(errors * errors, keepdims=True)
    return np.asarray(0.5 * (errors * errors / variance + _core.log(variance)))


class Verdict(NamedTuple):
    #: The winner's, with the reason for it on record.
    choices: Choices
    calibration: Calibration
    #: Its pilots by fold, each with the calibration that suits the pilots themselves.
    judged: list[tuple[Fold, Posterior]]
    #: The winner, and then the others that ran, from the best down.
    ranked: list[Candidate]


def compare(candidates: list[Choices], folds: list[Fold]) -> Verdict:
    """`candidates` are in the order of the ladder."""
    race = _Race([Candidate(choices) for choices in candidates], folds)
    winner = race.run()
    if len(candidates) > 1:
        name = "exact" if winner.is_exact else "regrow"
        winner.choices = winner.choices.because("sampler", name, race.describe(winner))
    gaps = race.gaps(winner)
    return winner.verdict(sorted(gaps, key=gaps.__getitem__))


class _Race:
    def __init__(self, waiting: list[Candidate], folds: list[Fold]) -> None:
        self._waiting, self._folds = waiting, folds
        parts = (part for fold in folds for part in (fold, fold.new_groups) if part)
        self._clusters = np.concatenate([part.clusters for part in parts])
        #: By row, for each candidate that has run, in the order of the ladder.
        self._losses: dict[Candidate, Floats] = {}
        #: One shape of the errors serves all, so that only the forests are compared.
        self._errors: Components | None = None

    def run(self) -> Candidate:
        running = [one for one in self._waiting if not ladder.waits_its_turn(one.choices)]
        del self._waiting[: len(running)]
        for n_folds in range(1, len(self._folds) + 1):
            self._advance(running, n_folds)
            while self._waiting and self._is_worth_cooling(running):
                running.append(self._waiting.pop(0))
                self._advance(running[-1:], n_folds)
            running = [one for one in running if self._behind(one, running) <= _LOST]
            # Only a calibration needs further rows.
            if not any(one.is_calibrated for one in running):
                break
        return next(one for one in running if self._behind(one, running) <= _TIE)

    def gaps(self, winner: Candidate) -> dict[Candidate, float]:
        """Each other candidate's loss less the winner's, on the rows that both have seen."""
        own = self._losses[winner]
        others = {one: losses for one, losses in self._losses.items() if one is not winner}
        return {one: float(of.mean() - own[: len(of)].mean()) for one, of in others.items()}

    def describe(self, winner: Candidate) -> str:
        others = [f"{ladder.name(of.choices)} {gap:+.3f}" for of, gap in self.gaps(winner).items()]
        return (
            f"of the candidates that tie on held-out rows, {ladder.name(winner.choices)} is the "
            f"safest; the others' log loss, less its own: {', '.join(others)}"
        )

    def _is_worth_cooling(self, running: list[Candidate]) -> bool:
        """Whether the coldest so far is the best cold one, and has not lost to a warm one. It need
        not beat those, since exact sweeps can lift them above the first cold rung alone."""
        coldest = min(self._losses, key=lambda one: ladder.temperature(one.choices))
        regrown = [one for one in running if not one.is_exact]
        if coldest not in regrown or self._behind(coldest, regrown) > _LOST:
            return False
        cold = [one for one in regrown if ladder.waits_its_turn(one.choices)]
        return not cold or self._best(cold) is coldest

    def _best(self, among: list[Candidate]) -> Candidate:
        return min(among, key=lambda one: self._losses[one].mean())

    def _behind(self, one: Candidate, among: list[Candidate]) -> float:
        """How far it is behind the best, in standard errors of the difference."""
        gaps = self._losses[one] - self._losses[self._best(among)]
        return float(gaps.mean() / (standard_error(gaps, self._clusters[: len(gaps)]) or 1))

    def _advance(self, candidates: list[Candidate], n_folds: int) -> None:
        self._errors = run_pilots(candidates, self._folds[:n_folds], self._errors)
        self._losses |= {one: one.losses() for one in candidates}


def run_pilots(
    candidates: list[Candidate], folds: list[Fold], errors: Components | None
) -> Components | None:
    """Those that they lack, side by side. Returns the shape of the errors, which the first pilot
    gives unless it is known."""
    due = [(one, fold) for one in candidates for fold in folds[len(one.pilots) :]]
    plans = [(fold.fitted, shortened(one.choices, fold)) for one, fold in due]
    found = run_side_by_side(plans, [_N_CHAINS] * len(plans))
    errors = errors or error_shape.learn(found[0], *plans[0])[0]
    for (one, fold), posterior in zip(due, found, strict=True):
        one.pilots.append(Pilot(posterior, fold, errors))
        one.chains.extend(Pilot(posterior.chain(i), fold, errors) for i in range(_N_CHAINS))
    return errors


def shortened(choices: Choices, fold: Fold) -> Choices:
    """Half the burn-in, and a third of that for each forest. This does not depend on the number
    of draws or chains, so a longer fit makes the same choices."""
    n_burn = (fold.fitted.parameters | choices.overrides)["n_burn"]
    overrides = {"n_burn": (n_burn + 1) // 2, "thin": 1 + n_burn // 12, "n_draws": 2 * _N_FORESTS}
    return replace(choices, overrides=overrides, window=2, copies=1, class_weights=[])
