"""Short cross-fitted runs that settle the likelihood, where a parameter of "auto" leaves it open.

They depend on the data alone, so every seed, chain and worker gets the same likelihood.
"""

from .comparisons import arms, extra_zeros, times
from .noise import noise
from .transform import family
from .weights import weight_exponent

__all__ = ["arms", "extra_zeros", "family", "noise", "times", "weight_exponent"]
