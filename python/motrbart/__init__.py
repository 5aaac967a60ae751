"""Bayesian additive regression trees with linear models in the leaves."""

from . import _core, inspection
from ._classifier import MotrBartClassifier
from ._load import load
from ._regressor import MotrBartRegressor

__version__: str = _core.VERSION
__all__ = ["MotrBartClassifier", "MotrBartRegressor", "__version__", "inspection", "load"]

# Pickles name a class by its module, and the private modules are free to move.
MotrBartClassifier.__module__ = MotrBartRegressor.__module__ = __name__
