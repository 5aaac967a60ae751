"""Measures cross-fitted predictions, and warns if they plainly fail."""

import math

import numpy as np

from .._core import Part, Query
from .._fitted import Choices
from .._fitted.validation import Measure
from .._input.messages import warn
from .folds import standard_error
from .out_of_fold import OutOfFold, Prediction

_LEVEL = 0.9
_LOG_LOSS, _COVERAGE, _CALIBRATION = "log loss", "coverage of 90% intervals", "calibration error"
_N_BINS = 10
#: A failure is plain if it is this many standard errors, and if it matters. Intervals must then
#: miss twice as often as they should.
_SURE = 4.0
#: An excess of loss matters, and so does a calibration error, from these shares of the constant's.
_WORSE, _MISPLACED = 0.02, 0.1


def measure(held: OutOfFold) -> list[Measure]:
    ours = held.losses()
    constant = held.weights * held.gather(lambda each: each.fold.baseline_losses)
    error = standard_error(ours - constant, held.clusters)
    measures = [
        Measure(_LOG_LOSS, float(ours.mean()), float(constant.mean()), None, error, len(ours))
    ]
    if not held.choices.has_classes and not held.training.is_censored:
        measures.append(_root_mean_square(held))
    is_unordered = held.choices.likelihood in ("probit", "logit")
    return [*measures, _calibration_error(held) if is_unordered else _coverage(held)]


def warn_of_failure(measures: list[Measure], choices: Choices) -> None:
    found = {of.measure: of for of in measures}
    if _LOG_LOSS not in found:
        return
    # The log density of a quantity has no natural zero.
    unit = 1 if choices.likelihood == "continuous" else min(1, found[_LOG_LOSS].constant or 0)
    where, advice = f"on {measures[0].rows:,} held-out rows", "see validation_"
    worse = [of for of in measures if _is_worse_than_constant(of, unit)]
    if worse:
        name, model, constant, *_ = worse[0]
        warn(
            f"the model is worse than a constant {where}: its {name} is {model:.3g} against "
            f"{constant:.3g}; {advice}, and check any parameters that were set"
        )
    name, model, _, ideal, error, _ = measures[-1]
    if model is None or ideal is None or error is None:
        return
    if name == _COVERAGE and ideal - model > max(_SURE * error, 1 - ideal):
        warn(
            f"the model is miscalibrated: its {ideal:.0%} intervals cover only {model:.0%} "
            f"{where}; {advice}"
        )
    if name == _CALIBRATION and model - ideal > max(_SURE * error, _MISPLACED * unit):
        warn(
            f"the model is miscalibrated: its probabilities are off by {model:.2g} {where}, where "
            f"chance explains {ideal:.2g}; {advice}"
        )


def _is_worse_than_constant(measure: Measure, unit_of_log_loss: float) -> bool:
    name, model, constant, _, error, _ = measure
    if model is None or constant is None or error is None:
        return False
    unit = unit_of_log_loss if name == _LOG_LOSS else constant
    return model - constant > max(_SURE * error, _WORSE * unit)


def _root_mean_square(held: OutOfFold) -> Measure:
    query = Query.mean(Part.Response)
    constants = held.gather(lambda each: each.fold.baseline.ask(each.fold.held, query))
    errors = np.hstack([held.means(), constants]) - held.y[:, None]
    ours, constant = (errors * errors).T
    roots = math.sqrt(ours.mean()), math.sqrt(constant.mean())
    error = standard_error(ours - constant, held.clusters) / (sum(roots) or 1)
    return Measure("RMSE", *roots, None, error, len(errors))


def _coverage(held: OutOfFold) -> Measure:
    """A count, a class or a censored time takes up a stretch of its distribution, and is covered
    by the share of that stretch which lies inside the interval."""
    below, up_to = held.gather(Prediction.pit).T
    ends = (1 - _LEVEL) / 2, (1 + _LEVEL) / 2
    inside, width = np.clip(up_to, *ends) - np.clip(below, *ends), up_to - below
    covered = np.where(
        width > 0, inside / np.maximum(width, 1e-300), np.clip(below, *ends) == below
    )
    error = max(
        math.sqrt(_LEVEL * (1 - _LEVEL) / len(covered)), standard_error(covered, held.clusters)
    )
    return Measure(_COVERAGE, float(covered.mean()), None, _LEVEL, error, len(covered))


def _calibration_error(held: OutOfFold) -> Measure:
    """The share of the probability that is misplaced, within tenths of the rows for each class."""
    chances, weights = held.means(), held.weights[:, None]
    occurs = held.outcomes(chances.shape[1])
    (n_rows, width), order = chances.shape, np.argsort(chances, axis=0, kind="stable")
    starts = np.unique(np.arange(_N_BINS) * n_rows // _N_BINS)
    gaps, variances = (
        np.add.reduceat(np.take_along_axis(values, order, 0), starts)
        for values in (weights * (occurs - chances), weights * weights * chances * (1 - chances))
    )
    # Among several classes, what is misplaced shows twice. Each gap is about half-normal.
    total, squared_mean = n_rows * min(width, 2), 2 / math.pi
    by_chance = float(np.sqrt(squared_mean * variances).sum() / total)
    error = math.sqrt((1 - squared_mean) * variances.sum()) / total
    # Rows that err together count as fewer.
    misses = (weights * (occurs - chances))[:, 0]
    inflation = max(
        1, standard_error(misses, held.clusters) * math.sqrt(n_rows) / (misses.std() or 1)
    )
    by_chance, error = by_chance * inflation, error * inflation
    return Measure(_CALIBRATION, float(np.abs(gaps).sum() / total), None, by_chance, error, n_rows)
