"""Whether y is an amount, and the exponent of its Box–Cox transform."""

from dataclasses import replace

import numpy as np

from ... import _core
from ..._core import Query
from ..._fitted import Choices
from ..._types import Floats
from ..folds import is_clearly_lower
from ..out_of_fold import transformed
from ..training import Training
from .probe import Probe, can_run, student_losses, winsorised_sample

_POWERS = np.arange(21) / 20
#: The search starts here, and ends once an estimate is this near to the exponent that gave it.
_FIRST_POWER, _NEAR, _MOST_ROUNDS = 0.5, 0.075, 4
#: Exponents are judged under a t, so that a few rows cannot decide.
_DEGREES = 10
#: Families are compared by the quantiles at these levels.
_LEVELS = (np.arange(20) + 0.5) / 20


def family(training: Training, choices: Choices) -> tuple[Choices, Probe | None]:
    """Also returns a robust probe of the noise under that family, if one was run."""
    name, y = training.parameters["family"], training.y
    if name == "real":
        return choices, None
    if name != "auto":
        if y.max() == 0:
            raise ValueError("every y is zero, so family='nonnegative' has no amounts to fit")
        choices, probe = _with_power(training.rows(y > 0), choices, _FIRST_POWER)
        return replace(choices, has_hurdle=name == "nonnegative"), probe
    if reason := _reason_to_be_real(training):
        return choices.because("family", "real", reason), None

    sample, has_zeros = winsorised_sample(training), bool(y.min() == 0)
    real, first = Probe.robust(sample, choices), _FIRST_POWER
    if not has_zeros:
        losses = _losses_by_power(real)
        best = losses.mean(axis=0).argmin()
        if not is_clearly_lower(losses[:, best], losses[:, -1], real.held.clusters):
            return choices.because("family", "real", "no transform evens out the errors"), real
        first = float(_POWERS[best])
    amounts, probe = _with_power(training.rows(y > 0), choices, first)
    amounts = replace(amounts, has_hurdle=has_zeros)
    whole = probe if probe and not has_zeros else Probe.robust(sample, amounts)
    (pinball, squares), (real_pinball, real_squares) = _scores(whole), _scores(real)
    reason = (
        f"a transform gives held-out rows {pinball.sum() / real_pinball.sum():.3f} times the "
        f"quantile loss, and {squares.sum() / real_squares.sum():.3f} times the squared error"
    )
    is_mean_worse = is_clearly_lower(real_squares, squares, real.held.clusters)
    if is_mean_worse or pinball.sum() >= real_pinball.sum():
        return choices.because("family", "real", reason), real
    return amounts.because("family", "nonnegative" if has_zeros else "positive", reason), probe


def _reason_to_be_real(training: Training) -> str | None:
    y, p = training.y, training.parameters
    if y.min() < 0:
        return "y has negative values"
    if p["errors"] != "auto" or p["interaction_cst"] is not None:
        return "errors and interaction_cst describe y on its own scale"
    sample = winsorised_sample(training)
    if not can_run(sample.rows(sample.y > 0)):
        return "there is too little to learn a transform from"
    return None


def _with_power(amounts: Training, choices: Choices, best: float) -> tuple[Choices, Probe | None]:
    """A fit under a wrong exponent pulls the estimate toward that one, so it is iterated."""
    if not can_run(amounts):
        return choices.because(
            "power", best, "there is too little to learn it from", power=best
        ), None
    sample = winsorised_sample(amounts)
    for _ in range(_MOST_ROUNDS):
        probe = Probe.robust(sample, replace(choices, power=best))
        tried, best = best, float(_POWERS[_losses_by_power(probe).mean(axis=0).argmin()])
        if abs(best - tried) <= _NEAR:
            break
    return choices.because("power", best, "held-out y is likeliest under it", power=best), probe


def _in_units_of_y(probe: Probe, latents: Floats) -> Floats:
    """Inverts any transform, within the range of the amounts."""
    if probe.posterior.power is None:
        return latents
    amounts = np.unique(probe.held.y[probe.held.y > 0])
    return np.interp(latents, transformed(probe.posterior, amounts), amounts)


def _losses_by_power(probe: Probe) -> Floats:
    """By row and exponent, with y and its predicted median transformed alike (Carroll and Ruppert,
    1984). The logarithms are centred, so the Jacobian is the same for every exponent."""
    held = probe.held
    medians = _in_units_of_y(probe, held.gather(lambda each: each.centres.mean(axis=1)))
    logs, fitted = _core.log(held.y), _core.log(medians.clip(held.y.min()))
    roots = held.root_precisions()
    errors = _box_cox(logs - logs.mean()) - _box_cox(fitted - logs.mean())
    return student_losses(errors * roots[:, None], _DEGREES)


def _box_cox(logs: Floats) -> Floats:
    """A column for each exponent, of which the first is zero."""
    return np.column_stack([logs, (_core.exp(_POWERS[1:] * logs[:, None]) - 1) / _POWERS[1:]])


def _scores(probe: Probe) -> tuple[Floats, Floats]:
    """By row, the pinball loss and the squared error. Unlike a density, these can compare a family
    that has a mass at zero with one that has none. The errors have their observed shape."""
    held, levels = probe.held, np.broadcast_to(_LEVELS, (probe.held.n_rows, len(_LEVELS)))
    (errors, noise), zero = held.errors(), np.zeros((held.n_rows, 1))
    scores = errors / noise
    if held.choices.has_hurdle:
        scores = scores[held.y > 0]
        zero = held.gather(lambda each: each.ask(Query.cdf(), np.zeros(len(each.sums))))
        levels = (levels - zero) / (1 - zero).clip(1e-9)
    centres = held.gather(lambda each: each.centres.mean(axis=1, keepdims=True))
    shape = np.quantile(scores, _LEVELS)

    def quantiles(levels: Floats) -> Floats:
        return _in_units_of_y(probe, centres + noise[:, None] * np.interp(levels, _LEVELS, shape))

    y, size = held.y[:, None], held.y.max()
    misses = (y - quantiles(levels) * (levels > 0)) / size
    means = (1 - zero) * quantiles(_LEVELS).mean(axis=1, keepdims=True)
    means *= y.mean() / (means.mean() or 1)
    return (misses * (_LEVELS - (misses < 0))).mean(axis=1), np.square((y - means) / size)[:, 0]
