"""Reads `groups`, `group_slopes` and `time`."""

from collections.abc import Collection, Mapping
from typing import Any

from ..._input import Schema
from . import interactions


def named(p: Mapping[str, Any]) -> list[str | int]:
    given = p.get("groups")
    return [] if given is None else given if isinstance(given, list) else [given]


def read(
    p: Mapping[str, Any], schema: Schema, constrained: Collection[int]
) -> dict[int, list[int]]:
    """By grouping column, the columns on which its levels have slopes."""
    found: dict[int, list[int]] = {
        group: [] for group in sorted(schema.positions(named(p), "groups"))
    }
    limit = interactions.read(p, schema)
    for key, columns in (p.get("group_slopes") or {"items": []})["items"]:
        (group,) = schema.positions([key], "group_slopes")
        if group not in found:
            raise ValueError(f"group_slopes has {key!r}, but groups does not name that column")
        found[group] = list(dict.fromkeys(schema.positions(columns, "group_slopes")))
        for position in found[group]:
            column = schema.columns[position]
            if column.kind == "category" or position in constrained:
                why = "is in monotonic_cst" if position in constrained else "is a category"
                raise ValueError(
                    f"group_slopes has {column.name!r}, but that column {why}, so a group cannot "
                    "have a slope on it"
                )
            if limit and not limit.allows([group, position]):
                raise ValueError(
                    f"group_slopes lets {key!r} and {column.name!r} act together, which "
                    "interaction_cst forbids"
                )
    return found


def time(p: Mapping[str, Any], schema: Schema) -> int | None:
    if p.get("time") is None:
        return None
    (position,) = schema.positions([p["time"]], "time")
    if (column := schema.columns[position]).kind in ("category", "empty"):
        raise ValueError(
            f"time is {column.name!r}, but that column holds no dates or numbers; parse it first"
        )
    return position
