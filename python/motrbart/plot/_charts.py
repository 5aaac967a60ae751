"""Traces and importance."""

import numpy as np
from matplotlib.axes import Axes

from .. import inspection
from .._estimators.base import BaseMotrBart
from .._rules import integer, one_of
from .._types import Data
from ._canvas import axes, label


def trace(model: BaseMotrBart, quantity: str | None = None, *, ax: Axes | None = None) -> Axes:
    """Draw one column of `trace_`, with a line for each chain.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    quantity : str, optional
        A column of `trace_`. It is sigma unless given, or else the log-likelihood.
    ax : matplotlib.axes.Axes, optional
        Where to draw. A new figure is made unless it is given.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = plot.trace(model)
    """
    frame = model.trace_
    quantity = quantity or ("sigma" if model._fitted.posterior.is_continuous else "log_likelihood")
    one_of(*frame.columns[2:]).check("quantity", quantity)
    ax = axes(ax)
    for (chain,), rows in frame.group_by("chain", maintain_order=True):
        ax.plot(rows["draw"], rows[quantity], linewidth=0.6, alpha=0.8, label=f"chain {chain}")
    ax.set(xlabel="draw", ylabel=quantity)
    if len(ax.lines) <= 10:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False)
    return ax


def importance(
    model: BaseMotrBart,
    X: Data,
    *,
    top: int = 15,
    level: float = 0.9,
    forest: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the largest effects of `inspection.importance`, with their intervals.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    X : table of shape (rows, columns)
        An array, a frame, a dict for one row, or a list of such dicts.
    top : int, default=15
        The number of columns to show.
    level : float, default=0.9
        The share of the distribution that an interval holds.
    forest : {"mean", "noise", "zero", "effect"}, optional
        The forest to explain, where the model has several.
    ax : matplotlib.axes.Axes, optional
        Where to draw. A new figure is made unless it is given.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = plot.importance(model, X, top=5)
    """
    integer(1).check("top", top)
    frame = inspection.importance(model, X, level=level, forest=forest).head(top).reverse()
    ax, positions = axes(ax, height=1.2 + 0.36 * len(frame)), np.arange(len(frame))
    ax.barh(positions, frame["effect"], height=0.6, alpha=0.6)
    ax.hlines(positions, frame["effect_lower"], frame["effect_upper"], color="black")
    ax.set_yticks(positions, [label(name, 28) for name in frame["feature"]])
    posterior = model._fitted.posterior
    unit = "units of y" if posterior.is_continuous and posterior.power is None else "latent scale"
    unit = "log of the noise" if forest == "noise" else "latent scale" if forest == "zero" else unit
    ax.set_xlabel(f"effect ({unit}), with {level:.0%} interval")
    return ax
