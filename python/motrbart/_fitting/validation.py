"""Measures cross-fitted predictions, and warns if they plainly fail."""

import math
from functools import partial

import numpy as np
from scipy.special import ndtri

from .._core import Part, Query
from .._fitted import Choices
from .._fitted.validation import Measure
from .._input.messages import warn
from .._types import Floats
from .folds import Fold, Mask, standard_error
from .naive import Naive
from .out_of_fold import LEVEL, OutOfFold, Prediction

_LOG_LOSS, _COVERAGE, _CALIBRATION = "log loss", "coverage of 90% intervals", "calibration error"
_N_BINS = 10
#: Each range of horizons ends this many times as far ahead as the one before.
_HORIZON_GROWTH = 4
#: A failure is plain if it is this many standard errors, and if it matters. Intervals must then
#: miss twice as often as they should.
_SURE = 4.0
#: An excess of loss matters, and so does a calibration error, from these shares of the constant's.
_WORSE, _MISPLACED = 0.02, 0.1


def measure(held: OutOfFold) -> list[Measure]:
    """Those of a forecast are followed by its error and its calibration at each horizon."""
    measures, first = _measures(held), 1
    while held.naive and first <= (end := int(held.naive.horizons.max())):
        last = min(end, _HORIZON_GROWTH * (first - 1) or 1)
        own = held.rows(partial(_is_between, first, last))
        if own.predictions:
            name = f"{first} to {last}" if first < last else str(first)
            measures += [of._replace(horizon=name) for of in _measures(own)[-2:]]
        first = last + 1
    return measures


def _is_between(first: int, last: int, future: Fold) -> Mask:
    assert future.naive
    return (first <= future.naive.horizons) & (future.naive.horizons <= last)


def _measures(held: OutOfFold) -> list[Measure]:
    ours = held.losses()
    constant = held.weights * held.gather(lambda each: each.fold.baseline_losses)
    error = standard_error(ours - constant, held.clusters)
    measures = [
        Measure(_LOG_LOSS, float(ours.mean()), float(constant.mean()), None, error, len(ours))
    ]
    if not held.choices.has_classes and not held.training.is_censored:
        measures.append(_root_mean_square(held))
        measures += [_scaled_error(held, held.naive)] if held.naive else []
    is_unordered = held.choices.likelihood in ("probit", "logit")
    return [*measures, _calibration_error(held) if is_unordered else _coverage(held)]


def warn_of_failure(measures: list[Measure], choices: Choices) -> None:
    measures = [of for of in measures if not of.horizon]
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
    name, model, _, ideal, error, *_ = measures[-1]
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
    name, model, constant, _, error, *_ = measure
    if model is None or constant is None or error is None:
        return False
    unit = unit_of_log_loss if name == _LOG_LOSS else constant
    return model - constant > max(_SURE * error, _WORSE * unit)


def _errors(held: OutOfFold) -> Floats:
    """Those of the model and of the constant, by row."""
    query = Query.mean(Part.Response)
    constants = held.gather(lambda each: each.fold.baseline.ask(each.fold.held, query))
    return np.asarray(np.hstack([held.means(), constants]).T - held.y)


def _root_mean_square(held: OutOfFold) -> Measure:
    ours, constant = np.square(_errors(held))
    roots = math.sqrt(ours.mean()), math.sqrt(constant.mean())
    error = standard_error(ours - constant, held.clusters) / (sum(roots) or 1)
    naive = held.naive and math.sqrt(np.square(held.naive.means - held.y).mean())
    return Measure("RMSE", *roots, None, error, len(ours), None, naive)


def _scaled_error(held: OutOfFold, naive: Naive) -> Measure:
    """The mean absolute scaled error (Hyndman and Koehler, 2006)."""
    errors = abs(np.vstack([_errors(held), naive.means - held.y])) / naive.scales
    ours, constant, seasonal = errors.mean(axis=1).tolist()
    error = standard_error(errors[0] - errors[1], held.clusters)
    return Measure("MASE", ours, constant, None, error, len(held.y), None, seasonal)


def _coverage(held: OutOfFold) -> Measure:
    covered = held.gather(Prediction.covered)
    error = max(
        math.sqrt(LEVEL * (1 - LEVEL) / len(covered)), standard_error(covered, held.clusters)
    )
    found = Measure(_COVERAGE, float(covered.mean()), None, LEVEL, error, len(covered))
    if not (naive := held.naive) or held.choices.has_classes or held.training.is_censored:
        return found
    is_inside = abs(naive.means - held.y) <= round(ndtri((1 + LEVEL) / 2), 6) * naive.deviations
    return found._replace(seasonal_naive=float(is_inside.mean()))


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
