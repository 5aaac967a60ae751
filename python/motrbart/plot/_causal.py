"""Treatment effects and overlap."""

import numpy as np
from matplotlib.axes import Axes

from .._estimators import MotrBartCausalRegressor
from .._input import Source, read_values
from .._input.treatment import read_treatment
from .._types import Data
from ._canvas import axes, label, legend


def effects(
    model: MotrBartCausalRegressor,
    X: Data,
    *,
    level: float = 0.9,
    propensity: Data = None,
    ax: Axes | None = None,
) -> Axes:
    """The rows' effects in increasing order, with intervals at `level` and their average.

    `propensity` is as in `effect`.
    """
    means = model.effect(X, propensity=propensity)
    order, ax = np.argsort(means), axes(ax)
    lower, upper = model.effect_interval(X, level, propensity=propensity)[order].T
    shares = (np.arange(len(means)) + 0.5) / len(means)
    ax.fill_between(shares, lower, upper, alpha=0.25, linewidth=0, label=f"{level:.0%} interval")
    ax.plot(shares, means[order], label="effect")
    ax.axhline(means.mean(), color="C1", linestyle="--", label="average")
    ax.axhline(0, color="black", linewidth=0.8)
    ax.set(xlabel="share of rows, sorted by effect", ylabel="effect of the treatment")
    ax.legend(frameon=False, loc="upper left")
    return ax


def overlap(
    model: MotrBartCausalRegressor,
    X: Data,
    treatment: Data,
    *,
    propensity: Data = None,
    ax: Axes | None = None,
) -> Axes:
    """The propensities in each arm of `treatment`, or a dose against its expected value.

    They are the fitted ones unless `propensity` is given.
    """
    source, arms = Source.of(X), model._fitted.choices.arms
    doses = read_treatment(treatment, source, arms)
    expected = (
        model.predict_propensity(X) if propensity is None else read_values(propensity, source)
    )
    ax = axes(ax)
    if arms is None:
        ax.scatter(expected, doses, s=9, alpha=0.5)
        ax.set(xlabel="expected dose", ylabel="dose")
        return ax
    bars = [ax.hist(expected[doses == arm], bins=40, range=(0, 1), alpha=0.5)[2] for arm in (0, 1)]
    ax.set(xlabel="propensity", ylabel="rows")
    names = [f"control ({label(arms[0], 20)})", f"treated ({label(arms[1], 20)})"]
    legend(ax, list(zip(bars, names, strict=True)), bbox_to_anchor=(1, 1))
    return ax
