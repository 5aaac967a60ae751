"""Spots a table whose rows were copied, as by a bad join."""

import numpy as np
from numpy.typing import NDArray

from .._types import Floats
from .hashing import mixed, of_rows
from .messages import warn

_MIN_DISTINCT_ROWS = 30
_MIN_COPIES = 1.5


def _count(values: NDArray[np.generic]) -> int:
    ordered = np.sort(values)
    return 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))


def originals(table: Floats, y: Floats) -> NDArray[np.intp] | None:
    """For each row, the first that it is a copy of; or None if the rows were not copied.

    Rows also tie by chance where values are coarse. Copies differ in that the same X always has
    the same y, and that the values are fine-grained.
    """
    if _count(y) * _MIN_COPIES > len(y):
        return None
    hashes = of_rows(table)
    n_distinct = _count(mixed(hashes, y))
    if (
        not _MIN_DISTINCT_ROWS <= n_distinct <= len(y) / _MIN_COPIES
        or _count(hashes) < 0.95 * n_distinct
    ):
        return None
    n_fine_columns = sum(4 * _count(np.nan_to_num(column)) > n_distinct for column in table.T)
    if 4 * _count(y) <= n_distinct and n_fine_columns < 2:
        return None
    _, firsts, places = np.unique(mixed(hashes, y), return_index=True, return_inverse=True)
    return firsts[places]


def warn_of_repeated_rows(table: Floats, y: Floats) -> bool:
    """Returns whether it did."""
    if (rows := originals(table, y)) is not None:
        warn(
            f"only {_count(rows):,} of the {len(y):,} training rows are distinct. Each repeated "
            "row counts as new evidence, so intervals may be too narrow; if the duplicates are "
            "copies, as from a join, drop them"
        )
    return rows is not None
