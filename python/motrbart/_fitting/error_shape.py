"""The shape of a continuous y's errors, from those of held-out rows."""

import numpy as np

from .. import _core
from .._types import Floats
from . import budget
from .calibration import NORMAL, Components
from .folds import Mask, in_odd_cluster, is_clearly_lower, standard_error
from .out_of_fold import OutOfFold


def plain(held: OutOfFold) -> Components | None:
    """Normal errors, or None in a family that cannot have a shape."""
    choices = held.choices
    can_have_one = choices.likelihood == "continuous" and not choices.is_student
    return NORMAL if can_have_one and not held.training.is_censored else None


def _scores(held: OutOfFold) -> tuple[Mask, Floats]:
    """The rows whose errors are mostly noise, and those errors over their predicted noise. A zero
    behind a hurdle has none, and a new group's error is mostly the group's effect."""
    is_known = ~held.gather(lambda each: each.fold.is_new)
    rows = is_known & ((held.y > 0) | (not held.choices.has_hurdle))
    errors, noise = held.errors()
    return rows, errors[rows] / noise[rows]


def root_mean_square(held: OutOfFold) -> float:
    """Of the errors over their predicted noise. The largest counts as the next, and two more errors
    of the predicted size keep a few rows from deciding."""
    squares = np.sort(np.append(np.square(_scores(held)[1].clip(-1e9, 1e9)), [1, 1]))
    # Rounded, so that the units of y cannot change a model.
    return float(f"{np.sqrt(squares.clip(0, squares[-2]).mean()):.4g}")


def _scatter(held: OutOfFold, rows: Mask) -> float:
    """The variance between the forests, over that of the noise."""
    centres = held.gather(lambda each: each.centres / each.noise.mean(axis=1, keepdims=True))
    return float(centres[rows].var(axis=1).mean())


def matching_log_scale(held: OutOfFold, shape: Components) -> tuple[float, float]:
    """The log scale at which the predicted variance is the squared error, and its standard error.
    A log loss would be misled by the gaps in a density of a few forests with narrow noise."""
    rows, scores = _scores(held)
    if len(scores) < 2 or not scores.any():
        return 0.0, 1.0
    # An error that no component could give must not widen every interval.
    reach = max(abs(mean) + 5 * sd for _, mean, sd in shape)
    squares = np.square(scores.clip(-reach, reach))
    variance = sum(share * (mean * mean + sd * sd) for share, mean, sd in shape) + _scatter(
        held, rows
    )
    # The standard error of a few squares is too small as often as not, so normal ones bound it.
    error = max(
        standard_error(squares, held.clusters[rows]) / squares.mean(), np.sqrt(2 / len(squares))
    )
    return float(_core.log(np.array(squares.mean() / variance))) / 2, float(error) / 2


def learn(held: OutOfFold, is_rescaled: bool) -> Components | None:
    """A mixture of normals, if one that is fitted to half the errors clearly suits the others."""
    if plain(held) is None or held.training.parameters["errors"] != "auto":
        return plain(held)
    rows, scores = _scores(held)
    is_first = ~in_odd_cluster(held.clusters[rows])
    if rows.sum() < budget.LEAST_ROWS or is_first.all():
        return NORMAL
    if not is_rescaled:
        # The scatter of the forests is added to the noise, so its share of the errors must go.
        scores /= np.sqrt(1 + _scatter(held, rows))
    normal, mixture = np.empty((2, len(scores)))
    for own, other in [(is_first, ~is_first), (~is_first, is_first)]:
        deviation = float(np.sqrt(np.mean(scores[other] * scores[other]))) or 1.0
        normal[own] = _losses(scores[own], [[1.0, 0.0, deviation]])
        mixture[own] = _losses(scores[own], _mixture(scores[other]))
    # A few far rows would make the standard error as large as the gain that they bring.
    if not is_clearly_lower(mixture, normal.clip(mixture - 2, mixture + 2), held.clusters[rows]):
        return NORMAL
    return _mixture(scores)


def _mixture(scores: Floats) -> Components:
    """The core's floor on a component's width is in units of the usual error, not of a far one."""
    size = float(np.sqrt(np.mean(scores * scores)))
    unit = float(np.clip(np.quantile(abs(scores), 0.75), size / 10, size)) or 1.0
    components = _core.fit_error_shape((scores / unit).tolist())[0]
    return [[share, mean * unit, deviation * unit] for share, mean, deviation in components]


def _losses(scores: Floats, components: Components) -> Floats:
    shares, means, deviations = np.transpose(components)
    distances = (scores[:, None] - means) / deviations
    densities = shares / deviations * _core.exp(-0.5 * distances * distances)
    return -_core.log(densities.sum(axis=1) + 1e-300)
