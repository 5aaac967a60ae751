"""Frames of estimates, as points with their intervals."""

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from .._rules import integer
from .._types import Floats
from ._canvas import axes, label, legend

_TITLES = {"mean": "estimate", "strength": "strength of the interaction"}
#: The bars of a gain or a measure are this many standard errors long on each side.
_ERRORS = 2


def estimates(frame: pl.DataFrame, *, top: int = 25, ax: Axes | None = None) -> Axes:
    """Draw each row of a frame as a point with its interval.

    Parameters
    ----------
    frame : polars.DataFrame
        From `inspection.average`, `contrast`, `variance_components`, `interactions`, `words`,
        `select` or `drift`, or from `evaluate`. Of the last, the first measure is drawn, so filter
        the frame to see another.
    top : int, default=25
        The number of rows to show, from the first.
    ax : matplotlib.axes.Axes, optional
        Where to draw. A new figure is made unless it is given.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> ax = plot.estimates(inspection.interactions(model, X, max_features=4))
    """
    integer(1).check("top", top)
    columns = frame.columns if isinstance(frame, pl.DataFrame) else []
    if {"feature", "selected", "gain", "standard_error"} <= set(columns):
        return _selection(frame.head(top), ax)
    if {"measure", "model", "standard_error", "at_fit"} <= set(columns):
        return _evaluation(frame, top, ax)
    if columns[:4] == ["feature", "distance", "by_chance", "moved"]:
        return _drift(frame, top, ax)
    if columns[-2:] != ["lower", "upper"] or len(columns) < 3:
        raise ValueError(
            "frame must end with an estimate and its 'lower' and 'upper' bounds, as the summaries "
            "of motrbart.inspection do"
        )
    # The count of a word's or a level's rows is no part of its name.
    is_counted = columns[1:2] == ["rows"] and columns[-3] == "effect"
    rows = frame.head(top).drop(["rows"] * is_counted).rows()
    names = [" · ".join(label(key, 28, 1) for key in row[:-3]) or "all rows" for row in rows]
    values, lower, upper = np.reshape([row[-3:] for row in rows], (-1, 3)).T
    ax = _points(names, values, lower, upper, "C0", ax)
    ax.set_xlabel(f"{_TITLES.get(columns[-3], label(columns[-3]))}, with its interval")
    return ax


def _selection(frame: pl.DataFrame, ax: Axes | None) -> Axes:
    gains, margins = frame["gain"].to_numpy(), _ERRORS * frame["standard_error"].to_numpy()
    names, colors = (
        [label(name, 28) for name in frame["feature"]],
        np.where(frame["selected"], "C0", "gray"),
    )
    ax = _points(names, gains, gains - margins, gains + margins, colors.tolist(), ax)
    ax.set_xlabel("gain in held-out log density; selected columns are in colour")
    return ax


def _evaluation(frame: pl.DataFrame, top: int, ax: Axes | None) -> Axes:
    if frame.is_empty():
        raise ValueError("frame has no rows")
    frame, n_keys = (
        frame.filter(frame["measure"] == frame["measure"][0]),
        frame.columns.index("measure"),
    )
    frame, first = frame.head(top), frame.row(0, named=True)
    names = [
        " · ".join(label(key, 28, 1) for key in row[:n_keys]) or "all rows" for row in frame.rows()
    ]
    values, margins = (
        frame["model"].to_numpy(),
        _ERRORS * frame["standard_error"].fill_null(0).to_numpy(),
    )
    ax = _points(names, values, values - margins, values + margins, "C0", ax)
    marks = {"at the fit": (first["at_fit"], "--"), "ideal": (first["ideal"], ":")}
    # What chance does to a calibration error depends on each slice's rows.
    marks = marks if frame["ideal"].n_unique() == 1 else {"at the fit": marks["at the fit"]}
    lines = [
        (ax.axvline(value, color="black", linestyle=style, linewidth=1), name)
        for name, (value, style) in marks.items()
        if value is not None
    ]
    legend(ax, lines, bbox_to_anchor=(1, 1))
    ax.set_xlabel(f"{first['measure']}, with {_ERRORS} standard errors")
    return ax


def _drift(frame: pl.DataFrame, top: int, ax: Axes | None) -> Axes:
    """Among several classes, a column shows its largest effect."""
    is_largest = pl.int_range(pl.len()) == pl.col("effect").abs().fill_null(0).arg_max()
    frame = frame.filter(is_largest.over("feature")).head(top)
    names, positions = [label(name, 28, 1) for name in frame["feature"]], -np.arange(len(frame))
    distances, colors = frame["distance"].to_numpy(), np.where(frame["moved"], "C3", "gray")
    ax = _points(names, distances, distances, distances, colors.tolist(), ax)
    ax.barh(positions, frame["by_chance"], height=0.5, color="0.88")
    for position, row in zip(positions, frame.rows(named=True), strict=True):
        if row["moved"]:
            of_class = f" for {label(row['class'], 16, 1)}" if "class" in row else ""
            text = f"effect {row['effect']:+.3g}{of_class}"
            ax.annotate(text, (row["distance"], position), (8, -3), textcoords="offset points")
    ax.set_xlim(
        0, 1.5 * max(distances.max(initial=0), frame["by_chance"].to_numpy().max(initial=0.01))
    )
    ax.set_xlabel("distance from training; the bars show what chance allows")
    return ax


def _points(
    names: list[str],
    values: Floats,
    lower: Floats,
    upper: Floats,
    colors: str | list[str],
    ax: Axes | None,
) -> Axes:
    ax, positions = axes(ax, height=1.2 + 0.3 * len(names)), -np.arange(len(names))
    ax.hlines(positions, lower, upper, colors=colors)
    ax.scatter(values, positions, color=colors, zorder=3)
    ax.set_yticks(positions, names)
    ax.set_ylim(0.4 - len(names), 0.6)
    if lower.min(initial=1) <= 0 <= upper.max(initial=-1):
        ax.axvline(0, color="gray", linewidth=0.6)
    return ax
