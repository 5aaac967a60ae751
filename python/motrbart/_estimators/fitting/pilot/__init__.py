"""Short runs before the chains, which settle what a parameter of "auto" leaves open.

They depend on the seed and the data alone, so every chain and every worker gets the same model.
"""

from .comparisons import arms, times
from .errors import noise
from .transform import power

__all__ = ["arms", "noise", "power", "times"]
