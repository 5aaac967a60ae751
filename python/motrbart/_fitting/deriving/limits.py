"""The range within which an arithmetic column stays."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from ..._fitted.derived import Direction, Pair
from ..training import Training

_Column = TypeVar("_Column", bound=Direction | Pair)


def within_training(column: _Column, training: Training) -> _Column:
    with np.errstate(all="ignore"):
        values = replace(column, limits=(-np.inf, np.inf)).values(training.table, {})
    finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    return replace(column, limits=[float(finite.min()), float(finite.max())])
