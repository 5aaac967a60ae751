"""Regression with normal noise."""

from typing import Literal, Self, overload

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from ._base import PARAMETERS_DOC, BaseMotrBart
from ._input import Source, read_values, read_weights
from ._parameters import FRACTION
from ._predictor import tails
from ._types import Data, Floats


class MotrBartRegressor(RegressorMixin, BaseMotrBart):
    __doc__ = f"Regression by a sum of trees with linear models in their leaves.{PARAMETERS_DOC}"

    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Sample the posterior.

        `sample_weight` holds precision weights: row i has noise variance σ² / weight[i]. A row
        of weight zero is dropped.
        """
        source = Source.of(X)
        weights = read_weights(sample_weight, source.shape[0], allow_zero=True)
        return self._fit_chains(source, read_values(y, source.shape[0], weights), weights)

    @overload
    def predict(self, X: Data, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, X: Data, return_std: Literal[True]) -> tuple[Floats, Floats]: ...
    def predict(self, X: Data, return_std: bool = False) -> Floats | tuple[Floats, Floats]:
        """The posterior mean, and if asked the standard deviation of a new observation."""
        predictor, source = self._predictor, Source.of(X)
        mean = predictor.predict(source, "mean")[:, 0]
        if not return_std:
            return mean
        return mean, predictor.predict(source, "noisy_deviation", warn=False)[:, 0]

    def predict_draws(self, X: Data) -> Floats:
        """Draws of the mean function, of shape (chains, draws, rows)."""
        return np.moveaxis(self._predictor.predict(Source.of(X), "draws")[..., 0], 0, -1)

    def predict_quantiles(
        self, X: Data, q: ArrayLike, *, noise: bool = True, sample_weight: Data = None
    ) -> Floats:
        """Quantiles of shape (rows, len(q)), or (rows,) for a single `q`.

        They are for a new observation, or with `noise=False` for the mean function. The new
        observations have weight one unless `sample_weight` says otherwise.
        """
        predictor, source, levels = self._predictor, Source.of(X), np.asarray(q)
        for level in (flat_levels := levels.ravel().tolist()):
            FRACTION.check("each q", level)
        weights = read_weights(sample_weight, source.shape[0], allow_zero=False)
        query = "noisy_quantiles" if noise else "quantiles"
        quantiles = predictor.predict(source, query, flat_levels, weights)
        return quantiles.reshape(len(quantiles), *levels.shape)

    def predict_interval(
        self, X: Data, level: float = 0.9, *, noise: bool = True, sample_weight: Data = None
    ) -> Floats:
        """Central intervals of shape (rows, 2); see `predict_quantiles`."""
        return self.predict_quantiles(X, tails(level), noise=noise, sample_weight=sample_weight)

    @property
    def sigma_(self) -> Floats:
        """Draws of the noise's standard deviation at weight one, of shape (chains, draws)."""
        posterior = self._fitted.posterior
        return posterior.trace()["sigma"].reshape(posterior.shape[:2])
