"""Regression on counts."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import polars as pl
from numpy.typing import ArrayLike, NDArray
from sklearn.base import RegressorMixin

from .._dask import by_partition, fits_partitions
from .._diagnostics.misfit import Misfit
from .._diagnostics.summary import by_draw
from .._fitted import Choices, Predictor
from .._fitting import probes
from .._fitting.family import Family
from .._fitting.training import Training
from .._input import Source, read_values
from .._input.messages import warn
from .._input.target import read_positive, refuse_rows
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
from .answers import Quantity
from .docstrings import extends, with_parameters


class _Counts(Family):
    covariate = "the exposure"

    def advise(self, found: Misfit, choices: Choices) -> str:
        if found.variable == self.covariate:
            return (
                "The counts are not proportional to the exposure; give it as a column of X as well"
            )
        if found.fault == "wide":
            return (
                "The counts are underdispersed: they vary less than the negative binomial allows, "
                "so intervals are too wide; MotrBartOrdinalClassifier can follow them"
            )
        return "A negative binomial with one dispersion does not fit; try MotrBartRegressor"


@with_parameters
class MotrBartCountRegressor(RegressorMixin, Quantity):
    """Negative binomial counts, whose log mean is a sum of trees plus the log of an exposure.

    Where the data have more zeros than that allows, a second forest gives the chance of an extra
    zero.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 3))
    >>> y = rng.poisson(np.exp(1 + np.abs(X[:, 0])))
    >>> model = motrbart.MotrBartCountRegressor(random_state=0).fit(X, y)
    """

    _family = _Counts()

    def __init__(
        self,
        *,
        random_state: Seed = None,
        effort: Literal["low", "normal", "high"] = "normal",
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
        n_trees: int = 40,
        n_burn: int = 600,
        n_draws: int = 1000,
        window: int | Literal["auto"] = "auto",
        thin: int = 1,
        leaf: Literal["linear", "constant"] = "linear",
        leaf_features: Literal["tree", "ancestors", "all"] | Columns = "tree",
        leaf_prior: Literal["joined", "adaptive", "learned", "fixed"] = "adaptive",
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
        bandwidth: float = 0.1,
        bandwidth_every: int = 10,
        move_probabilities: Sequence[float] = (0.25, 0.25, 0.2, 0.05, 0.25),
        n_jobs: int | None = None,
        warm_start: bool = False,
        progress: Literal["auto"] | bool = "auto",
    ) -> None:
        self._store_parameters(locals())

    @fits_partitions
    def fit(self, X: Data, y: Data, exposure: Data = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array or a frame, with its categories, dates and missing values as they are.
        y : array of shape (rows,)
            Whole numbers that are not negative.
        exposure : float, array of shape (rows,) or str, optional
            Each row's positive time or size at risk, which multiplies its mean; or the name of the
            column of X that holds it.

        Returns
        -------
        self
            The fitted estimator.

        Examples
        --------
        >>> model.fit(X, y).dispersion_.shape
        (4, 1000)
        """
        column = exposure if isinstance(exposure, str) else None
        known = Choices("counts", has_exposure=exposure is not None, given_column=column)
        return self._fit_chains(*self._read_for_fit(X, y, exposure), known)

    def _read_for_fit(self, X: Data, y: Data, exposure: Data) -> tuple[Source, Target]:
        source, column = Source.of(X), exposure if isinstance(exposure, str) else None
        counts = read_values(y, source)
        refuse_rows(counts < 0, "y", "a negative count")
        refuse_rows(
            counts % 1 != 0,
            "y",
            "a count that is not whole (for a rate, pass its count and exposure)",
        )
        return source.without(column), Target(counts, covariate=_read_exposure(exposure, source))

    def _choose(self, training: Training, choices: Choices) -> Choices:
        return probes.extra_zeros(training, choices)

    def _read_given(self, source: Source, given: Given, has_y: bool) -> tuple[Predictor, Target]:
        choices, exposure = self._fitted.choices, given.exposure
        if exposure is None and choices.given_column in (source.labels or []):
            exposure = choices.given_column
        if exposure is None and choices.has_exposure:
            how = (
                f"give X the column {choices.given_column!r}"
                if choices.given_column
                else "pass exposure"
            )
            if has_y:
                raise ValueError(
                    "the model was fitted with an exposure, so a count has no meaning without "
                    f"one; {how}. Naming a column of X as the exposure in fit lets it travel with "
                    "the rows"
                )
            warn(
                "the model was fitted with an exposure and none is given, so this is a rate for "
                f"one unit of exposure and not a count; {how}, or exposure=1 for the rate"
            )
        return self._predictor, Target(covariate=_read_exposure(exposure, source))

    @by_partition()
    def predict(self, X: Data, exposure: Data = None, *, return_std: bool = False) -> Any:
        """The posterior mean count.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        exposure : float, array of shape (rows,) or str, optional
            Each row's positive time or size at risk, which multiplies its mean; or the name of the
            column of X that holds it.
        return_std : bool, default=False
            Whether to give the standard deviation of a new observation too.

        Returns
        -------
        ndarray of shape (rows,)
            With `return_std`, it is followed by the standard deviations.

        Examples
        --------
        >>> model.predict(X[:3], exposure=2).shape
        (3,)
        """
        is_plain = exposure is None and not self._fitted.choices.has_exposure
        return self._mean(X if is_plain else Given(X, exposure=exposure), return_std)

    def score(self, X: Data, y: Data, sample_weight: Data = None, exposure: Data = None) -> float:
        """The R² of the predicted counts.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        y : array of shape (rows,)
            The observed values, in a form that `fit` takes.
        sample_weight : array of shape (rows,), optional
            How much each row counts in the score.
        exposure : float, array of shape (rows,) or str, optional
            Each row's positive time or size at risk, which multiplies its mean; or the name of the
            column of X that holds it.

        Returns
        -------
        float
            Higher is better.

        Examples
        --------
        >>> model.score(X, y) > 0.5
        True
        """
        return self._r_squared(Given(X, exposure=exposure), y, sample_weight)

    @property
    def dispersion_(self) -> Floats:
        """Draws of r, of shape (chains, draws). A count of mean μ has variance μ + μ²/r."""
        return by_draw(self._fitted)["dispersion"]

    @extends(Quantity.predict_draws)
    def predict_draws(self, X: Data, *, latent: bool = False, exposure: Data = None) -> Floats:
        return super().predict_draws(Given(X, exposure=exposure), latent=latent)

    @extends(Quantity.predict_quantiles)
    def predict_quantiles(
        self, X: Data, q: ArrayLike, *, noise: bool = True, exposure: Data = None
    ) -> Floats:
        return super().predict_quantiles(Given(X, exposure=exposure), q, noise=noise)

    @extends(Quantity.predict_interval)
    def predict_interval(
        self, X: Data, level: float = 0.9, *, noise: bool = True, exposure: Data = None
    ) -> Floats:
        return super().predict_interval(Given(X, exposure=exposure), level, noise=noise)

    @extends(Quantity.predict_cdf)
    def predict_cdf(self, X: Data, y: Data, *, exposure: Data = None) -> Floats:
        return super().predict_cdf(Given(X, exposure=exposure), y)

    @extends(Quantity.crps)
    def crps(self, X: Data, y: Data, *, exposure: Data = None) -> Floats:
        return super().crps(Given(X, exposure=exposure), y)

    @extends(Quantity.evaluate)
    def evaluate(self, X: Data, y: Data, by: Data = None, *, exposure: Data = None) -> pl.DataFrame:
        return super().evaluate(Given(X, exposure=exposure), y, by)

    @extends(Quantity.log_density)
    def log_density(self, X: Data, y: Data, *, exposure: Data = None) -> Floats:
        return super().log_density(Given(X, exposure=exposure), y)

    @extends(Quantity.loo)
    def loo(self, X: Data, y: Data, *, exposure: Data = None) -> pl.DataFrame:
        return super().loo(Given(X, exposure=exposure), y)

    @extends(Quantity.sample)
    def sample(
        self, X: Data, size: int = 100, random_state: Seed = None, *, exposure: Data = None
    ) -> NDArray[Any]:
        return super().sample(Given(X, exposure=exposure), size, random_state)

    @extends(Quantity.to_arviz)
    def to_arviz(
        self, X: Data = None, y: Data = None, *, sample_weight: Data = None, exposure: Data = None
    ) -> Any:
        return super().to_arviz(Given(X, exposure=exposure), y, sample_weight=sample_weight)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = True
        return tags


def _read_exposure(exposure: Data, source: Source) -> Floats | None:
    values = source.named(exposure, "exposure") if isinstance(exposure, str) else exposure
    return read_positive(values, "exposure", source)
