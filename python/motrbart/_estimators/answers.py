"""The methods that go with each kind of y."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri
from sklearn.base import ClassifierMixin
from sklearn.metrics import r2_score

from .. import _memory as memory
from .._core import Part, Query
from .._dask import by_partition
from .._diagnostics.summary import by_draw
from .._fitted.predictor import per_class
from .._input import Source, read_class_positions, read_labels
from .._input.target import for_each_row
from .._rules import FRACTION, tails
from .._types import Data, Floats, Given, Target
from .base import BaseMotrBart

MEAN = Query.mean(Part.Response)


def read_levels(q: ArrayLike) -> list[float]:
    levels: list[float] = np.ravel(q).tolist()
    for level in levels:
        FRACTION.check("each q", level)
    return levels


class Ordered(BaseMotrBart):
    """A y that has a CDF."""

    @by_partition()
    def predict_cdf(self, X: Data, y: Data) -> Floats:
        """The chance that a new observation is at most y.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        y : scalar or array of shape (rows,)
            A value for each row, or one for all.

        Returns
        -------
        ndarray of shape (rows,)
            Probabilities.

        Examples
        --------
        >>> model.predict_cdf(X[:3], 2).shape
        (3,)
        """
        given = X if isinstance(X, Given) else Given(X)
        source = Source.of(given.X)
        return self._ask(Query.cdf(), given._replace(X=source), for_each_row(y, source))

    @by_partition()
    def crps(self, X: Data, y: Data) -> Floats:
        """The continuous ranked probability score of each y.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        y : array of shape (rows,)
            The observed values, in a form that `fit` takes.

        Returns
        -------
        ndarray of shape (rows,)
            Lower is better. It is in the units of y, or in levels for ordered classes.

        Examples
        --------
        >>> model.crps(X[:3], [1, 2, 2]).shape
        (3,)
        """
        return self._ask(Query.crps(), X, y)


class Quantity(Ordered):
    """A y that is a number."""

    @by_partition(axis=2)
    def predict_draws(self, X: Data, *, latent: bool = False) -> Floats:
        """Posterior draws of the mean function.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        latent : bool, default=False
            Whether to give the mean's forest before any transform or link. Contributions add up on
            that scale.

        Returns
        -------
        ndarray of shape (chains, draws, rows)
            Successive draws within a `window` are equal, unless the row has an unknown value or
            is far from the training rows.

        Examples
        --------
        >>> model.predict_draws(X[:3]).shape
        (4, 1000, 3)
        """
        return np.moveaxis(self._every_draw(X, latent)[..., 0], 0, -1)

    @by_partition()
    def predict_quantiles(self, X: Data, q: ArrayLike, *, noise: bool = True) -> Floats:
        """Quantiles of the predictive distribution.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        q : float or array of shape (levels,)
            The levels, strictly between 0 and 1.
        noise : bool, default=True
            Whether the answer is for a new observation, or for the mean function alone.

        Returns
        -------
        ndarray of shape (rows, levels)
            Or of shape (rows,) for a single `q`.

        Examples
        --------
        >>> model.predict_quantiles(X[:3], [0.1, 0.5]).shape
        (3, 2)
        """
        quantiles = self._quantiles(X, read_levels(q), noise)
        return quantiles.reshape(len(quantiles), *np.shape(q))

    @by_partition()
    def predict_interval(self, X: Data, level: float = 0.9, *, noise: bool = True) -> Floats:
        """Central intervals of the predictive distribution.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        level : float, default=0.9
            The share of the distribution that an interval holds.
        noise : bool, default=True
            Whether the answer is for a new observation, or for the mean function alone.

        Returns
        -------
        ndarray of shape (rows, 2)
            The lower and the upper bounds.

        Examples
        --------
        >>> model.predict_interval(X[:3], level=0.8).shape
        (3, 2)
        """
        return self._quantiles(X, tails(level), noise).reshape(-1, 2)

    def _quantiles(self, X: Data, levels: Any, noise: bool) -> Floats:
        return self._ask(
            Query.noisy_quantiles(levels) if noise else self._fitted.credible(levels),
            X,
        )

    def _score_terms(self, given: Given, y: Data) -> tuple[NDArray[Any], ...]:
        predictor, source, target = self._read_rows(given, y)
        return np.asarray(target.values), predictor.predict(source, MEAN, given=target)[0][:, 0]

    def _r_squared(self, given: Given, y: Data, sample_weight: Data) -> float:
        observed, predicted, weights = self._weighted_score_terms(given, y, sample_weight)
        return float(r2_score(observed, predicted, sample_weight=weights))

    def _mean(self, X: Data, return_std: bool) -> Any:
        if not return_std:
            return (self._ask(MEAN, X) if isinstance(X, Given) else self._ask_quickly(MEAN, X))[
                :, 0
            ]
        predictor, source, target = self._read_rows(X)
        mean, deviation = predictor.predict(source, MEAN, Query.deviation(), given=target)
        return mean[:, 0], deviation


class Noisy(Quantity):
    """A continuous y."""

    @property
    def sigma_(self) -> Floats:
        """Draws of the noise's standard deviation at weight one, of shape (chains, draws).

        It is in the units of y: the root mean square over the training rows if the noise varies,
        and at the geometric mean of y if y is transformed.
        """
        return by_draw(self._fitted)["sigma"]

    @property
    def variance_(self) -> str:
        """What `variance` came to: "constant" or "trees"."""
        return "trees" if self._fitted.choices.has_noise_trees else "constant"

    @property
    def errors_(self) -> str:
        """The errors under which the chains ran: "normal" or "student"."""
        return "student" if self._fitted.choices.is_student else "normal"

    @property
    def power_(self) -> float | None:
        """The exponent of the transform of y, which is 0 for the logarithm; or None."""
        return self._fitted.choices.power

    @property
    def distrusted_rows_(self) -> NDArray[np.int_]:
        """The positions of the training rows that were set aside as isolated outliers in y."""
        return np.array(self._fitted.choices.distrusted, dtype=int)


class Classes(ClassifierMixin, BaseMotrBart):
    """A y that is one of `classes_`."""

    def _read_y(self, y: Data, source: Source) -> Target:
        return Target(read_class_positions(y, source, self.classes_))

    def _to_labels(self, values: Floats) -> NDArray[Any]:
        return np.asarray(self.classes_[values.astype(int)])

    @property
    def classes_(self) -> NDArray[Any]:
        """The labels in the order of the probabilities: sorted, or from the lowest rank up."""
        return np.asarray(self._fitted.classes)

    @by_partition()
    def predict(self, X: Data) -> NDArray[Any]:
        """The most probable class.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.

        Returns
        -------
        ndarray of shape (rows,)
            Labels from `classes_`.

        Examples
        --------
        >>> model.predict(X[:3]).shape
        (3,)
        """
        return self._to_labels(self.predict_proba(X).argmax(axis=1))

    @by_partition()
    def predict_proba(self, X: Data) -> Floats:
        """The posterior mean of each class's probability.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.

        Returns
        -------
        ndarray of shape (rows, classes)
            The columns follow `classes_`.

        Examples
        --------
        >>> model.predict_proba(X[:2]).shape
        (2, 3)
        """
        return per_class(self._ask_quickly(MEAN, X))

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """The share of rows whose most probable class is right.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        y : array of shape (rows,)
            The observed values, in a form that `fit` takes.
        sample_weight : array of shape (rows,), optional
            How much each row counts in the score.

        Returns
        -------
        float
            Higher is better.

        Examples
        --------
        >>> model.score(X, y) > 0.5
        True
        """
        is_right, weights = self._weighted_score_terms(Given(X), y, sample_weight)
        return float(np.average(is_right, weights=weights))

    def _score_terms(self, given: Given, y: Data) -> tuple[NDArray[Any], ...]:
        return (self.predict(given.X) == read_labels(y, given.X, allow_fractions=True),)

    @by_partition()
    def decision_function(self, X: Data) -> Floats:
        """Scores that rank rows and classes as `predict_proba` does.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.

        Returns
        -------
        ndarray of shape (rows, classes)
            The log probabilities. For two classes it is the probit of the second one's probability,
            of shape (rows,).

        Examples
        --------
        >>> model.decision_function(X[:2]).shape
        (2, 3)
        """
        probabilities = self.predict_proba(X)
        if probabilities.shape[1] > 2:
            return np.log(probabilities)
        return np.asarray(ndtri(np.minimum(probabilities[:, 1], 1 - 2**-53)))

    @by_partition(axis=2)
    def predict_draws(self, X: Data, *, latent: bool = False) -> Floats:
        """Posterior draws of the probabilities.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        latent : bool, default=False
            Whether to give the sums of trees instead. Two classes, or ordered ones, share one sum.

        Returns
        -------
        ndarray of shape (chains, draws, rows, classes)
            Successive draws within a `window` are equal, unless the row has an unknown value or
            is far from the training rows.

        Examples
        --------
        >>> model.predict_draws(X[:2]).shape
        (4, 1000, 2, 3)
        """
        draws = self._every_draw(X, latent)
        if not latent and draws.shape[-1] == 1:
            memory.require(3 * draws.nbytes, "predict_draws", "pass fewer rows at a time")
        return np.moveaxis(draws if latent else per_class(draws), 0, 2)

    @by_partition()
    def predict_interval(self, X: Data, level: float = 0.9) -> Floats:
        """Central credible intervals for the probabilities.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        level : float, default=0.9
            The share of the distribution that an interval holds.

        Returns
        -------
        ndarray of shape (rows, classes, 2)
            The lower and the upper bounds. For two classes they are for the second one, of shape
            (rows, 2).

        Examples
        --------
        >>> model.predict_interval(X[:2]).shape
        (2, 3, 2)
        """
        bounds = self._ask(self._fitted.credible(tails(level)), X)
        return bounds[:, 0] if bounds.shape[1] == 1 else bounds
