"""Refits the leaves and the additive part to every row, in a few passes over the partitions."""

from dataclasses import replace
from typing import Any

import numpy as np

from ... import _core
from ..._core import Extrapolation, Posterior
from ..._fitted import Fitted, Rows
from ..._input.messages import warn
from ..._sampling import Runtime
from ..._types import Floats
from ..fitting import calibration, validation
from ..fitting.calibration import Calibration, Pilot
from ..fitting.folds import Fold, standard_error
from ..fitting.training import Training
from . import gradients, tasks
from .ascent import Ascent, Coordinates
from .gradients import Encoded

#: Each takes a pass over the table. Twice as many lower the error by a few percent more.
_N_STEPS = 7
#: In standard errors of the held-out loss: a change beyond this is clear.
_CLEAR = 2.0
#: A table's squared errors are this many times a sample's only if a few rows are far out.
_WILD = 30.0


def refit(fitted: Fitted, sample: Training, held: Training, parts: list[Any]) -> Fitted:
    """`fitted` is the fit of `sample`, and `parts` are the delayed rows of the whole table."""
    p, fold = sample.parameters, Fold(fitted.choices, sample, held, np.asarray(held.positions))
    with Runtime(p["n_jobs"], p["progress"], 1 + _N_STEPS, "pass") as runtime:
        runtime.report(0)
        judged, whole, n_steps = _ascend(fitted, fold, parts, runtime)
    if n_steps == 0:
        warn(
            f"the rows outside the sample of {len(sample.y):,} made the held-out loss worse, so "
            "the model is that of the sample; look for extreme values of y or of the weights"
        )
    found = _calibration(Pilot(judged, fold, None))
    measures = validation.measure([(fold, found.apply(judged, None))])
    posterior = found.apply(whole, None)
    posterior.compute_digest(Rows(sample.table, Extrapolation.Linear), Runtime(p["n_jobs"]))
    reason = f"the trees were grown on {len(sample.y):,} rows, and their leaves then fitted to all"
    choices = fitted.choices.because("steps on all the rows", n_steps, reason)
    if found != Calibration():
        reason = "it calibrates the refitted leaves on further held-out rows"
        choices = choices.because("further scale of the noise", found.scale, reason)
    return replace(fitted, posterior=posterior, choices=choices, validation=measures)


def _ascend(
    fitted: Fitted, fold: Fold, parts: list[Any], runtime: Runtime
) -> tuple[Posterior, Posterior, int]:
    """The model without the held-out rows and with them, and the steps that it took."""
    base, weigher = fitted.posterior, gradients.weighing_model(fitted)
    sampled, held = (
        Encoded(rows.table, rows.target).weighed_by(weigher) for rows in (fold.fitted, fold.held)
    )
    payload = base.encode("")
    numbered = [[part, number] for number, part in enumerate(parts)]
    sums = tasks.total(tasks.each(_first_sums, numbered, payload, fold.fitted.seed))
    _warn_of_wild_rows(sums, gradients.first_sums(base, 0, held, 0), fold)
    frame, ascent = Coordinates(base, sums), Ascent.of(base)
    tilt = sums[1] - gradients.gradient(base, frame.start, sampled)

    def uphill(point: Floats, total: Floats) -> Floats:
        others = total - gradients.gradient(base, frame.values(point), held)
        return np.asarray(frame.gradient(others + tilt) - frame.ridge * point)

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
        if not _is_clearly_lower(least, losses, fold):
            best, n_steps = levelled, number
        least = min(least, losses, key=np.mean)
    last = ascent.step(frame.gradient(gradients.gradient(base, frame.values(best), held)))
    judged, whole = moved(best), moved(best + last)
    # One wild y among the held-out rows must not ruin the model.
    is_harmful = _is_clearly_lower(_losses(judged, fold), _losses(whole, fold), fold)
    return judged, judged if is_harmful else whole, n_steps


def _warn_of_wild_rows(of_all: Floats, of_held: Floats, fold: Fold) -> None:
    """They make the other rows seem worthless, so the leaves hardly move."""
    everywhere, usual = gradients.dispersion(of_all), gradients.dispersion(of_held)
    if not fold.choices.has_classes and everywhere > _WILD * usual > 0:
        warn(
            f"the squared errors of all the rows are {everywhere / usual:.3g} times those of a "
            "sample, so the refit gains little; look for extreme values of y or of the weights"
        )


def _first_sums(payload: bytes, seed: int, rows: Encoded, number: int) -> Floats:
    return gradients.first_sums(Posterior.decode(payload)[0], seed, rows, number)


def _gradient(payload: bytes, values: Floats, rows: Encoded) -> Floats:
    return gradients.gradient(Posterior.decode(payload)[0], values.astype(float), rows)


def _losses(posterior: Posterior, fold: Fold) -> Floats:
    return calibration.best_scale([Pilot(posterior, fold, None)])[1]


def _is_clearly_lower(losses: Floats, others: Floats, fold: Fold) -> bool:
    return bool((others - losses).mean() > _CLEAR * standard_error(others - losses, fold.clusters))


def _calibration(pilot: Pilot) -> Calibration:
    """The sample's own calibration stays, unless the held-out rows clearly ask for another."""
    found = calibration.at([pilot], calibration.log_scale([pilot], 1))
    if pilot.posterior.is_continuous:
        found = Calibration(found.scale).for_fit(
            pilot.posterior, pilot.fold.fitted, pilot.fold.choices
        )
    calibrated = pilot.fold.losses(pilot.calibrated(found))
    return found if _is_clearly_lower(calibrated, pilot.losses(0), pilot.fold) else Calibration()
