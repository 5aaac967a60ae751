"""The slices of a table that `by` makes."""

from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .._types import Data, Floats
from .labels import is_gap
from .source import Source
from .target import plain_class, read_vector

_ESTIMATES = ("mean", "lower", "upper", "chain", "draw", "class")


class Key(NamedTuple):
    """By row, the values of one column, and what they are sorted by."""

    values: pl.Series
    order: pl.Series

    @classmethod
    def of(cls, values: Data, name: str) -> Self:
        if isinstance(values, pl.Series):
            return cls(values.alias(name), values.alias(""))
        if isinstance(values, np.ndarray) and values.dtype.kind == "M":
            return cls.of(pl.Series(values.astype("datetime64[us]")), name)
        plain = values.to_pylist() if hasattr(values, "to_pylist") else list(values)
        plain = [None if is_gap(value) else value for value in plain]
        # The intervals of `pandas.cut` and its periods are shown as text, and go by their starts.
        starts = [getattr(of, "left", getattr(of, "ordinal", of)) for of in plain]
        shown = pl.Series(name, list(map(plain_class, plain)), strict=False)
        return cls(shown, pl.Series(starts, strict=False))

    @classmethod
    def of_labels(cls, labels: Data, source: Source) -> Self:
        vector = read_vector(labels, "by", source)[0]
        if isinstance(vector, np.ndarray):
            return cls.of(vector, "by")
        return cls.of(vector.to_native(), str(vector.name or "by"))

    @classmethod
    def named(cls, source: Source, by: str | Sequence[str] | None) -> list[Self]:
        names = [by] if isinstance(by, str) else dict.fromkeys(by or [])
        return [cls.of(source.named(name, "by"), str(name)) for name in names]

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        frames = [pl.DataFrame({"values": of.values, "order": of.order}) for of in parts]
        values, order = pl.concat(frames, how="vertical_relaxed")
        return cls(values.alias(parts[0].values.name), order)


class Slices(NamedTuple):
    #: Each slice's values, in sorted order. It is empty if all the rows are one slice.
    keys: pl.DataFrame
    #: Each row's slice.
    numbers: NDArray[np.int64]

    @classmethod
    def read(cls, source: Source, by: str | Sequence[str] | None) -> Self:
        return cls.of(Key.named(source, by), source.shape[0], _ESTIMATES)

    @classmethod
    def of(cls, keys: list[Key], n_rows: int, taken: Collection[str]) -> Self:
        """A key whose name is `taken` by a result gets a suffix."""
        if not keys:
            return cls(pl.DataFrame(), np.zeros(n_rows, np.int64))
        # Polars would read some names as patterns.
        orders = pl.DataFrame({str(number): key.order for number, key in enumerate(keys)})
        numbers = orders.select(pl.struct(pl.all()).rank("dense")).to_series().to_numpy() - 1
        firsts = np.unique(numbers, return_index=True)[1]
        columns = [gathered(key.values, firsts) for key in keys]
        columns = [of.alias(f"{of.name}_value") if of.name in taken else of for of in columns]
        return cls(pl.DataFrame(columns), numbers.astype(np.int64))

    def shares(self, weights: Floats) -> Floats:
        """Each row's share of its slice's weight."""
        totals = np.bincount(self.numbers, weights)
        if not totals.all():
            empty = self.keys.row(int(totals.argmin()), named=True)
            raise ValueError(f"weights is zero in every row of the group {empty}")
        return np.asarray(weights / totals[self.numbers])


def gathered(column: pl.Series, rows: Any) -> pl.Series:
    """Polars would read a name such as "^a.*$" as a pattern."""
    return column.alias("").gather(rows).alias(column.name)
