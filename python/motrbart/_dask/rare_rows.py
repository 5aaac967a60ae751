"""The rows that a random sample would miss, though a fit cannot do without them.

A refit only moves coefficients. So the sample must show each rare value of a column, and the ends
of its range, for the model to have a term there at all.
"""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._input.columns import MAX_LEVELS
from .._input.values import Values

#: Enough rows of one kind for a leaf of their own.
_ENOUGH = 8
#: Such rows take at most this share of the sample.
_MOST_SHARE = 0.25


class Stratum(NamedTuple):
    """The rows of one partition that share a value, or that lie at one end of a column."""

    #: Zero if the sample needs these rows however common they are.
    size: int
    #: The best few with their ranks, of which the lowest win.
    rows: list[tuple[float, int]]


Strata = dict[Hashable, Stratum]


def of_column(position: int, values: Values, is_category: bool, rows: NDArray[np.int_]) -> Strata:
    """`rows` are the positions of the values in their partition."""
    data: Any = np.array(values.labels(), object) if is_category else values.floats()
    is_missing = np.equal(data, np.array(None)) if is_category else np.isnan(data)
    found: Strata = {"missing": _first(rows[is_missing]), "observed": _first(rows[~is_missing])}
    data, rows = data[~is_missing], rows[~is_missing]
    # A look at the first rows saves sorting most columns that have many values.
    if all(len(set(part.tolist())) <= MAX_LEVELS for part in (data[: 4 * MAX_LEVELS], data)):
        levels, codes = np.unique(data.astype(str) if is_category else data, return_inverse=True)
        by_level = np.split(rows[np.argsort(codes, kind="stable")], np.bincount(codes).cumsum())
        found |= {
            (level,): _first(own) for level, own in zip(levels.tolist(), by_level, strict=False)
        }
    elif not is_category:
        found |= {"lowest": _lowest(data, rows, _ENOUGH), "highest": _lowest(-data, rows, _ENOUGH)}
    return {(position, key): stratum for key, stratum in found.items()}


def of_response(y: NDArray[Any], has_classes: bool, rows: NDArray[np.int_]) -> Strata:
    """One row of each class, or of each end. More would bias the sample."""
    if not has_classes:
        return {"lowest": _lowest(y, rows, 1), "highest": _lowest(-y, rows, 1)}
    classes, firsts = np.unique(y, return_index=True)
    pairs = zip(classes.tolist(), rows[firsts].tolist(), strict=True)
    return {("class", label): Stratum(0, [(0, row)]) for label, row in pairs}


def _first(rows: NDArray[np.int_]) -> Stratum:
    return Stratum(len(rows), [(0, row) for row in rows[:_ENOUGH].tolist()])


def _lowest(values: NDArray[Any], rows: NDArray[np.int_], count: int) -> Stratum:
    limit = np.partition(values, min(count, len(values)) - 1)[:count].max()
    low = np.flatnonzero(values <= limit)
    low = low[np.argsort(values[low], kind="stable")[:count]]
    return Stratum(0, list(zip(values[low].tolist(), rows[low].tolist(), strict=True)))


def needed_rows(partitions: list[Strata], share: float, n_rows: int) -> list[list[int]]:
    """By partition, the rows to add to a sample of this `share` of the table."""
    merged: dict[Hashable, list[tuple[int, Stratum]]] = {}
    for number, strata in enumerate(partitions):
        for key, stratum in strata.items():
            merged.setdefault(key, []).append((number, stratum))
    found: list[list[int]] = [[] for _ in partitions]
    room = _MOST_SHARE * share * n_rows
    # The rows for y come first, and then those of the rarest values.
    for key, parts in sorted(merged.items(), key=lambda item: _priority(*item)):
        size = sum(stratum.size for _, stratum in parts)
        if not _is_of_response(key) and (room <= 0 or share * size >= _ENOUGH):
            continue
        ranked = sorted((rank, number, row) for number, of in parts for rank, row in of.rows)
        for _, number, row in ranked[: 1 if _is_of_response(key) else _ENOUGH]:
            found[number].append(row)
            room -= 1
    return found


def _is_of_response(key: Any) -> bool:
    return isinstance(key, str) or key[0] == "class"


def _priority(key: Hashable, parts: Iterable[tuple[int, Stratum]]) -> float:
    """The ends of a column wait for every rare value."""
    return -1 if _is_of_response(key) else sum(of.size for _, of in parts) or np.inf
