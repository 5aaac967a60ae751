"""Traces and importance."""

import numpy as np
from matplotlib.axes import Axes

from .. import inspection
from .._estimators.base import BaseMotrBart
from .._rules import integer, one_of
from .._types import Data
from ._canvas import axes, label


def trace(model: BaseMotrBart, quantity: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A column of `trace_` by chain: sigma unless given, or else the log-likelihood."""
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
    """The `top` effects of `inspection.importance`, with their intervals at `level`."""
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
