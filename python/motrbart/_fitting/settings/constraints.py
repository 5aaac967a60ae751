"""Reads `monotonic_cst`."""

from collections.abc import Mapping
from typing import Any

from ..._fitted import Choices
from ..._input import Schema


def read(
    p: Mapping[str, Any], schema: Schema, choices: Choices, n_classes: int = 0
) -> dict[int, int]:
    """The direction of each constrained column, by its position."""
    given = p.get("monotonic_cst")
    if given is None:
        return {}
    if isinstance(given, dict):
        named = dict(given["items"])
        directions = dict(
            zip(schema.positions(list(named), "monotonic_cst"), named.values(), strict=True)
        )
    elif len(given) == len(schema.columns):
        directions = dict(enumerate(given))
    else:
        raise ValueError(
            f"monotonic_cst has {len(given)} entries, but X has {len(schema.columns)} columns"
        )
    directions = {position: int(sign) for position, sign in sorted(directions.items()) if sign}
    for column in (schema.columns[position] for position in directions):
        if column.kind == "category":
            raise ValueError(
                f"monotonic_cst has {column.name!r}, but that column is a category, whose levels "
                "have no order; convert it to numbers"
            )
    if directions and n_classes > 2 and choices.likelihood != "ordinal":
        raise ValueError(
            f"monotonic_cst is not supported for {n_classes} unordered classes; use "
            "MotrBartOrdinalClassifier if they have an order"
        )
    return directions
