"""Whether y is an amount, and the exponent of its Box–Cox transform."""

from dataclasses import replace

import numpy as np

from ... import _core
from ..._core import Query
from ..._fitted import Choices
from ..._types import Floats
from ..folds import is_clearly_lower, standard_error
from ..naive import numbered_series
from ..out_of_fold import OutOfFold, transformed
from ..training import Training
from .probe import Probe, can_run, student_losses, winsorised_sample

_POWERS = np.arange(21) / 20
#: The search starts here. It ends once a step is this short, times the spread of the logs of y.
_FIRST_POWER, _NEAR, _MOST_ROUNDS = 0.5, 0.075, 4
#: Exponents are judged under a t, so that a few rows cannot decide.
_DEGREES = 10
#: The prior standard deviation of the change to the likeliest exponent that evens out the noise.
_SLOPE_DEVIATION = 0.25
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
        losses = student_losses(_errors_by_power(real)[0], _DEGREES)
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
    # A sample leaves each series too few rows to judge a mean, which one loose draw can decide.
    if (is_mean_worse and not training.has_series) or pinball.sum() >= real_pinball.sum():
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
        tried, best = best, _best_power(probe)
        if abs(best - tried) * _core.log(sample.y).std() <= _NEAR:
            break
    return choices.because(
        "power", best, "it evens out the errors of held-out rows", power=best
    ), probe


def _in_units_of_y(probe: Probe, latents: Floats) -> Floats:
    """Inverts any transform, within the range of the amounts."""
    if probe.posterior.power is None:
        return latents
    amounts = np.unique(probe.held.y[probe.held.y > 0])
    return np.interp(latents, transformed(probe.posterior, amounts), amounts)


def _errors_by_power(probe: Probe) -> tuple[Floats, Floats]:
    """By row and exponent, with y and its predicted median transformed alike (Carroll and Ruppert,
    1984); and the log of that median. The logs are centred, so every Jacobian is the same."""
    held = probe.held
    medians = _in_units_of_y(probe, held.gather(lambda each: each.centres.mean(axis=1)))
    logs, fitted = _core.log(held.y), _core.log(medians.clip(held.y.min()))
    errors = _box_cox(logs - logs.mean()) - _box_cox(fitted - logs.mean())
    return errors * held.root_precisions()[:, None], fitted


def _best_power(probe: Probe) -> float:
    """The likeliest exponent, less the slope of its errors' log size on the log median.

    The likeliest also makes the errors symmetric, for which their shape can allow instead. Noise
    that is left uneven would bias the mean behind the transform.
    """
    errors, levels = _errors_by_power(probe)
    best = student_losses(errors, _DEGREES).mean(axis=0).argmin()
    sizes, levels = abs(errors[:, best]), levels - levels.mean()
    terms = (sizes / (sizes.mean() or 1) - 1) * levels / (levels.var() or 1)
    noise = standard_error(terms, probe.held.clusters) / _SLOPE_DEVIATION
    slope = terms.mean() / (1 + noise * noise)
    return float(_POWERS[abs(_POWERS[best] - slope - _POWERS).argmin()])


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

    y, size = held.y[:, None], _sizes(held)[:, None]
    misses = (y - quantiles(levels) * (levels > 0)) / size
    means = (1 - zero) * quantiles(_LEVELS).mean(axis=1, keepdims=True)
    means *= (y / size).mean() / ((means / size).mean() or 1)
    return (misses * (_LEVELS - (misses < 0))).mean(axis=1), np.square((y - means) / size)[:, 0]


def _sizes(held: OutOfFold) -> Floats:
    """By row, the unit of its errors. Each series has its own, so that all count alike."""
    if not held.training.has_series:
        return np.full(held.n_rows, held.y.max())
    series = numbered_series(held.training, held.gather(lambda each: each.fold.held.table))
    means = np.bincount(series, held.y) / np.bincount(series)
    return np.asarray(np.where(means > 0, means, held.y.max())[series])
