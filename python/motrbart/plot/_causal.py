"""Treatment effects and overlap."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._estimators import MotrBartCausalRegressor
from .._input import Source, read_values
from .._input.calls import gathers
from .._input.treatment import read_treatment
from .._types import Data
from ._canvas import axes, label, legend


@gathers
def effects(
    model: MotrBartCausalRegressor,
    X: Data,
    *,
    level: float = 0.9,
    treatment: Any = None,
    control: Any = None,
    propensity: Data = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the rows' effects in increasing order, with their intervals and their average.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    X : table of shape (rows, columns)
        An array, a frame, a dict for one row, or a list of such dicts.
    level : float, default=0.9
        The share of the distribution that an interval holds.
    treatment : label or float, optional
        The arm or the dose whose effect is wanted. With two arms it is the treated one unless
        given. For a dose, the effect is per unit unless this and `control` are given.
    control : label or float, optional
        The arm or the dose to compare with. It is the control arm unless given.
    propensity : array of shape (rows,) or (rows, arms), optional
        The propensity of these rows. It is needed only if `fit` was given one and the answer
        involves the outcome.
    ax : matplotlib.axes.Axes, optional
        Where to draw. A new figure is made unless it is given.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> z = np.arange(len(y)) % 2
    >>> ax = plot.effects(motrbart.MotrBartCausalRegressor().fit(X, y + 20 * z, z), X)
    """
    contrast = {"treatment": treatment, "control": control, "propensity": propensity}
    means = model.effect(X, **contrast)
    order, ax = np.argsort(means), axes(ax)
    lower, upper = model.effect_interval(X, level, **contrast)[order].T
    shares = (np.arange(len(means)) + 0.5) / len(means)
    ax.fill_between(shares, lower, upper, alpha=0.25, linewidth=0, label=f"{level:.0%} interval")
    ax.plot(shares, means[order], label="effect")
    ax.axhline(means.mean(), color="C1", linestyle="--", label="average")
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(xlabel="share of rows, sorted by effect", ylabel="effect of the treatment")
    ax.legend(frameon=False, loc="upper left")
    return ax


@gathers
def overlap(
    model: MotrBartCausalRegressor,
    X: Data,
    treatment: Data,
    *,
    propensity: Data = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw the propensities in each arm, or a dose against its expected value.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    X : table of shape (rows, columns)
        An array, a frame, a dict for one row, or a list of such dicts.
    treatment : label or array of shape (rows,)
        The treatment, for a causal model.
    propensity : array of shape (rows,) or (rows, arms), optional
        The propensity of these rows. It is needed only if `fit` was given one and the answer
        involves the outcome.
    ax : matplotlib.axes.Axes, optional
        Where to draw. A new figure is made unless it is given.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> z = np.arange(len(y)) % 2
    >>> ax = plot.overlap(motrbart.MotrBartCausalRegressor().fit(X, y, z), X, z)
    """
    source, arms = Source.of(X), model._fitted.choices.arms
    doses = read_treatment(treatment, source, arms)
    if propensity is None:
        expected = model.predict_propensity(X)
    else:
        expected = (
            np.asarray(propensity) if len(arms or []) > 2 else read_values(propensity, source)
        )
    ax = axes(ax)
    if arms is None:
        ax.scatter(expected, doses, s=9, alpha=0.5)
        ax.set(xlabel="expected dose", ylabel="dose")
        return ax
    title = "propensity"
    if expected.ndim == 2:
        expected, title = expected.min(axis=1), "chance of the least likely arm"
    bars = [
        ax.hist(expected[doses == arm], bins=40, range=(0, 1), alpha=0.5)[2]
        for arm in range(len(arms))
    ]
    ax.set(xlabel=title, ylabel="rows")
    names = [
        f"control ({label(arms[0], 20)})",
        *(f"treated ({label(arm, 20)})" for arm in arms[1:]),
    ]
    legend(ax, list(zip(bars, names, strict=True)), bbox_to_anchor=(1, 1))
    return ax
