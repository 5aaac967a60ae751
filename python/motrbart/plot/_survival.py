"""Survival curves."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._estimators import MotrBartSurvival
from .._fitted.predictor import evenly
from .._input import Source, read_labels
from .._input.calls import gathers
from .._input.times import read_times
from .._types import Data, Floats
from ._canvas import axes, label, legend

_MAX_ROWS = 500
_N_TIMES = 60


@gathers
def survival(
    model: MotrBartSurvival,
    X: Data,
    y: Data,
    *,
    groups: Data = None,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Draw the rows' mean survival curve and its band, beside the Kaplan-Meier estimate.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    X : table of shape (rows, columns)
        An array, a frame, a dict for one row, or a list of such dicts.
    y : array of shape (rows,)
        The observed values, in a form that `fit` takes.
    groups : array of shape (rows,), optional
        A label for each row. Each label gets its own pair of curves.
    level : float, default=0.9
        The share of the distribution that an interval holds.
    ax : matplotlib.axes.Axes, optional
        Where to draw. A new figure is made unless it is given.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> times = pl.DataFrame({"time": np.minimum(y, 250), "event": y < 250})
    >>> ax = plot.survival(motrbart.MotrBartSurvival().fit(X, times), X, times)
    """
    source = Source.of(X)
    lower, upper, entry, _ = read_times(y, source)
    entry = np.zeros(len(lower)) if entry is None else entry
    if (np.isfinite(upper) & (lower < upper)).any():
        raise ValueError("Kaplan-Meier needs exact or right-censored times, but y has intervals")
    names = np.full(len(lower), "") if groups is None else read_labels(groups, source, "groups")
    ax, times = axes(ax), np.linspace(0, lower.max(), _N_TIMES)
    entries: list[tuple[Any, str]] = []
    for index, name in enumerate(np.unique(names)):
        rows, color = np.flatnonzero(names == name), f"C{index % 10}"
        some = source.data[rows[evenly(len(rows), _MAX_ROWS)].tolist(), :]
        ax.fill_between(
            times,
            *model.predict_survival_interval(some, times, level).mean(axis=0).T,
            color=color,
            alpha=0.15,
            linewidth=0,
        )
        (curve,) = ax.plot(times, model.predict_survival(some, times).mean(axis=0), color=color)
        (steps,) = ax.step(
            *_kaplan_meier(lower[rows], np.isfinite(upper[rows]), entry[rows]),
            "--",
            where="post",
            color=color,
            linewidth=1,
        )
        prefix = f"{label(name, 25)}: " if groups is not None else ""
        entries += [(curve, f"{prefix}model"), (steps, f"{prefix}Kaplan-Meier")]
    ax.set(xlabel="time", ylabel="share surviving", ylim=(0, 1.02))
    legend(ax, entries, bbox_to_anchor=(1, 1))
    return ax


def _kaplan_meier(time: Floats, is_event: Any, entry: Floats) -> tuple[Floats, Floats]:
    moments, positions, counts = np.unique(time, return_inverse=True, return_counts=True)
    not_yet_entered = len(entry) - np.searchsorted(np.sort(entry), moments)
    at_risk = counts[::-1].cumsum()[::-1] - not_yet_entered
    hazards = np.bincount(positions, is_event) / np.maximum(at_risk, 1)
    return np.append(0, moments), np.append(1, np.cumprod(1 - hazards))
