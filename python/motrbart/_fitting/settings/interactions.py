"""Reads `interaction_cst`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from ..._input import Schema


@dataclass(frozen=True)
class Limit:
    """On the columns of X that one tree, ramp or derived column may involve."""

    at_most: int
    #: If there are any, the columns must all be in one of them.
    sets: tuple[frozenset[int], ...] = ()

    def allows(self, columns: Collection[int]) -> bool:
        is_within = not self.sets or any(of.issuperset(columns) for of in self.sets)
        return is_within and len(set(columns)) <= self.at_most

    def for_core(self) -> dict[str, Any]:
        return {"within": list(map(sorted, self.sets))} if self.sets else {"at_most": self.at_most}


def read(p: Mapping[str, Any], schema: Schema) -> Limit | None:
    given, everything = p.get("interaction_cst"), frozenset(range(len(schema.columns)))
    if given is None:
        return None
    if p["leaf"] == "linear" and p["leaf_features"] not in ("tree", "ancestors"):
        raise ValueError(
            f"leaf_features={p['leaf_features']!r} gives every leaf those slopes, which would "
            "break interaction_cst; use 'tree' or 'ancestors'"
        )
    if isinstance(given, str):
        return Limit(2 if given == "pairwise" else 1)
    sets = [frozenset(schema.positions(columns, "interaction_cst")) for columns in given]
    return Limit(len(everything), (*sets, everything.difference(*sets)))
