"""Times to an event."""

from collections.abc import Sequence
from functools import partial
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core import Query
from .._dask import by_partition
from .._diagnostics.concordance import concordance
from .._fitted import Choices, Chunk
from .._fitting import probes
from .._fitting.training import Training, as_modelled
from .._input import Source
from .._input.calls import gathers
from .._input.messages import warn
from .._input.times import read_spans, read_times
from .._input.values import read
from .._parameters.values import checked
from .._rules import number, tails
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
from .answers import Noisy
from .docstrings import with_parameters

_TIME = number(0, 1e300)


@with_parameters
class MotrBartSurvival(Noisy):
    """Censored times: a learned transform of the time is a sum of trees plus normal noise.

    Where many rows never have the event, a second forest gives the chance that it comes at all.
    `predict_draws` and `noise=False` are about each draw's median time, not its mean.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(300, 3))
    >>> time = np.exp(np.abs(X[:, 0]) + 0.5 * rng.normal(size=300))
    >>> y = pl.DataFrame({"time": np.minimum(time, 5), "event": time < 5})
    >>> model = motrbart.MotrBartSurvival(random_state=0).fit(X, y)
    """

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
        variance: Literal["auto", "constant", "trees"] = "auto",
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

    @gathers
    def fit(self, X: Data, y: Data) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array or a frame, with its categories, dates and missing values as they are.
        y : table with a row for each of X
            It has a positive `time` and an `event` that is false where the row was censored; or
            `lower` and `upper` for a time known only to lie between them. It may also have `entry`,
            the time at which the row came under observation. scikit-survival's array works too.

        Returns
        -------
        self
            The fitted estimator.

        Examples
        --------
        >>> model.fit(X, y).n_features_in_
        3
        """
        source = Source.of(X)
        lower, upper, entry, are_durations = read_times(y, source)
        if len(upper) and np.isinf(upper).all():
            raise ValueError("y has no event: every row is censored, so no time can be learned")
        if entry is not None and checked(self)["variance"] == "trees":
            raise ValueError(
                "variance='trees' is not supported with delayed entry; leave it at 'auto'"
            )
        known = Choices("continuous", has_durations=are_durations)
        return self._fit_chains(source, Target(lower, upper, covariate=entry), known)

    def _choose(self, training: Training, choices: Choices) -> Choices:
        return probes.times(training, choices)

    def _read_y(self, y: Data, source: Source) -> Target:
        """Plain times are points on the axis of time, whatever the periods in training."""
        if len(np.shape(y)) == 1 and not getattr(getattr(y, "dtype", None), "names", None):
            values, _, kind = read_spans(y, "y", source)
            self._check_unit(kind == "duration", "y")
            return Target(values)
        lower, upper, entry, are_durations = read_times(y, source)
        self._check_unit(are_durations, "y")
        return as_modelled(Target(lower, upper, covariate=entry), self._fitted.choices)

    def _check_unit(self, are_durations: bool, name: str) -> None:
        if are_durations and not self._fitted.choices.has_durations:
            raise ValueError(
                f"{name} holds durations, but the model was fitted to plain numbers, whose unit it "
                "cannot know; pass numbers in that unit, or fit to durations"
            )

    def _read_grid(self, times: ArrayLike, name: str = "each of times") -> list[float]:
        array = np.ravel(times)
        if array.dtype.kind in "mO" and (values := read(array, name)).kind == "duration":
            self._check_unit(True, name.removeprefix("each of "))
            array = values.floats()
        grid: list[float] = array.tolist()
        for time in grid:
            _TIME.check(name, time)
        return grid

    @by_partition()
    def predict(self, X: Data) -> Floats:
        """The median time.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.

        Returns
        -------
        ndarray of shape (rows,)
            Durations are given in seconds. A row that is likely never to have the event has no
            median. It gets a warning, and a time far beyond the data that keeps the rows in order.

        Examples
        --------
        >>> model.predict(X[:3]).shape
        (3,)
        """
        times, n_endless = self._finite_medians(X)
        if n_endless:
            warn(
                f"{n_endless:,} of the rows are likely never to have the event, so their predicted "
                "times only rank them; use predict_survival or restricted_mean"
            )
        return times

    def _finite_medians(self, X: Data) -> tuple[Floats, int]:
        """Also counts the stand-ins. Metrics and pipelines refuse an infinite prediction."""
        medians = self._ask_quickly(Query.noisy_quantiles([0.5]), X)[:, 0]
        ceiling = self._fitted.posterior.ceiling
        if ceiling is None or not self._fitted.choices.has_hurdle:
            return medians, 0
        is_endless = medians > ceiling
        if is_endless.any():
            # At a chance of one half this meets the true medians, and it rises from there.
            stand_ins = 2 * ceiling * self.predict_survival(X, [ceiling])[:, 0]
            medians = np.where(is_endless, stand_ins, medians)
        return medians, int(is_endless.sum())

    @by_partition()
    def predict_survival(self, X: Data, times: ArrayLike) -> Floats:
        """The chance of lasting past each of some times.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        times : array of shape (times,)
            Times in the unit of the fit, or durations if the fit had those.

        Returns
        -------
        ndarray of shape (rows, times)
            Probabilities.

        Examples
        --------
        >>> model.predict_survival(X[:3], [1, 2]).shape
        (3, 2)
        """
        return self._ask(Query.survival(self._read_grid(times), []), X)[..., 0]

    @by_partition()
    def predict_survival_interval(self, X: Data, times: ArrayLike, level: float = 0.9) -> Floats:
        """Pointwise credible bands for the survival curves.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        times : array of shape (times,)
            Times in the unit of the fit, or durations if the fit had those.
        level : float, default=0.9
            The share of the distribution that an interval holds.

        Returns
        -------
        ndarray of shape (rows, times, 2)
            The lower and the upper bounds.

        Examples
        --------
        >>> model.predict_survival_interval(X[:3], [1, 2, 3, 4]).shape
        (3, 4, 2)
        """
        return self._ask(
            Query.survival(self._read_grid(times), self._fitted.resolved(tails(level))), X
        )[..., 1:]

    def predict_survival_function(self, X: Data) -> NDArray[np.object_]:
        """Each row's survival curve as a function, which is how scikit-survival asks for it.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.

        Returns
        -------
        ndarray of shape (rows,)
            Functions from times to the chances of lasting past them.

        Examples
        --------
        >>> model.predict_survival_function(X[:3])[0]([1, 2]).shape
        (2,)
        """
        predictor = self._predictor

        def curve(row: Floats, times: ArrayLike) -> Floats:
            chances = predictor.answer(Chunk(row[None]), Query.survival(self._read_grid(times), []))
            return chances.reshape(np.shape(times))

        return np.array([partial(curve, row) for row in predictor.encode(X)[0]], dtype=object)

    @by_partition()
    def restricted_mean(self, X: Data, horizon: float) -> Floats:
        """The mean time that is lived before a horizon.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        horizon : float or duration
            The time at which counting stops.

        Returns
        -------
        ndarray of shape (rows,)
            Times.

        Examples
        --------
        >>> model.restricted_mean(X[:3], horizon=2).shape
        (3,)
        """
        return self._ask(Query.restricted_mean(self._read_grid(horizon, "horizon")[0], []), X)[:, 0]

    @by_partition()
    def restricted_mean_interval(self, X: Data, horizon: float, level: float = 0.9) -> Floats:
        """Central credible intervals for `restricted_mean`.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        horizon : float or duration
            The time at which counting stops.
        level : float, default=0.9
            The share of the distribution that an interval holds.

        Returns
        -------
        ndarray of shape (rows, 2)
            The lower and the upper bounds.

        Examples
        --------
        >>> model.restricted_mean_interval(X[:3], horizon=2).shape
        (3, 2)
        """
        return self._ask(
            Query.restricted_mean(
                self._read_grid(horizon, "horizon")[0], self._fitted.resolved(tails(level))
            ),
            X,
        )[:, 1:]

    @by_partition()
    def predict_cdf(self, X: Data, y: Data) -> Floats:
        """The chance that the event has come by a time.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        y : scalar or array of shape (rows,)
            A time for each row, or one for all.

        Returns
        -------
        ndarray of shape (rows,)
            Probabilities.

        Examples
        --------
        >>> model.predict_cdf(X[:3], 2).shape
        (3,)
        """
        return super().predict_cdf(X, self._recorded_times(X, y)[0])

    @by_partition()
    def crps(self, X: Data, y: Data) -> Floats:
        """The continuous ranked probability score of times that are not censored.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        y : array of shape (rows,)
            The observed values, in a form that `fit` takes.

        Returns
        -------
        ndarray of shape (rows,)
            Lower is better.

        Examples
        --------
        >>> model.crps(X[:3], [1, 2, 2]).shape
        (3,)
        """
        times, is_censored = self._recorded_times(X, y)
        if is_censored:
            raise ValueError("crps needs exact times, but y has censored ones; use log_density")
        if self._fitted.choices.has_hurdle:
            raise ValueError("crps is infinite where the event may never come; use log_density")
        return super().crps(X, times)

    def _recorded_times(self, X: Data, y: Data) -> tuple[Data, bool]:
        """The times in y as they were given, and whether any is censored."""
        if len(np.shape(y)) < 2 and not getattr(getattr(y, "dtype", None), "names", None):
            is_one_duration = np.ndim(y) == 0 and np.asarray(y).dtype.kind in "mO"
            return self._read_grid(y, "y")[0] if is_one_duration else y, False
        times = read_times(y, Source.of(X))
        return times.lower, bool((times.lower != times.upper).any())

    def score(self, X: Data, y: Data, sample_weight: Data = None) -> float:
        """Harrell's concordance of the predictions with the observed times.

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
            It is 0.5 for a guess, and 1 for a perfect order.

        Examples
        --------
        >>> model.score(X, y) > 0.7
        True
        """
        return concordance(*self._weighted_score_terms(Given(X), y, sample_weight))

    def _score_terms(self, given: Given, y: Data) -> tuple[Floats, ...]:
        lower, upper, *_ = read_times(y, given.X)
        return self._finite_medians(given.X)[0], lower, upper
