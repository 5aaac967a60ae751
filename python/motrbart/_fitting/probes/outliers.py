"""Tells a mistyped y, which stands alone, from rare large outcomes, which are data.

No rule here counts a group and then keeps or drops it whole. A row comes back as soon as one other
lies near it, so one more row never moves the mean by much more than its own share.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ... import _core
from ..._fitted import Choices
from ..._input.values import are_sentinels
from ..._types import Floats

#: An outlier lies at least this many robust standard deviations from its fit, which normal errors
#: never do. One whose y other rows could have is likelier a real exception, and must lie further.
_DISTANCE, _DISTANCE_WITHIN_RANGE = 8.0, 30.0
#: It is also so much further than the next row that a Pareto tail, fitted to the following rows,
#: would leave such a gap with no more than this chance.
_CHANCE, _TAIL_ROWS = 1e-4, 20
#: The mean of the lowest nine tenths of a standard exponential.
_TRIMMED_MEAN = 0.744


def robust_deviation(errors: Floats) -> float:
    """From the 90% quantile, since a fit to tied values can make most errors zero."""
    return float(np.quantile(abs(errors), 0.9) / 1.645 or np.inf)


def suspects(distances: Floats, y: Floats) -> NDArray[np.int_]:
    """The rows of one part of a table that `find` needs: the far ones, the tail that follows
    them, and the ends of the others' y."""
    order = np.argsort(-distances, kind="stable")
    far, near = np.split(order, [np.count_nonzero(distances >= _DISTANCE)])
    ends = near[[y[near].argmin(), y[near].argmax()]] if len(near) else near
    return np.unique(np.concatenate([far, near[: _TAIL_ROWS + 2], ends]))


def find(distances: Floats, y: Floats) -> NDArray[np.int_]:
    """The rows that each stand apart from all the others. Their `distances` from a fit are in
    robust standard deviations."""
    order = np.argsort(-distances, kind="stable")
    far = np.unique(y[distances > _DISTANCE_WITHIN_RANGE])
    codes = far[are_sentinels(far)]
    # A row that has such a value and fits it is data, as where a common price is 999.
    is_code = np.isin(y, codes) & (distances > _DISTANCE)
    order, found = order[~is_code[order]], []
    while _stands_alone(distances[order[: _TAIL_ROWS + 2]]):
        row, order = order[0], order[1:]
        is_possible = y[order].min() <= y[row] <= y[order].max()
        if is_possible and distances[row] < _DISTANCE_WITHIN_RANGE:
            break
        found.append(row)
    # Where a few rows are all the variation that there is, they are the data.
    if np.ptp(y[order]) == 0:
        return order[:0]
    return np.sort(np.append(np.flatnonzero(is_code), found)).astype(int)


def set_aside(choices: Choices, positions: list[int]) -> Choices:
    """These rows take the place of any that were set aside before."""
    name, reason = "rows set aside", "each stands alone, far beyond every other row's error"
    others = {key: own for key, own in choices.reasons.items() if key != name}
    choices = replace(choices, reasons=others, distrusted=positions)
    return choices.because(name, positions, reason) if positions else choices


def _stands_alone(largest: Floats) -> bool:
    """Whether the first of these decreasing distances is no part of the tail that the rest make."""
    if len(largest) < _TAIL_ROWS + 2 or largest[0] < _DISTANCE or largest[-1] == 0:
        return False
    # Under a Pareto tail these are independent exponentials with one mean (Rényi, 1953).
    spacings = -np.diff(_core.log(largest)) * np.arange(1, len(largest))
    # Without the two largest, which may be the gaps below other outliers.
    typical = np.sort(spacings[1:])[:-2].mean() / _TRIMMED_MEAN
    return bool(spacings[0] > -_core.log(np.array(_CHANCE)) * typical)
