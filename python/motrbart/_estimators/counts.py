"""Regression on counts."""

from typing import Any, Self

import numpy as np
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from .._diagnostics.summary import by_chain
from .._fitted import Predictor
from .._input import Source, read_values
from .._input.target import read_positive, refuse_rows
from .._types import Data, Floats, Target
from .answers import Quantity
from .declare import public_estimator


@public_estimator
class MotrBartCountRegressor(RegressorMixin, Quantity):
    """Negative binomial counts, whose log mean is a sum of trees plus the log of an exposure."""

    _likelihood = "counts"

    def fit(self, X: Data, y: Data, exposure: Data = None) -> Self:
        """Sample the posterior, given X of shape (rows, columns) and counts y of shape (rows,).

        `exposure` is each row's positive time or size at risk, which multiplies its mean.
        """
        source = Source.of(X)
        counts = read_values(y, source)
        refuse_rows(counts < 0, "y", "a negative count")
        refuse_rows(
            counts % 1 != 0,
            "y",
            "a count that is not whole (for a rate, pass its count and exposure)",
        )
        return self._fit_chains(
            source, Target(counts, covariate=read_positive(exposure, "exposure", source))
        )

    def _read_given(self, source: Source, exposure: Data = None) -> tuple[Predictor, Target]:
        return self._predictor, Target(covariate=read_positive(exposure, "exposure", source))

    def predict(self, X: Data, exposure: Data = None, *, return_std: bool = False) -> Any:
        """The posterior mean count at `exposure`, or at one, of shape (rows,).

        With `return_std`, also the standard deviation of a new count.
        """
        return self._mean(X, return_std, exposure=exposure)

    def score(self, X: Data, y: Data, sample_weight: Data = None, exposure: Data = None) -> float:
        """R² of the predictions at `exposure`, with the rows weighted by `sample_weight`."""
        return float(
            r2_score(np.asarray(y), self.predict(X, exposure), sample_weight=sample_weight)
        )

    @property
    def dispersion_(self) -> Floats:
        """Draws of r, of shape (chains, draws). A count of mean μ has variance μ + μ²/r."""
        return by_chain(self._fitted.posterior)["dispersion"]

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags
