"""Finds the calibration that suits out-of-fold predictions."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from .. import _core
from .._core import Part, Posterior, Query
from .._fitted import Choices
from .._types import Floats
from . import error_shape
from .calibration import LOGIT_SCALE, Calibration, Components
from .folds import shrunk, standard_error
from .out_of_fold import OutOfFold, Prediction
from .scores import LEVEL
from .training import Training

#: The prior standard deviation of a log scale, and of a shift in a class's log odds. It keeps both
#: finite where the classes are separable.
_PRIOR_DEVIATION = 0.5
_LARGEST_LOG_SCALE = 3.0
#: The step in a log scale over which the slope and the curvature of the loss are taken.
_STEP = 0.1
_NEWTON_STEPS = 4
#: The logs of the factors that are tried on the drift's spread.
_DRIFT_LOGS = (0.0, 0.1, 0.2, 0.4, 0.6, 0.8, 1.1, 1.4)
#: A credible interval keeps at least this share of the forests' variance.
_LEAST_SCATTER = 0.25


def rescaled(held: OutOfFold, start: Calibration) -> Calibration:
    """With the scale of the noise that has the lowest loss."""
    return _with(start, "scale", _best_log(held, start, "scale"))


def calibrate(
    held: OutOfFold,
    errors: Components | None,
    earlier: float = 0.0,
    half: OutOfFold | None = None,
    factor: float = 0.0,
) -> Calibration:
    """The scales and the shifts, each shrunk toward no change.

    `earlier` is the log scale that the members already have. Given the predictions of `half` of
    their forests, each log scale x is extrapolated to x₂ + factor · (x₂ − x₁).
    """
    pools, choices = [held] if half is None else [held, half], held.choices
    weights = np.array([1.0] if half is None else [1 + factor, -factor])
    by_pool, whole = [Calibration(errors=errors)] * len(pools), Calibration(errors=errors)
    offsets = {"scale": earlier} | ({"gate": 0.0} if choices.has_hurdle else {})
    # The scale of a class's latent moves the groups' effects with it, and so leaves a new group's
    # probability almost as it was.
    if choices.has_classes and held.gather(lambda each: each.fold.is_new).any():
        offsets["groups"] = 0.0
    for name, offset in offsets.items():
        logs = np.array([_best_log(*pair, name) for pair in zip(pools, by_pool, strict=True)])
        change = float((weights * logs).sum()) + offset
        logs += shrunk(change, _error_of_log(held, by_pool[0], name, logs[0])) - change
        by_pool = [_with(own, name, log) for own, log in zip(by_pool, logs, strict=True)]
        whole = _with(whole, name, (weights * logs).sum())
    if choices.likelihood not in ("probit", "logit"):
        return (
            _with(whole, "drift", _log_drift(held.judged, by_pool[0]))
            if held.judged.naive
            else whole
        )
    # A total does not depend on the number of forests, so the shifts need no extrapolation.
    shifts = shrunk(_class_shifts(held, whole), _errors_of_shifts(held.calibrated(whole)))
    return whole._replace(shifts=(shifts / _unit(held)).round(3).tolist())


def _with(calibration: Calibration, name: str, log: float) -> Calibration:
    scale: Any = _rounded_exp(log)
    return calibration._replace(**{name: scale})


def _rounded_exp(log: float) -> float:
    """Rounded, so that neither SciPy's last digits nor the units of y can change a model."""
    return float(_core.exp(np.array(round(log, 3))))


def _log_drift(futures: OutOfFold, start: Calibration) -> float:
    """The least widening of the drift with which the intervals of one origin cover. So a step that
    one or two backtests missed changes nothing. Three calm futures are too few to narrow it."""
    calibrated = futures.calibrated(start).predictions

    def covers(log: float, future: Prediction) -> bool:
        widened = replace(future, head=future.head.with_drift_spread(_rounded_exp(log)))
        return bool(widened.covered().mean() >= LEVEL)

    enough = (log for log in _DRIFT_LOGS if any(covers(log, future) for future in calibrated))
    return next(enough, _DRIFT_LOGS[-1])


def is_by_moments(held: OutOfFold, name: str = "scale") -> bool:
    """Only a density can share the error of a new group between the group and the noise."""
    return name == "scale" and not held.training.schema.groups


def _best_log(held: OutOfFold, start: Calibration, name: str) -> float:
    if start.errors and is_by_moments(held, name):
        return error_shape.matching_log_scale(held, start.errors)[0]

    def penalised_loss(log: float) -> float:
        loss = held.calibrated(_with(start, name, log)).losses().mean() * held.n_rows
        return float(loss + 0.5 * np.square(log / _PRIOR_DEVIATION))

    bounds = -_LARGEST_LOG_SCALE, _LARGEST_LOG_SCALE
    return float(minimize_scalar(penalised_loss, bounds=bounds, options={"xatol": 0.02}).x)


