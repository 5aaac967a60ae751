"""One tree, with the equation of each leaf."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .._estimators.base import BaseMotrBart
from .._input.clock import as_times
from .._input.messages import some_of
from .._input.values import Kind
from .._rules import integer
from ._canvas import axes, label

_WIDTH = 24
_MAX_SLOPES = 8


def tree(
    model: BaseMotrBart,
    index: int = 0,
    *,
    chain: int = 0,
    draw: int = -1,
    for_class: Any = None,
    forest: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw one tree of one draw, with the equation of each leaf.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    index : int, default=0
        The number of the tree.
    chain : int, default=0
        The chain to take it from.
    draw : int, default=-1
        The draw to take it from.
    for_class : label, optional
        The class to show, where there are three or more.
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
    >>> ax = plot.tree(model, 0)
    """
    frame = model.trees_frame(chain=chain, draw=draw, forest=forest)
    integer(0, frame["tree"].n_unique() - 1).check("index", index)
    frame = frame.filter(tree=index)
    title = f"tree {index} of chain {frame['chain'][0]}, draw {frame['draw'][0]}"
    if "class" in frame.columns:
        known = frame["class"].unique(maintain_order=True).to_list()
        chosen = known[0] if for_class is None else for_class
        if chosen not in known:
            raise ValueError(f"for_class must be one of {known}, not {for_class!r}")
        frame, title = frame.filter(frame["class"] == chosen), f"{title}, class {label(chosen)}"
    nodes = {node: rows.to_dicts() for (node,), rows in frame.group_by("node", maintain_order=True)}
    kinds = {column.name: column.kind for column in model._fitted.columns}

    # The root is on the left, and each leaf gets the height that its equation needs.
    texts = {
        node: _rule(rows[0], kinds) if rows[0]["kind"] == "split" else _equation(rows)
        for node, rows in nodes.items()
    }
    heights, bottom = {}, 0.0
    tallest_rule = max(
        (texts[node].count("\n") for node, rows in nodes.items() if rows[0]["kind"] == "split"),
        default=0,
    )
    for node in (node for node, rows in nodes.items() if rows[0]["kind"] != "split"):
        room = max(texts[node].count("\n"), tallest_rule) + 2.5
        heights[node], bottom = bottom - room / 2, bottom - room
    for node in sorted(nodes.keys() - heights.keys(), reverse=True):
        heights[node] = (heights[nodes[node][0]["left"]] + heights[nodes[node][0]["right"]]) / 2
    n_levels = 1 + max(rows[0]["depth"] for rows in nodes.values())

    ax = axes(ax, 2.5 * n_levels + 1.2, 0.5 - 0.17 * bottom)
    for node, (first, *_) in nodes.items():
        x, y, is_split = first["depth"], heights[node], first["kind"] == "split"
        box = {
            "boxstyle": "round,pad=0.4",
            "facecolor": "white" if is_split else "#dcebf7",
            "edgecolor": "gray",
        }
        ax.text(x, y, texts[node], ha="left", va="center", fontsize=8, bbox=box)
        for side, answer in [("left", "yes"), ("right", "no")] if is_split else []:
            child = heights[first[side]]
            ax.plot([x, x + 0.8, x + 0.8, x + 1], [y, y, child, child], color="gray", linewidth=0.8)
            ax.text(x + 0.82, child, answer, va="bottom", fontsize=7, color="gray")
    ax.set(xlim=(-0.05, n_levels + 0.4), ylim=(bottom, 0))
    ax.set_title(title, fontsize=10, loc="left")
    ax.set_axis_off()
    return ax


def _rule(split: dict[str, Any], kinds: dict[str, Kind]) -> str:
    name, threshold = split["feature"], split["threshold"]
    if split["levels"] is not None:
        question = f"in {some_of(split['levels'], 4)}" if split["levels"] else "has no level"
    elif threshold == np.inf:
        question = "is not missing"
    elif kinds[name] == "number":
        question = f"≤ {threshold:.5g}"
    else:
        moment = np.asarray(as_times(np.array([threshold]), kinds[name])).tolist()[0]
        question = f"≤ {moment}"
    lines = [label(name, _WIDTH), label(question, _WIDTH, 3)]
    if split["missing_left"] and split["fill"] is None:
        lines.append("or missing")
    if split["bandwidth"] is not None:
        lines.append(f"(soft, bandwidth {split['bandwidth']:.2g})")
    return "\n".join(lines)


def _equation(rows: list[dict[str, Any]]) -> str:
    intercept, *slopes = rows
    lines = [f"{intercept['coefficient']:.4g}"]
    for slope in slopes[:_MAX_SLOPES]:
        sign = "+" if slope["coefficient"] >= 0 else "−"
        lines.append(f"{sign} {abs(slope['coefficient']):.3g} × {label(slope['feature'], 32, 1)}")
    if len(slopes) > _MAX_SLOPES:
        lines.append(f"+ {len(slopes) - _MAX_SLOPES} more terms")
    return "\n".join(lines)
