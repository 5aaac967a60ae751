"""Axes, labels, and the class to draw."""

import textwrap
from typing import Any

import polars as pl
from matplotlib import pyplot
from matplotlib.axes import Axes


def axes(ax: Axes | None, width: float = 6.4, height: float = 4.0) -> Axes:
    if ax is None:
        ax = pyplot.subplots(figsize=(width, height), layout="constrained")[1]
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def legend(ax: Axes, entries: list[tuple[Any, str]], **options: Any) -> None:
    """The texts are set afterwards, since Matplotlib drops a label that starts with `_`."""
    if entries:
        handles = [handle for handle, _ in entries]
        box = ax.legend(handles, ["-"] * len(entries), frameon=False, loc="upper left", **options)
        for text, (_, name) in zip(box.get_texts(), entries, strict=True):
            text.set_text(name)


def label(name: object, width: int = 50, max_lines: int = 2) -> str:
    """A user's text, wrapped, and escaped so that Matplotlib does not read `$` as maths."""
    text = "(missing)" if name is None else str(name)
    lines = textwrap.wrap(text, width)
    if len(lines) > max_lines:
        # Long names tend to differ at their ends.
        lines = [*lines[: max_lines - 1], "…" + text[1 - width :]]
    return "\n".join(lines).replace("$", r"\$")


def of_class(frame: pl.DataFrame, chosen: Any) -> pl.DataFrame:
    if chosen is None:
        return frame
    known = frame["class"].unique(maintain_order=True).to_list() if "class" in frame.columns else []
    if chosen not in known:
        raise ValueError(
            f"for_class picks among three or more classes, here {known}; got {chosen!r}"
        )
    return frame.filter(pl.col("class") == chosen).drop("class")
