"""Regression on a continuous y."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Self, overload

import polars as pl
from numpy.typing import ArrayLike, NDArray
from sklearn.base import RegressorMixin

from .._dask import by_partition, fits_partitions
from .._fitted import Choices, Predictor
from .._fitting import probes
from .._fitting.training import Training, precisions
from .._input import Source, read_values, read_weights
from .._input.target import refuse_rows
from .._parameters.values import checked
from .._types import (
    Columns,
    Data,
    Directions,
    Floats,
    Given,
    GroupSlopes,
    Interactions,
    Seed,
    Target,
)
from .answers import Noisy, Quantity
from .docstrings import extends, with_parameters


@with_parameters
class MotrBartRegressor(RegressorMixin, Noisy):
    """Regression by a sum of trees with linear models in their leaves.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, y = load_diabetes(return_X_y=True)
    >>> model = motrbart.MotrBartRegressor(random_state=0).fit(X, y)
    """

    def __init__(
        self,
        *,
        random_state: Seed = None,
        effort: Literal["low", "normal", "high"] = "normal",
        family: Literal["real", "positive", "nonnegative", "auto"] = "auto",
        monotonic_cst: Directions = None,
        interaction_cst: Interactions = None,
        categorical_features: Literal["from_dtype"] | Columns | None = "from_dtype",
        text_features: Literal["auto"] | Columns | None = "auto",
        groups: str | int | Columns | None = None,
        group_slopes: GroupSlopes = None,
        time: str | int | None = None,
        sampler: Literal["auto", "exact", "regrow"] = "auto",
        n_chains: int = 4,
        splits: Literal["hard", "soft"] = "hard",
        n_trees: int = 32,
        n_burn: int = 600,
        n_draws: int = 1000,
        window: int | Literal["auto"] = "auto",
        thin: int = 1,
        variance: Literal["auto", "constant", "trees"] = "auto",
        errors: Literal["auto", "normal", "student"] = "auto",
        leaf: Literal["linear", "constant"] = "linear",
        leaf_features: Literal["tree", "ancestors", "all"] | Columns = "tree",
        leaf_prior: Literal["joined", "adaptive", "learned", "fixed"] = "joined",
        additive: bool = True,
        trim_regressors: bool = True,
        extrapolation: Literal["bounded", "linear", "clip"] = "bounded",
        alpha: float = 0.95,
        beta: float = 1.25,
        min_samples_leaf: int = 5,
        max_bins: int = 255,
        split_prior: Literal["dirichlet", "uniform"] = "dirichlet",
        split_concentration: Literal["learned"] | float = "learned",
        tau_shape: float = 1.0,
        tau_rate: float = 0.01,
        k: float = 2.0,
        sigma_df: float = 3.0,
        sigma_scale: float | None = None,
        sigma_quantile: float = 0.9,
        bandwidth: float = 0.1,
        bandwidth_every: int = 10,
        move_probabilities: Sequence[float] = (0.25, 0.25, 0.2, 0.05, 0.25),
        n_jobs: int | None = None,
        warm_start: bool = False,
        progress: Literal["auto"] | bool = "auto",
    ) -> None:
        self._store_parameters(locals())

    @fits_partitions
    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array or a frame, with its categories, dates and missing values as they are.
        y : array of shape (rows,)
            Finite numbers.
        sample_weight : array of shape (rows,), optional
            How much each row counts. Held-out rows settle whether the noise follows the weights, as
            it does for precisions. A row of weight zero is dropped.

        Returns
        -------
        self
            The fitted estimator.

        Examples
        --------
        >>> model.fit(X, y).n_features_in_
        10
        """
        return self._fit_chains(*self._read_for_fit(X, y, sample_weight), Choices("continuous"))

    def _read_for_fit(self, X: Data, y: Data, sample_weight: Data) -> tuple[Source, Target]:
        source, family = Source.of(X), checked(self)["family"]
        weights = read_weights(sample_weight, source, allow_zero=True)
        values, counts = read_values(y, source, weights), True if weights is None else weights > 0
        if family == "positive":
            problem = "a value that family='positive' rules out ('nonnegative' allows zeros)"
            refuse_rows((values <= 0) & counts, "y", problem)
        if family == "nonnegative":
            refuse_rows((values < 0) & counts, "y", "a value that family='nonnegative' rules out")
        return source, Target(values, weights=weights)

    def _choose(self, training: Training, choices: Choices) -> Choices:
        choices = probes.weight_exponent(training, choices)
        choices, probe = probes.family(training, choices)
        return replace(probes.noise(training, choices, probe), starts_smooth=True)

    def _read_given(self, source: Source, given: Given, has_y: bool) -> tuple[Predictor, Target]:
        target = Target(weights=read_weights(given.sample_weight, source, allow_zero=False))
        return self._predictor, Target(weights=precisions(target, self._fitted.choices))

    @property
    def family_(self) -> str:
        """What `family` came to: "real", "positive" or "nonnegative"."""
        choices = self._fitted.choices
        if choices.power is None:
            return "real"
        return "nonnegative" if choices.has_hurdle else "positive"

    @overload
    def predict(self, X: Data, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, X: Data, return_std: Literal[True]) -> tuple[Floats, Floats]: ...
    @by_partition()
    def predict(self, X: Data, return_std: bool = False) -> Any:
        """The posterior mean of y.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        return_std : bool, default=False
            Whether to give the standard deviation of a new observation too.

        Returns
        -------
        ndarray of shape (rows,)
            With `return_std`, it is followed by the standard deviations for rows of weight one.

        Examples
        --------
        >>> model.predict(X[:3]).shape
        (3,)
        """
        return self._mean(X, return_std)

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """The R² of the predictions.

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
        >>> model.score(X, y) > 0.4
        True
        """
        return self._r_squared(Given(X), y, sample_weight)

    @extends(Quantity.predict_draws)
    def predict_draws(self, X: Data, *, latent: bool = False, sample_weight: Data = None) -> Floats:
        return super().predict_draws(Given(X, sample_weight=sample_weight), latent=latent)

    @extends(Quantity.predict_quantiles)
    def predict_quantiles(
        self, X: Data, q: ArrayLike, *, noise: bool = True, sample_weight: Data = None
    ) -> Floats:
        return super().predict_quantiles(Given(X, sample_weight=sample_weight), q, noise=noise)

    @extends(Quantity.predict_interval)
    def predict_interval(
        self, X: Data, level: float = 0.9, *, noise: bool = True, sample_weight: Data = None
    ) -> Floats:
        return super().predict_interval(Given(X, sample_weight=sample_weight), level, noise=noise)

    @extends(Quantity.predict_cdf)
    def predict_cdf(self, X: Data, y: Data, *, sample_weight: Data = None) -> Floats:
        return super().predict_cdf(Given(X, sample_weight=sample_weight), y)

    @extends(Quantity.crps)
    def crps(self, X: Data, y: Data, *, sample_weight: Data = None) -> Floats:
        return super().crps(Given(X, sample_weight=sample_weight), y)

    @extends(Quantity.evaluate)
    def evaluate(
        self, X: Data, y: Data, by: Data = None, *, sample_weight: Data = None
    ) -> pl.DataFrame:
        return super().evaluate(Given(X, sample_weight=sample_weight), y, by)

    @extends(Quantity.log_density)
    def log_density(self, X: Data, y: Data, *, sample_weight: Data = None) -> Floats:
        return super().log_density(Given(X, sample_weight=sample_weight), y)

    @extends(Quantity.loo)
    def loo(self, X: Data, y: Data, *, sample_weight: Data = None) -> pl.DataFrame:
        return super().loo(Given(X, sample_weight=sample_weight), y)

    @extends(Quantity.sample)
    def sample(
        self, X: Data, size: int = 100, random_state: Seed = None, *, sample_weight: Data = None
    ) -> NDArray[Any]:
        return super().sample(Given(X, sample_weight=sample_weight), size, random_state)
