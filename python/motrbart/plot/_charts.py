"""Traces, importance, and predictions against observations."""

import numpy as np
from matplotlib.axes import Axes
from scipy.special import betaincinv

from .. import inspection
from .._base import BaseMotrBart
from .._classifier import MotrBartClassifier
from .._input import read_class_positions, read_values
from .._parameters import integer, one_of
from .._predictor import tails
from .._regressor import MotrBartRegressor
from .._types import Data
from ._canvas import axes, label


def trace(model: BaseMotrBart, quantity: str | None = None, *, ax: Axes | None = None) -> Axes:
    """A column of `trace_` by chain: sigma unless given, or a classifier's log-likelihood."""
    frame = model.trace_
    quantity = quantity or ("sigma" if isinstance(model, MotrBartRegressor) else "log_likelihood")
    one_of(*frame.columns[2:]).check("quantity", quantity)
    ax = axes(ax)
    for (chain,), rows in frame.group_by("chain", maintain_order=True):
        ax.plot(rows["draw"], rows[quantity], linewidth=0.6, alpha=0.8, label=f"chain {chain}")
    ax.set(xlabel="draw", ylabel=quantity)
    if len(ax.lines) <= 10:
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=5, frameon=False)
    return ax


def importance(
    model: BaseMotrBart, X: Data, *, top: int = 15, level: float = 0.9, ax: Axes | None = None
) -> Axes:
    """The `top` effects of `inspection.importance`, with their intervals."""
    integer(1).check("top", top)
    frame = inspection.importance(model, X, level=level).head(top).reverse()
    ax, positions = axes(ax, height=1.2 + 0.36 * len(frame)), np.arange(len(frame))
    ax.barh(positions, frame["effect"], height=0.6, alpha=0.6)
    ax.hlines(positions, frame["effect_lower"], frame["effect_upper"], color="black")
    ax.set_yticks(positions, [label(name, 28) for name in frame["feature"]])
    unit = "units of y" if isinstance(model, MotrBartRegressor) else "latent scale"
    ax.set_xlabel(f"effect ({unit}), with {level:.0%} interval")
    return ax


def predicted_vs_observed(
    model: MotrBartRegressor | MotrBartClassifier,
    X: Data,
    y: Data,
    *,
    level: float = 0.9,
    ax: Axes | None = None,
) -> Axes:
    """Predictions with their intervals; for a classifier, probabilities against frequencies."""
    if isinstance(model, MotrBartClassifier):
        return _calibration(model, X, y, level, ax)
    predicted, (lower, upper) = model.predict(X), model.predict_interval(X, level).T
    observed = read_values(y, len(predicted))
    is_inside = (lower <= observed) & (observed <= upper)
    ax = axes(ax, 5.2, 5.0)
    for rows, color, where in [(is_inside, "C0", "inside"), (~is_inside, "C3", "outside")]:
        ax.vlines(observed[rows], lower[rows], upper[rows], color=color, alpha=0.25, linewidth=0.8)
        name = f"{where} the {level:.0%} interval ({rows.mean():.0%})"
        ax.scatter(observed[rows], predicted[rows], s=9, color=color, label=name)
    ax.axline((observed.mean(),) * 2, slope=1, color="black", linewidth=0.8)
    ax.set(xlabel="observed", ylabel="predicted")
    ax.legend(frameon=False, loc="upper left")
    return ax


def _calibration(
    model: MotrBartClassifier, X: Data, y: Data, level: float, ax: Axes | None
) -> Axes:
    levels, probabilities = np.array(tails(level))[:, None], model.predict_proba(X)
    observed, n_classes = (
        read_class_positions(y, len(probabilities), model.classes_),
        len(model.classes_),
    )
    ax = axes(ax, 5.2, 5.0)
    for index in range(n_classes) if n_classes > 2 else [1]:
        groups = np.array_split(
            np.argsort(probabilities[:, index]), np.clip(len(observed) // 25, 1, 10)
        )
        predicted = [probabilities[rows, index].mean() for rows in groups]
        hits, sizes = np.array([[np.sum(observed[rows] == index), len(rows)] for rows in groups]).T
        # Jeffreys intervals for each group's frequency.
        lower, upper = betaincinv(hits + 0.5, sizes - hits + 0.5, levels)
        (line,) = ax.plot(
            predicted, hits / sizes, "o-", markersize=4, label=label(model.classes_[index], 30)
        )
        ax.vlines(predicted, lower, upper, color=line.get_color(), alpha=0.4)
    ax.axline((0, 0), slope=1, color="black", linewidth=0.8)
    ax.set(xlabel="predicted probability", ylabel=f"observed frequency, with {level:.0%} interval")
    ax.legend(frameon=False, loc="upper left")
    return ax
