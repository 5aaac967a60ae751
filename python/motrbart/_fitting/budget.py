"""The work that a fit may take. The plan of a fit knows the size of the table only through this."""

import math

from .training import Training

#: With fewer rows than this, none are held out, and the plainest model is taken.
LEAST_ROWS = 40
#: A sample of this many rows stands for the table wherever more would change little.
SAMPLE_ROWS = 3000
#: The members that lack a region fit a sample of this many.
ROWS_FOR_REGIONS = 1000
#: The most sweeps of a short exact chain's burn-in.
EXACT_SWEEPS = 600
#: A warm forest ends with exact sweeps over this many times √n rows in all, up to a limit.
_REFINED_ROWS, _MOST_REFINING_SWEEPS = 4800, 100
#: A sample of this many rows stands for the table where a small one would be too rough.
AMPLE_ROWS = 30_000
#: The folds of one recipe fit this many times √n rows between them.
_CROSS_FITTED_ROWS = 200
_MOST_FOLDS_AT_LOW_EFFORT = 4


def refining_sweeps(training: Training) -> int:
    """The exact sweeps that end a warm forest. More rows can place its cuts more finely, which
    takes up to twice as many. The forests of three or more unordered classes share them."""
    n_rows = len(training.y)
    sweeps = _REFINED_ROWS / math.sqrt(min(n_rows, AMPLE_ROWS))
    sweeps *= math.sqrt(math.sqrt(min(max(1, n_rows / AMPLE_ROWS), 16)))
    return int(min(sweeps / training.n_latents, _MOST_REFINING_SWEEPS))


def exact_sweeps(training: Training) -> int:
    """The burn-in of a short exact chain, which costs no more than it would on a sample. Three or
    more unordered classes have a forest each."""
    return math.ceil(EXACT_SWEEPS * min(1, SAMPLE_ROWS / (len(training.y) * training.n_latents)))


def n_folds(training: Training, has_hurdle: bool = False) -> float:
    """The number of folds in the budget. Below one, it is the share of the rows that one sees.
    Only the amounts behind a hurdle calibrate its noise, so rare ones get up to thrice as many."""
    n_rows = len(training.y)
    n_informative = max(n_rows / 9, (training.y > 0).sum()) if has_hurdle else n_rows
    affordable = _CROSS_FITTED_ROWS / math.sqrt(n_informative)
    return (
        min(affordable / 2, _MOST_FOLDS_AT_LOW_EFFORT) if training.effort == "low" else affordable
    )


def max_leaves(training: Training) -> int:
    """The most leaves of a cold tree, which then has as many leaves as each has rows."""
    return math.isqrt(len(training.y)) + 1
