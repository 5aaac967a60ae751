"""Classification through latent normal variables."""

from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri
from sklearn.base import ClassifierMixin

from . import _memory
from ._base import PARAMETERS_DOC, BaseMotrBart
from ._input import Source, read_labels
from ._predictor import tails
from ._types import Data, Floats

#: Every class has a forest, so more than this is almost surely a continuous response.
_MAX_CLASSES = 1000


def per_class(outputs: Floats, axis: int = -1) -> Floats:
    """Adds the first class where the core gave the second of two alone."""
    return np.concatenate([1 - outputs, outputs], axis) if outputs.shape[axis] == 1 else outputs


class MotrBartClassifier(ClassifierMixin, BaseMotrBart):
    __doc__ = f"Classification by sums of trees with linear models in their leaves.{PARAMETERS_DOC}"

    def fit(self, X: Data, y: Data) -> Self:
        """Sample the posterior: a probit model for two classes, and a forest per class for more."""
        source = Source.of(X)
        classes, labels = np.unique(read_labels(y, source.shape[0]), return_inverse=True)
        if len(classes) == 1:
            raise ValueError(
                f"y has only one class, {classes.tolist()[0]!r}; at least two are needed"
            )
        if len(classes) > _MAX_CLASSES:
            raise ValueError(
                f"y has {len(classes)} classes and the limit is {_MAX_CLASSES}; "
                "use MotrBartRegressor if it is a quantity"
            )
        return self._fit_chains(source, labels.astype(np.uint32), classes=classes)

    @property
    def classes_(self) -> NDArray[Any]:
        """The labels in sorted order, which is the order of the probabilities."""
        return np.asarray(self._fitted.classes)

    def predict(self, X: Data) -> NDArray[Any]:
        """The most probable class."""
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])

    def predict_proba(self, X: Data) -> Floats:
        """Posterior mean probabilities, of shape (rows, classes)."""
        return per_class(self._predictor.predict(Source.of(X), "mean"))

    def decision_function(self, X: Data) -> Floats:
        """Scores that rank rows and classes as `predict_proba` does.

        For two classes this is the probit of the second one's probability, of shape (rows,).
        For more it is the log probabilities.
        """
        probabilities = self.predict_proba(X)
        if probabilities.shape[1] > 2:
            return np.log(probabilities)
        return np.asarray(ndtri(np.minimum(probabilities[:, 1], 1 - 2**-53)))

    def predict_draws(self, X: Data, *, latent: bool = False) -> Floats:
        """Draws of the probabilities, of shape (chains, draws, rows, classes).

        With `latent`, they are of the sums of trees instead; two classes share a single one.
        """
        draws = self._predictor.predict(Source.of(X), "latent_draws" if latent else "draws")
        if not latent and draws.shape[-1] == 1:
            _memory.require(3 * draws.nbytes, "predict_draws", "pass fewer rows at a time")
        return np.moveaxis(draws if latent else per_class(draws), 0, 2)

    def predict_interval(self, X: Data, level: float = 0.9) -> Floats:
        """Central intervals for the probabilities.

        For two classes they are for the second one, of shape (rows, 2). For more the shape is
        (rows, classes, 2).
        """
        bounds = self._predictor.predict(Source.of(X), "quantiles", tails(level))
        return bounds[:, 0] if bounds.shape[1] == 1 else bounds
