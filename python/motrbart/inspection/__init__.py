"""What a fitted model learned, as Polars frames with posterior intervals.

With two classes, results are for the second. With more, frames have a "class" column.
`forest` turns a function to another forest's latent: "noise" for the logarithm of the noise's
standard deviation, "zero" for a hurdle's probit, or "mean". A causal model explains its effect.
"""

from ._averages import average, contrast
from ._by_row import contributions, slopes
from ._drift import drift
from ._importance import importance
from ._interactions import interactions
from ._levels import level_effects
from ._novelty import novelty
from ._partial_dependence import partial_dependence
from ._selection import select
from ._variance_components import variance_components
from ._words import words

__all__ = [
    "average",
    "contrast",
    "contributions",
    "drift",
    "importance",
    "interactions",
    "level_effects",
    "novelty",
    "partial_dependence",
    "select",
    "slopes",
    "variance_components",
    "words",
]
