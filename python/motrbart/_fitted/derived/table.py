"""The core's table, in which the derived columns follow those of X."""

from collections.abc import Sequence

import numpy as np

from ..._input import Column, Schema
from ..._input.words import Texts
from ..._types import Floats
from .arithmetic import Direction
from .base import Derived
from .levels import Cross


def by_column(derived: Sequence[Derived]) -> list[Derived]:
    """Each as often as it has columns."""
    return [of for of in derived for _ in range(of.width)]


def extended(table: Floats, derived: Sequence[Derived], texts: Texts) -> Floats:
    if not derived:
        return table
    end = table.shape[1]
    whole = np.empty((len(table), end + sum(of.width for of in derived)), order="F")
    whole[:, :end] = table
    with np.errstate(all="ignore"):
        for of in derived:
            start, end = end, end + of.width
            whole[:, start:end] = of.values(whole, texts).reshape(len(table), of.width)
    return whole


def formulas(derived: Sequence[Derived], schema: Schema) -> list[str]:
    return [formula for of in derived for formula in of.formulas(schema)]


def described(derived: Sequence[Derived], schema: Schema) -> list[Column]:
    """As if X had them, under names that it does not have."""
    found, taken, n_directions = [], set(schema.names), 0
    for of, name in zip(by_column(derived), formulas(derived, schema), strict=True):
        if isinstance(of, Direction):
            name = f"direction {(n_directions := n_directions + 1)}"
        while name in taken:
            name += "'"
        taken.add(name)
        if isinstance(of, Cross):
            common, rare = of.labels(schema, of.common), of.labels(schema, of.rare)
            found.append(Column(name, "category", common, True, rare))
        else:
            found.append(Column(name, "number"))
    return found
