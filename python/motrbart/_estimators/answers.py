"""The methods that go with each kind of y."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri
from sklearn.base import ClassifierMixin

from .._core import Part, Query
from .._diagnostics.summary import by_chain
from .._fitted.predictor import per_class
from .._input import Source, read_class_positions
from .._input.target import for_each_row
from .._rules import FRACTION, tails
from .._sampling import memory
from .._types import Data, Floats, Target
from .base import BaseMotrBart


def read_levels(q: ArrayLike) -> list[float]:
    levels: list[float] = np.ravel(q).tolist()
    for level in levels:
        FRACTION.check("each q", level)
    return levels


class Ordered(BaseMotrBart):
    """A y that has a CDF."""

    def predict_cdf(self, X: Data, y: Data, **given: Data) -> Floats:
        """The chance that a new observation is at most y, of shape (rows,).

        `y` has a value for each row, or is one for all. `given` is as in `log_density`.
        """
        return self._ask(Query.cdf(), X, for_each_row(y, Source.of(X)), **given)

    def crps(self, X: Data, y: Data, **given: Data) -> Floats:
        """The continuous ranked probability score of each y, of shape (rows,). Lower is better.

        It is in the units of y, or in levels for ordered classes. `given` is as in `log_density`.
        """
        return self._ask(Query.crps(), X, y, **given)


class Quantity(Ordered):
    """A y that is a number."""

    def predict_draws(self, X: Data, *, latent: bool = False, **given: Data) -> Floats:
        """Draws of the mean function, of shape (chains, draws, rows).

        With `latent`, they are of the mean's forest before any transform or link, on which scale
        contributions add up. `given` is as in `log_density`.
        """
        draws = self._ask(Query.draws(Part.Mean if latent else Part.Response), X, **given)
        return np.moveaxis(draws[..., 0], 0, -1)

    def predict_quantiles(
        self, X: Data, q: ArrayLike, *, noise: bool = True, **given: Data
    ) -> Floats:
        """Quantiles of shape (rows, len(q)), or (rows,) for a single `q`.

        They are for a new observation, or with `noise=False` for the mean function. `given` is
        as in `log_density`.
        """
        levels = read_levels(q)
        query = Query.noisy_quantiles(levels) if noise else Query.quantiles(Part.Response, levels)
        quantiles = self._ask(query, X, **given)
        return quantiles.reshape(len(quantiles), *np.shape(q))

    def predict_interval(
        self, X: Data, level: float = 0.9, *, noise: bool = True, **given: Data
    ) -> Floats:
        """Central intervals that hold `level`, of shape (rows, 2); see `predict_quantiles`."""
        return self.predict_quantiles(X, tails(level), noise=noise, **given)

    def _mean(self, X: Data, return_std: bool, **given: Data) -> Any:
        predictor, source, target = self._read_rows(X, given)
        queries = [Query.mean(Part.Response), *[Query.deviation()] * bool(return_std)]
        mean, *deviation = predictor.predict(source, *queries, given=target)
        return (mean[:, 0], *deviation) if return_std else mean[:, 0]


class Noisy(Quantity):
    """A continuous y."""

    @property
    def sigma_(self) -> Floats:
        """Draws of the noise's standard deviation at weight one, of shape (chains, draws).

        It is in the units of y: the root mean square over the training rows if the noise varies,
        and at the geometric mean of y if y is transformed.
        """
        return by_chain(self._fitted.posterior)["sigma"]

    @property
    def variance_(self) -> str:
        """What `variance` came to: "constant" or "trees"."""
        return "trees" if self._fitted.choices.has_noise_trees else "constant"

    @property
    def errors_(self) -> str:
        """What `errors` came to: "normal" or "student"."""
        return "student" if self._fitted.choices.is_student else "normal"

    @property
    def power_(self) -> float | None:
        """The exponent of the transform of y, which is 0 for the logarithm; or None."""
        return self._fitted.choices.power

    @property
    def distrusted_rows_(self) -> NDArray[np.int_]:
        """The positions of the training rows that were set aside as gross errors in y."""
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

    def predict(self, X: Data) -> NDArray[Any]:
        """The most probable class, of shape (rows,)."""
        return self._to_labels(self.predict_proba(X).argmax(axis=1))

    def predict_proba(self, X: Data) -> Floats:
        """Posterior mean probabilities, of shape (rows, classes)."""
        return per_class(self._ask(Query.mean(Part.Response), X))

    def decision_function(self, X: Data) -> Floats:
        """Scores that rank rows and classes as `predict_proba` does.

        For two classes this is the probit of the second one's probability, of shape (rows,).
        For more it is the log probabilities, of shape (rows, classes).
        """
        probabilities = self.predict_proba(X)
        if probabilities.shape[1] > 2:
            return np.log(probabilities)
        return np.asarray(ndtri(np.minimum(probabilities[:, 1], 1 - 2**-53)))

    def predict_draws(self, X: Data, *, latent: bool = False) -> Floats:
        """Draws of the probabilities, of shape (chains, draws, rows, classes).

        With `latent`, they are of the sums of trees instead; two or ordered classes share one.
        """
        draws = self._ask(Query.draws(Part.Mean if latent else Part.Response), X)
        if not latent and draws.shape[-1] == 1:
            memory.require(3 * draws.nbytes, "predict_draws", "pass fewer rows at a time")
        return np.moveaxis(draws if latent else per_class(draws), 0, 2)

    def predict_interval(self, X: Data, level: float = 0.9) -> Floats:
        """Central intervals that hold `level`, for the probabilities.

        For two classes they are for the second one, of shape (rows, 2). For more the shape is
        (rows, classes, 2).
        """
        bounds = self._ask(Query.quantiles(Part.Response, tails(level)), X)
        return bounds[:, 0] if bounds.shape[1] == 1 else bounds
