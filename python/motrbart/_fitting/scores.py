"""How a model did on each row that it had not seen, whether in a fold or in production."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from .._fitted import Choices
from .._types import Floats, Target

#: No row's loss counts as more than the baseline's plus this, or one row could decide everything.
LARGEST_EXCESS = 10.0
#: That of the intervals whose coverage is measured.
LEVEL = 0.9


class Scores(NamedTuple):
    """Its arrays are by row. One that is not known is NaN."""

    y: Floats
    #: How much each row counts. Only classes have these; a precision is part of the density.
    weights: Floats
    #: The negative log density, capped.
    losses: Floats
    #: By row and output.
    means: Floats
    covered: Floats
    constant_losses: Floats
    constant_means: Floats

    def rows(self, rows: Any) -> Self:
        return type(self)(*(of[rows] for of in self))


def outcomes(y: Floats, width: int) -> Floats:
    """What a mean predicts: y, or a one for each row's class. Of two classes, only the second has
    a column."""
    return y[:, None] if width == 1 else np.asarray(y[:, None] == np.arange(width), float)


def pit(cdf: Callable[[Floats], Floats], target: Target, choices: Choices) -> Floats:
    """By row, where y begins and ends in its predicted CDF. The two differ for a count, a class,
    an amount of zero and a censored time."""
    lower = np.asarray(target.values)
    if choices.likelihood != "continuous":
        return np.column_stack([cdf(lower - 1), cdf(lower)])
    below = cdf(lower)
    if target.upper is None:
        return np.column_stack([np.where(choices.has_hurdle & (lower == 0), 0, below), below])
    up_to = np.where(np.isinf(target.upper), 1, cdf(np.minimum(target.upper, 1e300)))
    entered = 0.0 if target.covariate is None else np.minimum(cdf(target.covariate), 1 - 1e-9)
    return np.column_stack([(end - entered) / (1 - entered) for end in (below, up_to)])


def covered(places: Floats) -> Floats:
    """From the `pit`, whether the interval at `LEVEL` holds y. A count, a class or a censored time
    is covered by the share of its stretch of the distribution that lies inside."""
    (below, up_to), ends = places.T, ((1 - LEVEL) / 2, (1 + LEVEL) / 2)
    inside, width = np.clip(up_to, *ends) - np.clip(below, *ends), up_to - below
    is_inside = np.clip(below, *ends) == below
    return np.asarray(np.where(width > 0, inside / np.maximum(width, 1e-300), is_inside))


def is_unordered(choices: Choices) -> bool:
    return choices.likelihood in ("probit", "logit")
