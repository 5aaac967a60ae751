"""Hashes of rows, which are the same on every machine and in every release of a library."""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._types import Floats

Hashes: TypeAlias = NDArray[np.uint64]


def mixed(hashes: Hashes, values: Floats) -> Hashes:
    """With one more value each. Zero has one bit pattern here, and so has NaN."""
    bits = hashes ^ np.nan_to_num(values + 0.0, nan=np.pi).view(np.uint64)
    # The finaliser of SplitMix64.
    for shift, factor in [(30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)]:
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return np.asarray(bits ^ bits >> np.uint64(31))


def of_rows(table: Floats, seed: int = 0) -> Hashes:
    hashes = np.full(len(table), seed, np.uint64)
    for column in table.T:
        hashes = mixed(hashes, column)
    return hashes
