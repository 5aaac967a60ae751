"""The estimators: a small base, their parameters, and one thin file for each."""

from .causal import MotrBartCausalRegressor
from .classifier import MotrBartClassifier
from .counts import MotrBartCountRegressor
from .load import load
from .ordinal import MotrBartOrdinalClassifier
from .regressor import MotrBartRegressor
from .survival import MotrBartSurvival

__all__ = [
    "MotrBartCausalRegressor",
    "MotrBartClassifier",
    "MotrBartCountRegressor",
    "MotrBartOrdinalClassifier",
    "MotrBartRegressor",
    "MotrBartSurvival",
    "load",
]
