"""Searches every partition for outliers, by the rule that a local fit applies to its table."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._core import Part, Posterior
from .._fitted import Choices, Fitted
from .._fitting import checks
from .._fitting.out_of_fold import transformed
from .._fitting.probes import outliers
from .._fitting.training import Training, precisions
from .._types import Floats
from . import tasks
from .gradients import Encoded


class _Suspects(NamedTuple):
    positions: NDArray[np.int_]
    distances: Floats
    y: Floats
    #: Of the whole partition.
    n_rows: int
    sum_of_other_y: float


def screened(fitted: Fitted, sample: Training, parts: list[Any]) -> Choices:
    """The fit's choices, with the outliers of all the `parts` in place of the sample's."""
    choices, posterior = fitted.choices, fitted.posterior
    if choices.likelihood != "continuous" or sample.parameters["errors"] == "normal":
        return choices
    rows = Encoded.of(sample)
    errors = _errors(posterior, choices, rows)[_have_errors(choices, rows)]
    common = posterior.encode(""), choices, outliers.robust_deviation(errors)
    found = tasks.results(_suspects, [[part] for part in parts], *common)
    positions, distances, y, n_rows, sums = map(np.hstack, zip(*found, strict=True))
    if len(far := outliers.find(distances, y)):
        others = sums.sum() + np.delete(y, far).sum()
        means = (others + y[far].sum()) / n_rows.sum(), others / (n_rows.sum() - len(far))
        checks.warn_of_outliers(positions[far].tolist(), n_rows.sum(), *means)
    return outliers.set_aside(choices, positions[far].tolist())


def _suspects(payload: bytes, choices: Choices, deviation: float, rows: Encoded) -> _Suspects:
    y, tried = np.asarray(rows.target.values), np.flatnonzero(_have_errors(choices, rows))
    distances = abs(_errors(Posterior.decode(payload)[0], choices, rows)) / deviation
    far = tried[outliers.suspects(distances[tried], y[tried])]
    return _Suspects(rows.positions[far], distances[far], y[far], len(y), np.delete(y, far).sum())


def _have_errors(choices: Choices, rows: Encoded) -> NDArray[np.bool_]:
    """A zero behind a hurdle has none."""
    return (np.asarray(rows.target.values) > 0) | (not choices.has_hurdle)


def _errors(posterior: Posterior, choices: Choices, rows: Encoded) -> Floats:
    """The residuals on the scale of any transform, each divided by its row's noise over σ."""
    y = np.require(rows.target.values, requirements=["ALIGNED", "C"])
    part = Part.Response if posterior.power is None else Part.Mean
    errors = transformed(posterior, y) - rows.means(posterior, part)
    if posterior.width(Part.Noise):
        errors *= _core.exp(-rows.means(posterior, Part.Noise))
    weights = precisions(rows.target, choices)
    return errors if weights is None else errors * np.sqrt(weights)
