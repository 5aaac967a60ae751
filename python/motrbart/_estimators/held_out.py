"""Tunes a regrown fit, and compares it with an exact one, on rows that short runs did not see."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .. import _core
from .._core import Part, Posterior, Query
from .._fitted import Choices
from .._types import Floats
from . import calibration
from .training import Training

_N_FOLDS = 5
#: Folds are run until they have held out this many rows. A larger table can spare more, and
#: needs them, since its pilots differ by less.
_ENOUGH_HELD_OUT, _LEAST_HELD_OUT_SHARE = 3000, 0.075
_MOST_ROWS = 100_000
#: A pilot's sweeps of burn-in, and the forests that its chains store between them.
_N_BURN, _N_FORESTS = 2, 4
#: Pilots are compared for this many, so that a chain does not depend on how many others run.
_USUAL_CHAINS = 4
#: Noisier classes need a warmer likelihood, or the trees fit their noise.
_TEMPERATURES = (0.004, 0.5)
#: The factors on the latents that are tried, and the prior standard deviation of their logarithm.
_FACTORS = np.arange(10, 61) / 20
_FACTOR_SPREAD = 0.15
#: A whole fit, with its further chains and rows, is a little less optimistic than its pilot. This
#: exponent gave the truest coverage on large tables.
_OPTIMISM_KEPT = 0.9

#: Each has the rows to fit and the rows held out.
_Folds = list[tuple[Training, Training]]


def _folds(training: Training, has_classes: bool) -> _Folds:
    """Every class keeps a row among those to fit."""
    n_rows = len(training.y)
    order, is_spare = np.random.RandomState(0).permutation(n_rows), np.ones(n_rows, bool)
    if has_classes:
        is_spare[order[np.unique(training.y[order], return_index=True)[1]]] = False
    enough = max(_ENOUGH_HELD_OUT, int(_LEAST_HELD_OUT_SHARE * min(n_rows, _MOST_ROWS)))
    spare, size = order[is_spare[order]], min(enough, n_rows // _N_FOLDS)
    folds = []
    for fold in range(min(_N_FOLDS, math.ceil(enough / size)) if size else 0):
        held, is_fitted = spare[fold * size : (fold + 1) * size], np.ones(n_rows, bool)
        is_fitted[held] = is_fitted[spare[_MOST_ROWS:]] = False
        if len(held):
            folds.append((training.rows(is_fitted), training.rows(np.sort(held))))
    return folds


def _run(rows: Training, choices: Choices, stream: int, n_chains: int = 1) -> Posterior:
    n_draws = _N_FORESTS // n_chains * choices.window
    overrides = choices.overrides | {"n_burn": _N_BURN, "thin": 1, "n_draws": n_draws}
    return rows.run_apart(replace(choices, overrides=overrides), stream, n_chains)


def _run_exact(rows: Training, choices: Choices, stream: int) -> Posterior:
    return rows.run_briefly(choices, stream, n_burn=200, n_draws=20, thin=10)


def _class_losses(
    folds: _Folds,
    choices: Choices,
    factors: Floats,
    run: Callable[[Training, Choices, int], Posterior] = _run,
) -> Floats:
    """By factor on the latents, the held-out rows' total log loss."""
    losses, plain = np.zeros(len(factors)), replace(choices, class_weights=[])
    for stream, (fitted, held) in enumerate(folds):
        posterior = run(fitted, plain, 10 + stream)
        weights = (
            np.ones(len(held.y))
            if held.target.weights is None
            else held.target.weights / held.target.weights.mean()
        )
        for index, factor in enumerate(factors):
            logs = held.ask(posterior.sharpened(factor), plain, Query.log_density())[:, 0]
            losses[index] -= np.sum(weights * np.maximum(logs, -15))
    return losses


@dataclass(frozen=True)
class TunedClasses:
    """Choices for regrowing a classifier, and their pilots' total log loss on `folds`."""

    choices: Choices
    folds: _Folds
    loss: float

    def exact_loss(self, exact: Choices) -> float:
        """That of exact pilots on the same folds."""
        return float(_class_losses(self.folds, exact, np.ones(1), _run_exact)[0])


def tune_classes(training: Training, choices: Choices) -> TunedClasses | None:
    """None if no rows can be held out."""
    folds = _folds(training, has_classes=True)
    if not folds:
        return None
    coarse = np.array([0.7, 1.0, 1.4, 2.0])
    first = folds[: (len(folds) + 1) // 2]
    loss = _class_losses(first, choices, coarse).min() / sum(len(held.y) for _, held in first)
    temperature = float(f"{np.clip(loss * np.sqrt(loss), *_TEMPERATURES):.2g}")
    choices = choices.because(
        "temperature",
        temperature,
        f"a pilot's log loss on held-out rows was {loss:.2g}, and clearer classes take a colder "
        "likelihood",
        regrowing={**(choices.regrowing or {}), "temperature": temperature},
    )
    tried = np.array([0.7, 0.85, 1.0, 1.2, 1.5, 1.9, 2.5])
    losses = np.interp(_FACTORS, tried, _class_losses(folds, choices, tried), np.inf, np.inf)
    factor = float(_FACTORS[np.argmin(losses + 0.5 * (_core.log(_FACTORS) / _FACTOR_SPREAD) ** 2)])
    choices = choices.because(
        "scale of the latents",
        factor,
        "it calibrates a pilot's probabilities on held-out rows",
        calibration=factor,
    )
    return TunedClasses(choices, folds, float(losses.min()))


@dataclass(frozen=True)
class Pilot:
    """Two short chains of a regression, and the rows that they did and did not see."""

    choices: Choices
    chains: Posterior
    fitted: Training
    held: Training

    def error(self) -> float:
        """That of the usual chains. The part that pooling removes goes as one over their number."""
        of_both, *of_each = (
            _squared_error(chains, self.held, self.choices)
            for chains in (self.chains, self.chains.chain(0), self.chains.chain(1))
        )
        return of_both + (sum(of_each) / 2 - of_both) * (2 / _USUAL_CHAINS - 1)

    def leaves_per_tree(self) -> float:
        n_trees = (self.fitted.parameters | self.choices.overrides)["n_trees"]
        return float(self.chains.trace()["leaves"].mean() / n_trees)

    def with_optimism(self) -> Choices:
        """A cold fit lies closer to its own rows than to new ones."""
        components, _ = calibration.error_shape(self.chains, self.fitted, self.choices)
        of_new, of_own = (
            calibration.noise_factor(self.chains, components, rows, self.choices)
            for rows in (self.held, self.fitted)
        )
        optimism = _core.exp(_OPTIMISM_KEPT * _core.log(np.array([of_new / of_own])))
        return replace(self.choices, optimism=round(float(optimism[0]), 3))


def best_pilot(training: Training, choices: Choices, ways: list[dict[str, float]]) -> Pilot | None:
    """Among some ways to regrow a regression. None if too few rows can be held out."""
    fitted, held = _folds(training, has_classes=False)[0]
    if len(calibration.amounts(held, choices).y) < _N_FOLDS:
        return None
    reason = f"of {len(ways)} pilots, this one had the least error on held-out rows"
    pilots = []
    for way in ways:
        own = choices.because("temperature", way["temperature"], reason, regrowing=way)
        pilots.append(Pilot(own, _run(fitted, own, 10, n_chains=2), fitted, held))
    return min(pilots, key=Pilot.error)


def _squared_error(posterior: Posterior, held: Training, choices: Choices) -> float:
    errors = held.y - held.ask(posterior, choices, Query.mean(Part.Response))[:, 0]
    return float(np.average(errors**2, weights=held.target.weights))
