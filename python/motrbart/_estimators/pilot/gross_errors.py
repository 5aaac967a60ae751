"""Tells mistakes in y from a heavy tail, which is part of the mean, and rows that X explains."""

import numpy as np
from numpy.typing import NDArray
from sklearn.tree import DecisionTreeClassifier

from ..._types import Floats

#: A gross error lies at least this many robust standard deviations from its fit,
_FAR = 8.0
#: and at least this many times as far as every row that is trusted.
_GAP = 2.0
#: A y that other rows could have is likelier a real exception, and must lie this far out.
_FAR_WITHIN_RANGE = 30.0
#: At most this share of the rows can be mistakes.
_MOST = 0.05
#: This many alike are a group with an effect of its own.
_GROUP = 4


def winsorised(y: Floats) -> Floats:
    """y with its wildest values drawn in, so that they do not set a pilot's scale."""
    low, high = np.quantile(y, [_MOST, 1 - _MOST])
    return y if low == high else np.clip(y, low - 4 * (high - low), high + 4 * (high - low))


def find_gross_errors(table: Floats, errors: Floats, y: Floats) -> NDArray[np.int_]:
    """The rows whose `errors` stand apart from all others, for no reason that X shows."""
    sizes = np.abs(errors)
    # From the 90% quantile, since a fit to tied values can make most errors zero.
    deviation = np.quantile(sizes, 0.9) / 1.645
    order = np.argsort(-sizes, kind="stable")[: int(_MOST * len(y)) + 1]
    largest = sizes[order]
    gaps = np.flatnonzero((largest[:-1] > _FAR * deviation) & (largest[:-1] > _GAP * largest[1:]))
    is_suspect = np.zeros(len(y), bool)
    is_suspect[order[: gaps[-1] + 1 if len(gaps) else 0]] = True
    if is_suspect.all(where=y != np.median(y)):
        # They are all the variation that there is.
        return order[:0]
    trusted = y[~is_suspect]
    is_suspect &= (
        (y < trusted.min()) | (y > trusted.max()) | (sizes > _FAR_WITHIN_RANGE * deviation)
    )
    if is_suspect.sum() >= _GROUP:
        rules = DecisionTreeClassifier(max_depth=4, min_samples_leaf=_GROUP, random_state=0)
        columns = np.clip(table, -1e30, 1e30)
        is_suspect &= rules.fit(columns, is_suspect).predict_proba(columns)[:, 1] < 0.8
    return np.flatnonzero(is_suspect)
