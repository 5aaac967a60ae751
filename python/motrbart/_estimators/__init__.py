"""The public estimators: a small base, and one file for each family.

Pickles name an estimator's class by its module, so those six files keep their names.
"""

from .causal import MotrBartCausalRegressor
from .classifier import MotrBartClassifier
from .counts import MotrBartCountRegressor
from .load import load
from .ordinal import MotrBartOrdinalClassifier
from .regressor import MotrBartRegressor
from .sampler import Sampler
from .survival import MotrBartSurvival

__all__ = [
    "MotrBartCausalRegressor",
    "MotrBartClassifier",
    "MotrBartCountRegressor",
    "MotrBartOrdinalClassifier",
    "MotrBartRegressor",
    "MotrBartSurvival",
    "Sampler",
    "load",
]
