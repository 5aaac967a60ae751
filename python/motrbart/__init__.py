"""Bayesian additive regression trees with linear models in the leaves."""

from . import _core, inspection
from ._estimators import (
    MotrBartCausalRegressor,
    MotrBartClassifier,
    MotrBartCountRegressor,
    MotrBartOrdinalClassifier,
    MotrBartRegressor,
    MotrBartSurvival,
    Sampler,
    load,
)

__version__: str = _core.VERSION
__all__ = [
    "MotrBartCausalRegressor",
    "MotrBartClassifier",
    "MotrBartCountRegressor",
    "MotrBartOrdinalClassifier",
    "MotrBartRegressor",
    "MotrBartSurvival",
    "Sampler",
    "__version__",
    "inspection",
    "load",
]
