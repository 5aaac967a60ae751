"""Partial dependence: curves for one column and a map for two."""

import math
from typing import Any

import numpy as np
import polars as pl
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

from .. import inspection
from .._estimators.base import BaseMotrBart
from .._types import Columns, Data
from ._canvas import axes, label, legend, of_class

_INDIVIDUAL_CURVES = 40
#: More would repeat the colours.
_MOST_LEVELS = 10
#: The room that a level gets, and the least in which its label fits.
_INCHES_PER_LABEL, _LEAST_INCHES_PER_LABEL = 0.16, 0.12


def partial_dependence(
    model: BaseMotrBart,
    X: Data,
    features: str | int | Columns,
    *,
    individual: bool = False,
    for_class: Any = None,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Draw `inspection.partial_dependence`: curves for one feature, and a map for two.

    A number and a category of up to ten levels get a curve and a band for each level. More levels
    than that are sorted by their predictions.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    X : table of shape (rows, columns)
        An array, a frame, a dict for one row, or a list of such dicts.
    features : str, int or list
        The names or positions of one or two columns.
    individual : bool, default=False
        Whether to give curves for single rows.
    for_class : label, optional
        The class to show, where there are three or more.
    ax : matplotlib.axes.Axes, optional
        Where to draw. A new figure is made unless it is given.
    **options
        Further arguments of `inspection.partial_dependence`.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = plot.partial_dependence(model, X, 2)
    """
    frame, titles = _table(model, X, features, for_class, options)
    names, frame = list(titles), _sorted(frame, list(titles))
    quantity = "prediction"
    if forest := options.get("forest") or (
        "effect" if model._fitted.choices.n_propensities else None
    ):
        quantity = {"noise": "log of the noise's factor", "effect": "effect"}.get(forest, "latent")
    elif (classes := model._fitted.classes) is not None:
        shown = classes[1] if len(classes) == 2 else for_class
        quantity = "probability" if shown is None else f"probability of {label(shown, 30)}"
    if len(names) == 2:
        if "class" in frame.columns or individual:
            raise ValueError(
                "a picture of two features shows no individual curves, and needs for_class among "
                "several classes"
            )
        kinds = [frame[name].dtype == pl.String for name in names]
        if sum(kinds) == 1 and frame[names[kinds.index(True)]].n_unique() <= _MOST_LEVELS:
            return _by_level(
                frame,
                names[kinds.index(False)],
                names[kinds.index(True)],
                titles,
                quantity,
                axes(ax),
            )
        return _map(frame, titles, quantity, axes(ax, 6.4, 4.8))

    if _has_many_levels(frame[names[0]]) and not individual:
        return _ranked_levels(frame, titles, quantity, ax)
    ax, curves, entries = axes(ax), None, []
    if individual:
        position = features if isinstance(features, str | int | np.integer) else features[0]
        grid = {position: frame[names[0]].unique(maintain_order=True)}
        options |= {"individual": True, "max_rows": _INDIVIDUAL_CURVES, "grid": grid}
        curves = _table(model, X, features, for_class, options)[0]
    labels = frame["class"].unique(maintain_order=True) if "class" in frame.columns else [None]
    for index, name in enumerate(labels):
        rows, color = of_class(frame, name), f"C{index % 10}"
        for _, curve in (
            [] if curves is None else of_class(curves, name).group_by("row", maintain_order=True)
        ):
            ax.plot(
                _positions(curve[names[0]]), curve["mean"], color=color, alpha=0.15, linewidth=0.6
            )
        entries += _curve(rows, names[0], color, "" if name is None else label(name, 25), ax)
    _mark_axis(ax.xaxis, frame[names[0]].unique(maintain_order=True), titles)
    ax.set_ylabel(quantity)
    legend(ax, [entry for entry in entries if entry[1]], bbox_to_anchor=(1, 1))
    return ax


def _table(
    model: BaseMotrBart, X: Data, features: Any, for_class: Any, options: dict[str, Any]
) -> tuple[pl.DataFrame, dict[str, str]]:
    """With plain names for the features, since Polars reads some as patterns; and their titles."""
    frame = inspection.partial_dependence(model, X, features, **options)
    own = [name for name in frame.columns[:-3] if name not in ("class", "row")]
    titles = dict(zip(["first", "second"], own, strict=False))
    frame.columns = [*titles, *frame.columns[len(titles) :]]
    return of_class(frame, for_class), titles


def _has_many_levels(values: pl.Series) -> bool:
    return values.dtype == pl.String and values.n_unique() > _MOST_LEVELS


def _sorted(frame: pl.DataFrame, features: list[str]) -> pl.DataFrame:
    """Many levels go by their mean prediction, for the first of any classes."""
    means = pl.col("mean")
    if "class" in frame.columns:
        means = means.filter(pl.col("class") == frame["class"][0])
    keys = []
    for name in features:
        keys += [means.mean().over(name)] * _has_many_levels(frame[name])
        keys.append(pl.col("index").min().over(name))
    return frame.with_row_index().sort(keys, maintain_order=True).drop("index")


def _ranked_levels(
    frame: pl.DataFrame, titles: dict[str, str], quantity: str, ax: Axes | None
) -> Axes:
    """A line for each level, with the highest on top."""
    levels, entries = frame["first"].unique(maintain_order=True), []
    ax = axes(ax, height=max(4, 1 + _INCHES_PER_LABEL * len(levels)))
    labels = frame["class"].unique(maintain_order=True) if "class" in frame.columns else [None]
    for index, name in enumerate(labels):
        rows, color = of_class(frame, name), f"C{index % 10}"
        ax.hlines(range(len(rows)), rows["lower"], rows["upper"], color=color, alpha=0.5)
        points = ax.plot(rows["mean"], range(len(rows)), "o", color=color, markersize=4)[0]
        entries += [] if name is None else [(points, label(name, 25))]
    _mark_axis(ax.yaxis, levels, titles)
    ax.set(xlabel=quantity, ylim=(-1, len(levels)))
    ax.grid(color="0.92")
    legend(ax, entries, bbox_to_anchor=(1, 1))
    return ax


def _positions(values: pl.Series) -> Any:
    if values.dtype == pl.String:
        return np.arange(len(values))
    if values.dtype in (pl.Duration, pl.Time):
        return values.to_physical().to_numpy() / (1e9 if values.dtype == pl.Time else 1e6)
    return values.to_numpy()


def _mark_axis(axis: Any, values: pl.Series, titles: dict[str, str]) -> None:
    in_seconds = " (seconds)" if values.dtype in (pl.Duration, pl.Time) else ""
    axis.set_label_text(label(titles[values.name], 40) + in_seconds)
    if values.dtype == pl.String:
        is_across, is_crowded = axis.axis_name == "x", len(values) > 6
        box = axis.axes.get_position().transformed(axis.figure.transFigure)
        room = (box.width if is_across else box.height) / axis.figure.dpi
        # Where the labels would overlap, only some levels get theirs.
        step = math.ceil(_LEAST_INCHES_PER_LABEL * len(values) / room)
        names = [label(value, 24, 1) if is_crowded else label(value, 12) for value in values]
        style = {"fontsize": 8} if len(values) > _MOST_LEVELS else {}
        axis.set_ticks(
            _positions(values)[::step],
            names[::step],
            rotation=90 * (is_across and is_crowded),
            **style,
        )
    elif values.dtype == pl.Datetime:
        axis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))  # type: ignore[no-untyped-call]


def _curve(
    rows: pl.DataFrame, feature: str, color: str, name: str, ax: Axes
) -> list[tuple[Any, str]]:
    """Returns the entries for the legend."""
    x = _positions(rows[feature])
    if rows[feature].dtype == pl.String:
        ax.vlines(x, rows["lower"], rows["upper"], color=color, linewidth=2, alpha=0.5)
        return [(ax.plot(x, rows["mean"], "o", color=color)[0], name)]
    ax.fill_between(x, rows["lower"], rows["upper"], color=color, alpha=0.25, linewidth=0)
    entries = [(ax.plot(x, rows["mean"], color=color)[0], name)]
    for mean in rows.filter(rows[feature].is_null())["mean"]:
        entries.append((ax.axhline(mean, color=color, linestyle=":"), f"{name} if missing".strip()))
    return entries


def _by_level(
    frame: pl.DataFrame, number: str, category: str, titles: dict[str, str], quantity: str, ax: Axes
) -> Axes:
    entries = []
    for index, ((name,), rows) in enumerate(frame.group_by(category, maintain_order=True)):
        entries += _curve(rows, number, f"C{index}", label(name, 25), ax)
    _mark_axis(ax.xaxis, frame[number].unique(maintain_order=True), titles)
    ax.set_ylabel(quantity)
    legend(ax, entries, title=label(titles[category], 25), bbox_to_anchor=(1, 1))
    return ax


def _map(frame: pl.DataFrame, titles: dict[str, str], quantity: str, ax: Axes) -> Axes:
    names = list(titles)
    # A missing number has no place on its axis.
    frame = frame.drop_nulls([name for name in names if frame[name].dtype != pl.String])
    across, up = (frame[name].unique(maintain_order=True) for name in names)
    means = (
        frame.unique(names, maintain_order=True)["mean"].to_numpy().reshape(len(across), len(up))
    )
    mesh = ax.pcolormesh(_positions(across), _positions(up), means.T, shading="nearest")
    ax.figure.colorbar(mesh, ax=ax, label=quantity)
    _mark_axis(ax.xaxis, across, titles)
    _mark_axis(ax.yaxis, up, titles)
    return ax
