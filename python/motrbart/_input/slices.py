"""The groups of rows that some columns of a table make."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .._input import Source
from .._input.labels import is_gap
from .._input.target import plain_class
from .._types import Floats
from ._frames import gathered

_RESULTS = ("mean", "lower", "upper", "chain", "draw", "class")


class Groups(NamedTuple):
    #: Each group's values, in sorted order. It is empty if all the rows are one group.
    keys: pl.DataFrame
    #: Each row's group.
    numbers: NDArray[np.int64]

    @classmethod
    def read(cls, source: Source, by: str | Sequence[str] | None) -> Self:
        names = [by] if isinstance(by, str) else list(dict.fromkeys(by or []))
        if not names:
            return cls(pl.DataFrame(), np.zeros(source.shape[0], np.int64))
        columns, orders = zip(*(_series(source, name) for name in names), strict=True)
        # Polars would read some names as patterns.
        keys = pl.DataFrame({str(number): order.alias("") for number, order in enumerate(orders)})
        numbers = keys.select(pl.struct(pl.all()).rank("dense")).to_series().to_numpy() - 1
        firsts = np.unique(numbers, return_index=True)[1]
        return cls(pl.DataFrame([gathered(of, firsts) for of in columns]), numbers.astype(np.int64))

    def shares(self, weights: Floats) -> Floats:
        """Each row's share of its group's weight."""
        totals = np.bincount(self.numbers, weights)
        if not totals.all():
            empty = self.keys.row(int(totals.argmin()), named=True)
            raise ValueError(f"weights is zero in every row of the group {empty}")
        return np.asarray(weights / totals[self.numbers])


def _series(source: Source, name: str) -> tuple[pl.Series, pl.Series]:
    """A column's values, and what they are sorted by."""
    values = order = source.named(name, "by")
    if not isinstance(values, pl.Series):
        plain = values.to_pylist() if hasattr(values, "to_pylist") else list(values)
        plain = [None if is_gap(value) else value for value in plain]
        values = pl.Series(list(map(plain_class, plain)), strict=False)
        # The intervals of `pandas.cut` are shown as text, and go by their left ends.
        order = pl.Series([getattr(value, "left", value) for value in plain], strict=False)
    return values.alias(f"{name}_value" if name in _RESULTS else name), order
