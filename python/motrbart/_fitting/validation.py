"""The figures of `validation_`, and the warning if they plainly fail."""

from functools import partial

import numpy as np

from .._core import Part, Query
from .._fitted import Choices
from .._fitted.validation import Measure
from .._input.messages import warn
from .folds import Fold, Mask
from .measures import CALIBRATION, COVERAGE, LOG_LOSS, Measuring
from .out_of_fold import OutOfFold, Prediction
from .scores import Scores, is_unordered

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
    choices, query, unknown = held.choices, Query.mean(Part.Response), np.full(len(held.y), np.nan)
    is_number = not (choices.has_classes or held.training.is_censored)
    scores = Scores(
        held.y,
        held.weights,
        held.losses() / held.weights,
        unknown if held.training.is_censored else held.means(),
        unknown if is_unordered(choices) else held.gather(Prediction.covered),
        held.gather(lambda each: each.fold.baseline_losses),
        held.gather(lambda of: of.fold.baseline.ask(of.fold.held, query)[:, 0])
        if is_number
        else unknown,
    )
    return Measuring(scores, held.clusters, held.naive, is_paired=True).all(choices, is_number)


def warn_of_failure(measures: list[Measure], choices: Choices) -> None:
    measures = [of for of in measures if not of.horizon]
    found = {of.measure: of for of in measures}
    if LOG_LOSS not in found:
        return
    # The log density of a quantity has no natural zero.
    unit = 1 if choices.likelihood == "continuous" else min(1, found[LOG_LOSS].constant or 0)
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
    if name == COVERAGE and ideal - model > max(_SURE * error, 1 - ideal):
        warn(
            f"the model is miscalibrated: its {ideal:.0%} intervals cover only {model:.0%} "
            f"{where}; {advice}"
        )
    if name == CALIBRATION and model - ideal > max(_SURE * error, _MISPLACED * unit):
        warn(
            f"the model is miscalibrated: its probabilities are off by {model:.2g} {where}, where "
            f"chance explains {ideal:.2g}; {advice}"
        )


def _is_worse_than_constant(measure: Measure, unit_of_log_loss: float) -> bool:
    name, model, constant, _, error, *_ = measure
    if model is None or constant is None or error is None:
        return False
    unit = unit_of_log_loss if name == LOG_LOSS else constant
    return model - constant > max(_SURE * error, _WORSE * unit)
