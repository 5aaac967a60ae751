"""Predictions against observations."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy.special import betaincinv

from .._estimators.answers import Classes
from .._input import Source, read_class_positions, read_values
from .._input.calls import gathers
from .._rules import tails
from .._types import Data
from ._canvas import axes, label, legend

_LEVELS = np.array([0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99])


def _given(**keywords: Data) -> dict[str, Data]:
    return {name: value for name, value in keywords.items() if value is not None}


@gathers
def calibration(
    model: Any,
    X: Data,
    y: Data,
    *,
    ax: Axes | None = None,
    sample_weight: Data = None,
    exposure: Data = None,
    treatment: Data = None,
    propensity: Data = None,
) -> Axes:
    """Draw how often central intervals hold y, against their level. Use rows that were held out.

    There are curves for all the rows and for the thirds with the narrowest and widest intervals. A
    classifier gets probabilities against frequencies.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    X : table of shape (rows, columns)
        An array, a frame, a dict for one row, or a list of such dicts.
    y : array of shape (rows,)
        The observed values, in a form that `fit` takes.
    ax : matplotlib.axes.Axes, optional
        Where to draw. A new figure is made unless it is given.
    sample_weight : array of shape (rows,), optional
        Each row's precision weight, for the regressor.
    exposure : array of shape (rows,), optional
        Each row's exposure, for counts.
    treatment : label or array of shape (rows,)
        The treatment, for a causal model.
    propensity : array of shape (rows,) or (rows, arms), optional
        The propensity of these rows. It is needed only if `fit` was given one and the answer
        involves the outcome.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = plot.calibration(model, X, y)
    """
    if isinstance(model, Classes):
        return _reliability(model, X, y, 0.9, ax)
    if np.shape(y)[1:] not in [(), (1,)] or getattr(getattr(y, "dtype", None), "names", None):
        raise ValueError(
            "calibration needs one exact y for each row; for censored times use plot.survival"
        )
    given = _given(
        sample_weight=sample_weight, exposure=exposure, treatment=treatment, propensity=propensity
    )
    observed = read_values(y, Source.of(X))
    # Where y has a point mass, a row is spread evenly over the CDF's jump.
    below, above = (
        model.predict_cdf(X, at, **given)[:, None]
        for at in (np.nextafter(observed, -np.inf), observed)
    )
    jump = np.maximum(above - below, 1e-12)
    first, last = (np.clip((0.5 + side * _LEVELS / 2 - below) / jump, 0, 1) for side in (-1, 1))
    widths = np.ptp(model.predict_interval(X, **given), axis=1)
    narrow, _, wide = np.array_split(np.argsort(widths), 3)
    ax = axes(ax, 5.2, 5.0)
    groups = [
        ("all rows", np.arange(len(widths)), "o-"),
        ("narrowest third", narrow, "--"),
        ("widest third", wide, "--"),
    ]
    for name, rows, style in (group for group in groups if len(group[1])):
        ax.plot(_LEVELS, (last - first)[rows].mean(axis=0), style, markersize=4, label=name)
    ax.axline((0, 0), slope=1, color="black", linewidth=0.8)
    ax.set(xlabel="level of the interval", ylabel="share of rows inside", xlim=(0, 1), ylim=(0, 1))
    ax.legend(frameon=False, loc="upper left")
    return ax


@gathers
def predicted_vs_observed(
    model: Any,
    X: Data,
    y: Data,
    *,
    level: float = 0.9,
    ax: Axes | None = None,
    sample_weight: Data = None,
    exposure: Data = None,
    treatment: Data = None,
    propensity: Data = None,
) -> Axes:
    """Draw the predictions and their intervals against y; for a classifier, a calibration curve.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    X : table of shape (rows, columns)
        An array, a frame, a dict for one row, or a list of such dicts.
    y : array of shape (rows,)
        The observed values, in a form that `fit` takes.
    level : float, default=0.9
        The share of the distribution that an interval holds.
    ax : matplotlib.axes.Axes, optional
        Where to draw. A new figure is made unless it is given.
    sample_weight : array of shape (rows,), optional
        Each row's precision weight, for the regressor.
    exposure : array of shape (rows,), optional
        Each row's exposure, for counts.
    treatment : label or array of shape (rows,)
        The treatment, for a causal model.
    propensity : array of shape (rows,) or (rows, arms), optional
        The propensity of these rows. It is needed only if `fit` was given one and the answer
        involves the outcome.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = plot.predicted_vs_observed(model, X, y)
    """
    if isinstance(model, Classes):
        return _reliability(model, X, y, level, ax)
    given = _given(exposure=exposure, treatment=treatment, propensity=propensity)
    predicted = model.predict(X, **given)
    lower, upper = model.predict_interval(
        X, level, **given, **_given(sample_weight=sample_weight)
    ).T
    observed = read_values(y, Source.of(X))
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


def _reliability(model: Classes, X: Data, y: Data, level: float, ax: Axes | None) -> Axes:
    levels, probabilities = np.array(tails(level))[:, None], model.predict_proba(X)
    observed, n_classes = (
        read_class_positions(y, Source.of(X), model.classes_),
        len(model.classes_),
    )
    ax, entries = axes(ax, 5.2, 5.0), []
    for index in range(n_classes) if n_classes > 2 else [1]:
        groups = np.array_split(
            np.argsort(probabilities[:, index]), np.clip(len(observed) // 25, 1, 10)
        )
        predicted = [probabilities[rows, index].mean() for rows in groups]
        hits, sizes = np.array([[np.sum(observed[rows] == index), len(rows)] for rows in groups]).T
        # Jeffreys intervals for each group's frequency.
        lower, upper = betaincinv(hits + 0.5, sizes - hits + 0.5, levels)
        (line,) = ax.plot(predicted, hits / sizes, "o-", markersize=4)
        entries.append((line, label(model.classes_[index], 30)))
        ax.vlines(predicted, lower, upper, color=line.get_color(), alpha=0.4)
    ax.axline((0, 0), slope=1, color="black", linewidth=0.8)
    ax.set(xlabel="predicted probability", ylabel=f"observed frequency, with {level:.0%} interval")
    legend(ax, entries)
    return ax