def _error_of_log(held: OutOfFold, start: Calibration, name: str, best: float) -> float:
    """The standard error of the best log scale. That of a lowest loss is a sandwich estimate."""
    if start.errors and is_by_moments(held, name):
        return error_shape.matching_log_scale(held, start.errors)[1]
    below, at, above = (
        held.calibrated(_with(start, name, best + step)).losses() for step in (-_STEP, 0, _STEP)
    )
    curvature = max(0, (below - 2 * at + above).mean()) / _STEP**2
    curvature += 1 / (_PRIOR_DEVIATION**2 * held.n_rows)
    return float(standard_error((above - below) / (2 * _STEP), held.clusters) / curvature)


def _unit(held: OutOfFold) -> float:
    """The log odds in one unit of a class's latent."""
    is_probit = held.choices.likelihood == "probit" and held.training.n_latents == 1
    return LOGIT_SCALE if is_probit else 1


def _class_shifts(held: OutOfFold, calibration: Calibration) -> Floats:
    """In log odds, by Fisher scoring, until each class is predicted as often as it occurs."""
    shifts = np.zeros(held.predictions[0].head.width(Part.Response))
    weights = held.weights[:, None] * held.n_rows / len(held.weights)
    outcomes, precision = held.outcomes(len(shifts)), _PRIOR_DEVIATION**-2
    for _ in range(_NEWTON_STEPS):
        shifted = calibration._replace(shifts=(shifts / _unit(held)).tolist())
        chances = held.calibrated(shifted).means()
        gradient = (weights * (outcomes - chances)).sum(axis=0) - precision * shifts
        # Among several classes the curvature doubles, since what one gains its rival loses.
        curvature = min(2, len(shifts)) * (weights * chances * (1 - chances)).sum(axis=0)
        shifts += gradient / (curvature + precision)
    return shifts


def _errors_of_shifts(held: OutOfFold) -> Floats:
    """The folds fix how many rows each class has, so only the scatter within a class counts. They
    do not fix the classes of whole groups."""
    chances, weights, classes = held.means(), held.weights[:, None], held.y.astype(int)
    misses = weights * (held.outcomes(chances.shape[1]) - chances)
    if not held.training.schema.groups:
        counts = np.bincount(classes).clip(1)
        misses -= np.column_stack([np.bincount(classes, of) / counts for of in misses.T])[classes]
    curvatures = (weights * chances * (1 - chances)).mean(axis=0)
    curvatures += 1 / (_PRIOR_DEVIATION**2 * held.n_rows)
    return np.asarray([standard_error(column, held.clusters) for column in misses.T] / curvatures)


def band_scale(
    held: OutOfFold, posterior: Posterior, training: Training, choices: Choices
) -> float:
    """The share of the forests' scatter that a posterior would have at a row.

    The variance of a posterior's mean function is the covariance of its mean with that row's y.
    An out-of-fold prediction has none, so it serves as a control.
    """
    is_known, means = ~held.gather(lambda each: each.fold.is_new), held.means()
    rows = (each.fold.held.as_new(training.derived) for each in held.predictions)
    draws = np.concatenate([of.ask(posterior, choices, Query.draws(Part.Response)) for of in rows])
    size = abs(means).max() or 1
    draws = draws.reshape(len(means), -1, means.shape[1])[is_known] / size
    if not (scatter := draws.var(axis=1).sum(axis=1).mean() if len(draws) else 0):
        return 1.0
    fitted, outcomes = draws.mean(axis=1), held.outcomes(means.shape[1])[is_known] / size
    shares = ((outcomes - fitted) * (fitted - means[is_known] / size)).sum(axis=1) / scatter
    # The mean of a few forests has a scatter of its own, which lowers each product by as much.
    change = shares.mean() + 1 / draws.shape[1] - 1
    share = 1 + shrunk(change, standard_error(shares, held.clusters[is_known]))
    return round(math.sqrt(np.clip(share, _LEAST_SCATTER, 1)), 2)


def keeping_total(
    posterior: Posterior, calibration: Calibration, rows: Training, choices: Choices, y: Floats
) -> Calibration:
    """With the shift under which the means of these `rows` add up to `y`.

    Behind a transform the mean depends on the scale and the shape of the noise, so any error in
    those would bias it. This is Newton's method, and a mean m has the slope c (m / c)^(1−λ).
    """
    weights = 1.0 if rows.target.weights is None else rows.target.weights
    calibrated, (power, centre), shift = (
        calibration.apply(posterior),
        posterior.power or (1, 1),
        0.0,
    )
    for _ in range(_NEWTON_STEPS - 1):
        shifted = calibrated.calibrated(1, [shift], 1)
        means = rows.ask(shifted, choices, Query.mean(Part.Response))[:, 0] + 1e-300
        slopes = centre * _core.exp((1 - power) * _core.log(means / centre))
        ratio = (weights * y).sum() / (total := (weights * means).sum())
        # The step is taken in the logarithm of the total, which is nearly linear in the shift.
        shift += float(_core.log(np.array(ratio)) * total / (weights * slopes).sum())
    return calibration._replace(shifts=[shift if np.isfinite(shift) else 0.0])
