"""Refits the leaves and the additive part to every row, in a few passes over the partitions."""

from dataclasses import replace
from typing import Any

import numpy as np

from .. import _core
from .._core import Extrapolation, Part, Posterior, Query
from .._fitted import Fitted, Rows
from .._fitting import calibrate, validation
from .._fitting.baseline import Baseline
from .._fitting.calibration import Calibration
from .._fitting.folds import Fold, is_clearly_lower
from .._fitting.out_of_fold import OutOfFold, Prediction
from .._fitting.training import Training
from .._input.messages import warn
from .._sampling import Runtime
from .._types import Floats
from . import gradients, tasks
from .ascent import Ascent, Coordinates
from .gradients import Encoded
from .sampling import Stretches

#: Each takes a pass over the table. Twice as many lower the error by a few percent more.
_N_STEPS = 7
#: A table's squared errors are this many times a sample's only if a few rows are far out.
_WILD = 30.0


def refit(
    fitted: Fitted, sample: Training, held: Training, parts: list[Any], samples: Stretches
) -> Fitted:
    """`sample` planned the fit, and `samples` has the one on which each draw's trees grew. `parts`
    are the delayed rows of the whole table."""
    p, baseline = sample.parameters, Baseline(sample, slice(None), fitted.choices)
    clusters, is_new = np.asarray(held.positions), np.zeros(len(held.y), bool)
    fold = Fold(fitted.choices, sample, None, held, clusters, baseline, is_new)
    with Runtime(p["n_jobs"], p["progress"], 1 + _N_STEPS, "pass") as runtime:
        runtime.report(0)
        judged, whole, n_steps = _ascend(fitted, fold, parts, samples, runtime)
    if n_steps == 0:
        warn(
            "refitting the leaves to all the rows made the held-out loss worse, so each forest is "
            "that of its sample; look for extreme values of y or of the weights"
        )
    predicted = OutOfFold([Prediction.of(judged, fold)])
    halves = [predicted.half(i).calibrated(_calibration(predicted.half(1 - i))) for i in (0, 1)]
    measures = validation.measure(OutOfFold([half.predictions[0] for half in halves]))
    calibration = _calibration(predicted)
    if whole.power and calibration != Calibration():
        means = sample.ask(whole, fitted.choices, Query.mean(Part.Response))[:, 0]
        calibration = calibrate.keeping_total(whole, calibration, sample, fitted.choices, means)
    posterior = calibration.apply(whole)
    posterior.compute_digest(Rows(sample.extended, Extrapolation.Linear), Runtime(p["n_jobs"]))
    reason = f"each forest grew on {samples.share:.1%} of the rows, and all of them set its leaves"
    choices = fitted.choices.because("steps on all the rows", n_steps, reason)
    if calibration != Calibration():
        reason = "it calibrates the refitted leaves on further held-out rows"
        choices = choices.because("further scale of the noise", f"{calibration.scale:.3g}", reason)
    return replace(fitted, posterior=posterior, choices=choices, validation=measures)


def _ascend(
    fitted: Fitted, fold: Fold, parts: list[Any], samples: Stretches, runtime: Runtime
) -> tuple[Posterior, Posterior, int]:
    """The model without the held-out rows and with them, and the steps that it took."""
    base, weigher = fitted.posterior, gradients.weighing_model(fitted)
    held = Encoded.of(fold.held).weighed_by(weigher)
    payload = base.encode("")
    numbered = [[part, number] for number, part in enumerate(parts)]
    sums = tasks.total(tasks.each(_first_sums, numbered, payload, samples, fold.fitted.seed))
    _warn_of_wild_rows(sums, gradients.first_sums(base, samples, 0, held, 0), fold)
    frame, ascent = Coordinates(base, sums), Ascent.of(base)

    def uphill(point: Floats, total: Floats) -> Floats:
        others = total - gradients.gradient(base, frame.values(point), held)
        return np.asarray(frame.gradient(others + sums[1]) - frame.ridge * point)

    def moved(point: Floats) -> Posterior:
        return _core.with_coefficients(base, frame.values(point))

    point = best = np.zeros(len(frame.start))
    gradient, least, n_steps = uphill(point, sums[0]), _losses(base, fold), 0
    for number in range(1, _N_STEPS + 1):
        runtime.report(number)
        step = ascent.step(gradient)
        point, before = point + step, gradient
        values = frame.values(point).astype(np.float32)
        total = tasks.total(tasks.each(_gradient, [[of] for of in parts], payload, values))
        gradient = uphill(point, total)
        ascent.learn(step, before - gradient)
        # Steps overshoot in the level of the whole forest, which one tree can mend exactly.
        levelled = point + gradient * frame.in_first_tree
        losses = _losses(moved(levelled), fold)
        if not is_clearly_lower(least, losses, fold.clusters):
            best, n_steps = levelled, number
        least = min(least, losses, key=np.mean)
    last = ascent.step(frame.gradient(gradients.gradient(base, frame.values(best), held)))
    judged, whole = moved(best), moved(best + last)
    # One wild y among the held-out rows must not ruin the model.
    is_harmful = is_clearly_lower(_losses(judged, fold), _losses(whole, fold), fold.clusters)
    return judged, judged if is_harmful else whole, n_steps


def _warn_of_wild_rows(of_all: Floats, of_held: Floats, fold: Fold) -> None:
    """They make the other rows seem worthless, so the leaves hardly move."""
    everywhere, usual = gradients.dispersion(of_all), gradients.dispersion(of_held)
    if not fold.choices.has_classes and everywhere > _WILD * usual > 0:
        warn(
            f"the squared errors of all the rows are {everywhere / usual:.3g} times those of a "
            "sample, so the refit gains little; look for extreme values of y or of the weights"
        )


def _first_sums(
    payload: bytes, samples: Stretches, seed: int, rows: Encoded, number: int
) -> Floats:
    return gradients.first_sums(Posterior.decode(payload)[0], samples, seed, rows, number)


def _gradient(payload: bytes, values: Floats, rows: Encoded) -> Floats:
    return gradients.gradient(Posterior.decode(payload)[0], values.astype(float), rows)


def _losses(posterior: Posterior, fold: Fold) -> Floats:
    """By held-out row, at the best scale of the noise."""
    held = OutOfFold([Prediction.of(posterior, fold)])
    return held.calibrated(calibrate.rescaled(held, Calibration())).losses()


def _calibration(held: OutOfFold) -> Calibration:
    """The sample's own calibration stays, unless the held-out rows clearly ask for another."""
    calibration = calibrate.calibrate(held, None)
    is_better = is_clearly_lower(
        held.calibrated(calibration).losses(), held.losses(), held.clusters
    )
    return calibration if is_better else Calibration()
