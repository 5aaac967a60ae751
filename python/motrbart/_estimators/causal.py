"""The effect of a treatment."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
import polars as pl
from numpy.typing import ArrayLike, NDArray

from .._core import Posterior
from .._dask import by_partition
from .._diagnostics.misfit import Misfit
from .._fitted import Choices, Predictor
from .._fitting import probes
from .._fitting.family import Family
from .._fitting.training import Training, as_modelled
from .._input import Source, read_values, read_weights
from .._input.calls import gathers
from .._input.messages import some_of
from .._input.target import refuse_no_weight
from .._input.treatment import learn_arms, read_treatment, refuse_copy
from .._parameters.values import checked
from .._sampling import fingerprint
from .._types import Columns, Data, Floats, Given, GroupSlopes, Seed, Target
from . import propensity as propensities
from .answers import Quantity
from .docstrings import extends, with_parameters
from .effect_answers import EffectAnswers
from .effects import r_score


class _Treated(Family):
    covariate = "the treatment"

    def advise(self, found: Misfit, choices: Choices) -> str:
        if found.variable != self.covariate or choices.arms:
            return super().advise(found, choices)
        return (
            "A straight line in the dose does not fit; transform the dose, cut it into arms, or "
            "use MotrBartRegressor with the dose as a column"
        )


@with_parameters
class MotrBartCausalRegressor(EffectAnswers):
    """A causal forest with linear leaves: y = μ(x, propensity) + τ(x) · treatment + noise.

    The effects are causal only if X holds everything that drives both the treatment and the
    outcome.

    Examples
    --------
    >>> rng = np.random.default_rng(0)
    >>> X, z = rng.normal(size=(300, 3)), rng.integers(2, size=300)
    >>> y = X[:, 0] + z * np.abs(2 * X[:, 1]) + rng.normal(size=300)
    >>> model = motrbart.MotrBartCausalRegressor(random_state=0).fit(X, y, treatment=z)
    """

    _family = _Treated()

    def __init__(
        self,
        *,
        random_state: Seed = None,
        categorical_features: Literal["from_dtype"] | Columns | None = "from_dtype",
        text_features: Literal["auto"] | Columns | None = "auto",
        groups: str | int | Columns | None = None,
        group_slopes: GroupSlopes = None,
        sampler: Literal["auto", "exact", "regrow"] = "auto",
        n_chains: int = 4,
        splits: Literal["hard", "soft"] = "hard",
        control: Any = None,
        effect_features: Columns | None = None,
        n_trees: int = 40,
        n_effect_trees: int = 10,
        n_burn: int = 600,
        n_draws: int = 1000,
        window: int | Literal["auto"] = "auto",
        thin: int = 1,
        variance: Literal["auto", "constant", "trees"] = "auto",
        errors: Literal["auto", "normal", "student"] = "auto",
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
    def fit(self, X: Data, y: Data, treatment: Data = None, propensity: Data = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array or a frame, with its categories, dates and missing values as they are.
        y : array of shape (rows,)
            Numbers. It is binary if it holds only 0 and 1, or booleans.
        treatment : array of shape (rows,) or str
            Each row's arm or dose, or the name of the column of X that holds it. Text, categories
            and two values are arms. Other numbers are a dose, unless `control` is set.
        propensity : array of shape (rows,) or (rows, arms), optional
            Given X: the chance of the treated arm, the chance of each of `arms_` if there are more
            than two, or the expected dose. It is fitted unless given.

        Returns
        -------
        self
            The fitted estimator.

        Examples
        --------
        >>> model.fit(X, y, treatment=z).arms_
        [0, 1]
        """
        source, column = Source.of(X), treatment if isinstance(treatment, str) else None
        treatment = source.named(column, "treatment") if column else treatment
        values, arms = (
            read_values(y, source),
            learn_arms(treatment, source, checked(self)["control"]),
        )
        doses = read_treatment(treatment, source, arms)
        is_binary = np.array_equal(np.unique(values), [0, 1])
        known = Choices("probit" if is_binary else "continuous", arms=arms, given_column=column)
        # The first row sets the direction, so recoding the treatment changes only the sign.
        sign = 1.0 if doses[0] > doses.mean() else -1.0
        if arms is None:
            known = replace(known, unit=sign * float(doses.std()), centres=[float(doses.mean())])
        elif len(arms) == 2:
            known = replace(known, unit=sign, centres=[0.5 - sign / 2, 0.5 + sign / 2])
        kind = "a dose" if arms is None else f"the arms {some_of(arms)}"
        known = known.because("treatment", kind, f"it has {len(np.unique(doses))} distinct values")
        given = propensities.read(propensity, source, known)
        return self._fit_chains(
            source.without(column), Target(values, covariate=doses), known, more_columns=given
        )

    def _extend(
        self, training: Training, choices: Choices, helpers: list[Posterior] | None
    ) -> tuple[Training, Choices, list[Posterior]]:
        table, names = training.table, training.schema.names
        doses = np.asarray(training.target.covariate)
        refuse_copy(table[:, : len(names)], names, doses)
        choices = replace(choices, treated_groups=propensities.treated_groups(training))
        if table.shape[1] > len(names):
            propensities.warn_of_poor_overlap(table[:, len(names) :], doses, choices)
            return training, choices, []
        is_resumed, helpers = bool(helpers), helpers or propensities.fit_folds(training, choices)
        columns = propensities.out_of_fold(helpers, training.extended, doses, choices, self.n_jobs)
        propensities.warn_of_poor_overlap(columns, doses, choices)
        choices = choices if is_resumed else propensities.choose_pooling(columns, doses, choices)
        if choices.pools_propensity:
            columns = propensities.predict(helpers, training.extended, self.n_jobs)
        return replace(training, table=np.column_stack([table, columns])), choices, helpers

    def _choose(self, training: Training, choices: Choices) -> Choices:
        choices = probes.arms(training, choices)
        return probes.noise(training, choices) if choices.likelihood == "continuous" else choices

    def _read_doses(self, source: Source, treatment: Data) -> Floats:
        choices = self._fitted.choices
        if treatment is None and choices.given_column:
            treatment = source.named(choices.given_column, "treatment")
        elif (
            isinstance(treatment, str)
            and treatment not in (choices.arms or [])
            and treatment in (source.labels or [])
        ):
            treatment = source.named(treatment, "treatment")
        return read_treatment(treatment, source, choices.arms)

    def _read_given(self, source: Source, given: Given, has_y: bool) -> tuple[Predictor, Target]:
        target = as_modelled(
            Target(covariate=self._read_doses(source, given.treatment)), self._fitted.choices
        )
        return propensities.supplied(self._predictor, source, given.propensity), target

    def _predictor_for_training_rows(
        self, predictor: Predictor, source: Source, target: Target
    ) -> Predictor:
        """Training rows may have had out-of-fold propensities, unlike new rows."""
        fitted, table = self._fitted, predictor.encode(source)[0]
        if (
            not (fitted.helpers and len(table))
            or fitted.choices.pools_propensity
            or fingerprint(table, target.values, target.covariate) != fitted.fingerprint
        ):
            return predictor
        doses = np.asarray(target.covariate)
        columns = propensities.out_of_fold(
            fitted.helpers, predictor.extended(table), doses, fitted.choices, self.n_jobs
        )
        return replace(predictor, propensity=lambda rows, _: columns[rows])

    @property
    def arms_(self) -> list[Any] | None:
        """The labels of the arms with the control's first, or None if the treatment is a dose."""
        arms = self._fitted.choices.arms
        return None if arms is None else list(arms)

    @by_partition()
    def predict(
        self, X: Data, treatment: Data = None, propensity: Data = None, *, return_std: bool = False
    ) -> Any:
        """The mean outcome under a treatment.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        treatment : label, array of shape (rows,) or str
            Each row's arm or dose, one for all the rows, or the name of the column of X that holds
            it.
        propensity : array of shape (rows,) or (rows, arms), optional
            The propensity of these rows. It is needed only if `fit` was given one and the answer
            involves the outcome.
        return_std : bool, default=False
            Whether to give the standard deviation of a new observation too.

        Returns
        -------
        ndarray of shape (rows,)
            With `return_std`, it is followed by the standard deviations.

        Examples
        --------
        >>> model.predict(X[:3], treatment=1).shape
        (3,)
        """
        return self._mean(Given(X, treatment=treatment, propensity=propensity), return_std)

    @by_partition()
    def predict_propensity(self, X: Data) -> Floats:
        """The fitted chance of the treated arm, or the expected dose.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.

        Returns
        -------
        ndarray of shape (rows,)
            With more than two arms, it has a column for each of `arms_`.

        Examples
        --------
        >>> model.predict_propensity(X[:3]).shape
        (3,)
        """
        if not self._fitted.helpers:
            raise ValueError("fit was given a propensity, so it fitted none")
        predictor, helpers = self._predictor, self._fitted.helpers
        columns = self._fitted.stand_ins.mean_of(
            lambda table: propensities.predict(helpers, predictor.extended(table), self.n_jobs),
            predictor.encode(X)[0],
        )
        return propensities.for_user(columns, self._fitted.choices)

    @gathers
    def score(
        self,
        X: Data,
        y: Data,
        treatment: Data = None,
        propensity: Data = None,
        sample_weight: Data = None,
    ) -> float:
        """How well the effects explain held-out rows, by the R-loss of Nie and Wager (2021).

        The outcome and the treatment are each predicted from X within these rows, by cross-fitted
        models that do not depend on this one. So scores of different models on the same rows can be
        compared.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        y : array of shape (rows,)
            The observed values, in a form that `fit` takes.
        treatment : label, array of shape (rows,) or str
            Each row's arm or dose, one for all the rows, or the name of the column of X that holds
            it.
        propensity : array of shape (rows,) or (rows, arms), optional
            The propensity of these rows. It is needed only if `fit` was given one and the answer
            involves the outcome.
        sample_weight : array of shape (rows,), optional
            How much each row counts in the score.

        Returns
        -------
        float
            The share of the R-loss of no effect that these effects remove. Higher is better.

        Examples
        --------
        >>> model.score(X, y, treatment=z) > 0.2
        True
        """
        source = Source.of(X)
        target = Target(read_values(y, source), covariate=self._read_doses(source, treatment))
        weights = read_weights(sample_weight, source, allow_zero=True)
        refuse_no_weight(weights)
        return r_score(self._predictor, source, target._replace(weights=weights), propensity)

    @extends(Quantity.predict_draws)
    def predict_draws(
        self, X: Data, *, latent: bool = False, treatment: Data = None, propensity: Data = None
    ) -> Floats:
        return super().predict_draws(
            Given(X, treatment=treatment, propensity=propensity), latent=latent
        )

    @extends(Quantity.predict_quantiles)
    def predict_quantiles(
        self,
        X: Data,
        q: ArrayLike,
        *,
        noise: bool = True,
        treatment: Data = None,
        propensity: Data = None,
    ) -> Floats:
        return super().predict_quantiles(
            Given(X, treatment=treatment, propensity=propensity), q, noise=noise
        )

    @extends(Quantity.predict_interval)
    def predict_interval(
        self,
        X: Data,
        level: float = 0.9,
        *,
        noise: bool = True,
        treatment: Data = None,
        propensity: Data = None,
    ) -> Floats:
        return super().predict_interval(
            Given(X, treatment=treatment, propensity=propensity), level, noise=noise
        )

    @extends(Quantity.predict_cdf)
    def predict_cdf(
        self, X: Data, y: Data, *, treatment: Data = None, propensity: Data = None
    ) -> Floats:
        return super().predict_cdf(Given(X, treatment=treatment, propensity=propensity), y)

    @extends(Quantity.crps)
    def crps(self, X: Data, y: Data, *, treatment: Data = None, propensity: Data = None) -> Floats:
        return super().crps(Given(X, treatment=treatment, propensity=propensity), y)

    @extends(Quantity.evaluate)
    def evaluate(
        self, X: Data, y: Data, by: Data = None, *, treatment: Data = None, propensity: Data = None
    ) -> pl.DataFrame:
        return super().evaluate(Given(X, treatment=treatment, propensity=propensity), y, by)

    @extends(Quantity.log_density)
    def log_density(
        self, X: Data, y: Data, *, treatment: Data = None, propensity: Data = None
    ) -> Floats:
        return super().log_density(Given(X, treatment=treatment, propensity=propensity), y)

    @extends(Quantity.loo)
    def loo(
        self, X: Data, y: Data, *, treatment: Data = None, propensity: Data = None
    ) -> pl.DataFrame:
        return super().loo(Given(X, treatment=treatment, propensity=propensity), y)

    @extends(Quantity.sample)
    def sample(
        self,
        X: Data,
        size: int = 100,
        random_state: Seed = None,
        *,
        treatment: Data = None,
        propensity: Data = None,
    ) -> NDArray[Any]:
        return super().sample(
            Given(X, treatment=treatment, propensity=propensity), size, random_state
        )

    @extends(Quantity.to_arviz)
    def to_arviz(
        self,
        X: Data = None,
        y: Data = None,
        *,
        sample_weight: Data = None,
        treatment: Data = None,
        propensity: Data = None,
    ) -> Any:
        return super().to_arviz(
            Given(X, treatment=treatment, propensity=propensity), y, sample_weight=sample_weight
        )
