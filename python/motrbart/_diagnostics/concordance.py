"""Harrell's concordance."""

import numpy as np

from .._types import Floats


def concordance(predicted: Floats, lower: Floats, upper: Floats, weights: Floats) -> float:
    """Of the pairs of times with a known order, the share predicted in it; ties count half.

    A row is known to end first if its upper bound precedes the other's lower one. A censored row
    outlives an event at its own time. A pair counts as the product of its rows' weights.
    """
    ends, starts = np.isfinite(upper), np.where(lower < upper, np.nextafter(lower, np.inf), lower)
    moments = np.unique(np.concatenate([upper[ends], starts]), return_inverse=True)[1]
    first, second = np.split(moments, [ends.sum()])
    ranks, n = np.unique(predicted, return_inverse=True)[1], len(predicted)
    n_pairs = agreeing = 0.0
    # Each pair is counted at the highest bit in which its two moments differ.
    for bit in range(int(moments.max(initial=0)).bit_length()):
        is_early, is_late = first >> bit & 1 == 0, second >> bit & 1 == 1
        keys = (second[is_late] >> bit + 1) * n + ranks[is_late]
        order, group = np.argsort(keys), (first[is_early] >> bit + 1) * n
        own, totals = group + ranks[ends][is_early], np.append(0, weights[is_late][order].cumsum())
        start, below, up_to, end = (
            totals[np.searchsorted(keys[order], key)] for key in (group, own, own + 1, group + n)
        )
        n_pairs += (weights[ends][is_early] * (end - start)).sum()
        agreeing += (weights[ends][is_early] * (end - (below + up_to) / 2)).sum()
    if not n_pairs:
        raise ValueError("y has no pair of rows whose order is known, so there is no concordance")
    return float(agreeing / n_pairs)
