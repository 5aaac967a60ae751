"""Spots a table whose rows were copied, as by a bad join."""

import numpy as np
from numpy.typing import NDArray

from .._types import Floats
from .hashing import of_rows
from .messages import warn

_MIN_DISTINCT_ROWS = 30
#: A table with this many rows for each distinct one gets a warning.
_MANY_COPIES = 1.5
#: A row that repeats this many times as often as the usual copy is a common one, and will recur.
_COMMON = 10
#: "Nearly all", as a share.
_MOST = 0.95


def _count(values: NDArray[np.generic]) -> int:
    ordered = np.sort(values)
    return 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))


def near_originals(table: Floats, y: Floats) -> NDArray[np.intp] | None:
    """For each row, the first that it copies; or None if the rows were not copied.

    A join adds columns that differ between the copies. So rows are first matched by the two finest
    columns that repeat at all, and only then by every column.
    """
    if _count(y) > _MOST * len(y):
        return None
    counts = np.array([_count(np.nan_to_num(column)) for column in table.T])
    finest = [i for i in np.argsort(-counts, kind="stable") if counts[i] <= _MOST * len(y)][:2]
    near = _originals(table[:, finest], y) if len(finest) == 2 else None
    if (rows := _originals(table, y) if near is None else near) is None:
        return None
    sizes = np.bincount(rows)
    is_common = sizes[rows] > _COMMON * np.median(sizes[sizes > 1])
    return np.where(is_common, np.arange(len(y)), rows)


def _originals(table: Floats, y: Floats) -> NDArray[np.intp] | None:
    """Rows also tie by chance where values are coarse. Copies differ in that the same X has the
    same y, and that the values are fine-grained."""
    _, firsts, inverse = np.unique(of_rows(table), return_index=True, return_inverse=True)
    n_distinct, rows = len(firsts), firsts[inverse]
    if not _MIN_DISTINCT_ROWS <= n_distinct <= _MOST * len(y):
        return None
    # Where one class is common, any two rows mostly have the same y.
    by_chance = 1 - np.square(np.unique(y, return_counts=True)[1] / len(y)).sum()
    if np.count_nonzero(y != y[rows]) > (1 - _MOST) * by_chance * (len(y) - n_distinct):
        return None
    n_fine_columns = sum(4 * _count(np.nan_to_num(column)) > n_distinct for column in table.T)
    return rows if 4 * _count(y) > n_distinct or n_fine_columns >= 2 else None


def warn_of_repeated_rows(table: Floats, y: Floats) -> bool:
    """Returns whether it did."""
    rows = _originals(table, y) if _count(y) * _MANY_COPIES <= len(y) else None
    if rows is None or _count(rows) * _MANY_COPIES > len(y):
        return False
    warn(
        f"only {_count(rows):,} of the {len(y):,} training rows are distinct. Each repeated row "
        "counts as new evidence, so intervals for the mean may be too narrow; if the duplicates "
        "are copies, as from a join, drop them"
    )
    return True
