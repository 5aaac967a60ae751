"""One prediction, as the steps that lead to it from the average."""

from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from .. import inspection
from .._estimators.base import BaseMotrBart
from .._estimators.regressor import MotrBartRegressor
from .._input import Source
from .._input.clock import as_times
from .._input.messages import collected
from .._rules import integer
from .._types import Data
from ._canvas import axes, label, of_class


def contributions(
    model: BaseMotrBart,
    row: Data,
    background: Data,
    *,
    top: int = 10,
    for_class: Any = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw one row's `inspection.contributions` as a waterfall, each step with its interval.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    row : table of one row
        An array, a frame or a dict.
    background : table
        The rows against which it is explained, such as those of training.
    top : int, default=10
        The number of columns to show. The others make one step.
    for_class : label, optional
        The class to explain, where there are three or more. It is the predicted one unless given.
    ax : matplotlib.axes.Axes, optional
        Where to draw. A new figure is made unless it is given.
    **options
        Further arguments of `inspection.contributions`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = plot.contributions(model, X[:1], X)
    """
    integer(1).check("top", top)
    source = Source.of(row[None] if isinstance(row, np.ndarray) and row.ndim == 1 else row)
    if source.shape[0] != 1:
        raise ValueError(f"row must be one row, and has {source.shape[0]:,}")
    frame = inspection.contributions(model, source, background=background, **options)
    # The contributions have given the warnings.
    with collected():
        names, title, for_class = _names(model, source), *_outcome(model, source, frame, for_class)
    frame = of_class(frame, for_class).with_columns(name=pl.Series(names))
    frame = frame.sort(pl.col("contribution").abs(), descending=True, maintain_order=True)
    shown, n_others = frame.head(top), max(0, len(frame) - top)
    names = shown["name"].to_list() + [f"{n_others} more"] * bool(n_others)
    steps = np.append(shown["contribution"], [frame["contribution"][top:].sum()] * bool(n_others))
    ends, baseline = frame["baseline"][0] + steps.cumsum(), frame["baseline"][0]
    starts, positions = ends - steps, -np.arange(len(steps))

    ax = axes(ax, 7.2, 1.6 + 0.36 * len(steps))
    ax.use_sticky_edges = False
    ax.barh(positions, steps, 0.6, starts, color=np.where(steps > 0, "C1", "C0").tolist())
    bounds = (starts[:top] + shown[name].to_numpy() for name in ("lower", "upper"))
    ax.hlines(positions[:top], *bounds, color="black", linewidth=1)
    ax.vlines(ends[:-1], positions[1:], positions[:-1], color="gray", linewidth=0.6)
    for value, style in [(baseline, ":"), (ends[-1], "--")]:
        ax.axvline(value, color="gray", linestyle=style, linewidth=1)
    ax.set_yticks(positions, names)
    ax.secondary_yaxis("right").set_ticks(positions, [f"{step:+,.4g}" for step in steps])
    is_of_y = isinstance(model, MotrBartRegressor) and not (
        options.get("latent") or options.get("forest")
    )
    unit = (
        "prediction" if is_of_y else "effect" if model._fitted.choices.n_propensities else "latent"
    )
    ax.set_xlabel(f"{unit}: from {baseline:,.5g} on average to {ends[-1]:,.5g} for this row")
    ax.set_title(title, loc="left")
    return ax


def _names(model: BaseMotrBart, source: Source) -> list[str]:
    """Each column with the row's value."""
    schema, values, names = model._fitted.schema, model._predictor.encode(source)[0][0], []
    places = schema.match(source, model._fitted.estimator)
    for column, value, place in zip(schema.columns, values, places, strict=True):
        shown: object = None
        if column.kind == "category":
            shown = source.column(place, column.name).labels()[0]
        elif not np.isnan(value):
            shown = (
                f"{value:,.6g}"
                if column.kind == "number"
                else pl.Series(as_times(np.array([value]), column.kind))[0]
            )
        names.append(
            f"{label(column.name, 22, 1)} = {label(shown, 22, 1).removesuffix(' 00:00:00')}"
        )
    return names


def _outcome(
    model: BaseMotrBart, source: Source, frame: pl.DataFrame, for_class: Any
) -> tuple[str, Any]:
    """For classes, the probability that the latent leads to; and the class to draw."""
    if not hasattr(model, "predict_proba") or (classes := model._fitted.classes) is None:
        return "", for_class
    chances = dict(zip(classes.tolist(), model.predict_proba(source)[0], strict=True))
    shown = classes.tolist()[1] if len(classes) == 2 else max(chances, key=chances.__getitem__)
    shown = for_class if for_class in chances else shown
    for_class = shown if for_class is None and "class" in frame.columns else for_class
    return f"probability of {label(shown, 30, 1)}: {chances[shown]:.3g}", for_class
