"""The work that a fit may take. The plan of a fit knows the size of the table only through this."""

import math

from .training import Training

#: A chain's work, in exact sweeps over one row, is this times the square root of the table's size.
#: So a small table gets many sweeps, and the cost of a large one comes down to that of regrowing.
_WORK = 60_000
#: The share of that work which goes to each regrown forest, to end it with exact sweeps.
_SHARE_OF_A_FOREST = 0.08
#: More rows than this support finer forests, which take more leaves and more sweeps to find.
_AMPLE_ROWS = 30_000
#: The pilots' folds have this times the square root of the table's rows between them.
_PILOT_ROWS = 140


def exact_sweeps(training: Training) -> float:
    """Those that a chain can afford. Three or more unordered classes have a forest each."""
    return _WORK / math.sqrt(len(training.y) * training.n_latents)


def fineness(training: Training) -> float:
    """A factor on the leaves of a warm tree, and on the exact sweeps that place them."""
    return math.sqrt(math.sqrt(max(1, len(training.y) / _AMPLE_ROWS)))


def refining_sweeps(training: Training) -> int:
    """More than a burn-in would add nothing."""
    sweeps = _WORK / math.sqrt(min(len(training.y), _AMPLE_ROWS) * training.n_latents)
    return min(math.ceil(_SHARE_OF_A_FOREST * sweeps * fineness(training)), 200)


def pilot_rows(n_rows: int) -> float:
    return _PILOT_ROWS * math.sqrt(n_rows)


def folds(training: Training) -> float:
    """Those that the pilots can afford. Below one, it is the share of the rows that they see."""
    return pilot_rows(len(training.y)) / len(training.y)


def max_leaves(training: Training) -> int:
    """Of a regrown tree, which then has as many leaves as each has rows."""
    return math.isqrt(len(training.y)) + 1
