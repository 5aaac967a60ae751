"""The methods that report a treatment's effects."""

from typing import Any

import numpy as np

from .._dask import by_partition
from .._input.target import check_averaging_weights, read_averaging_weights
from .._rules import tails
from .._types import Data, Floats
from .answers import Noisy
from .effects import Effects


class EffectAnswers(Noisy):
    @by_partition()
    def effect(
        self, X: Data, *, treatment: Any = None, control: Any = None, propensity: Data = None
    ) -> Floats:
        """Each row's posterior mean effect.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        treatment : label or float, optional
            The arm or the dose whose effect is wanted. With two arms it is the treated one unless
            given. For a dose, the effect is per unit unless this and `control` are given.
        control : label or float, optional
            The arm or the dose to compare with. It is the control arm unless given.
        propensity : array of shape (rows,) or (rows, arms), optional
            The propensity of these rows. It is needed only if `fit` was given one and the answer
            involves the outcome.

        Returns
        -------
        ndarray of shape (rows,)
            Differences in y, or in probability for a binary outcome.

        Examples
        --------
        >>> model.effect(X[:3], treatment=1, control=0).shape
        (3,)
        """
        return Effects.of(self._predictor, X, treatment, control, propensity).means()

    @by_partition()
    def effect_interval(
        self,
        X: Data,
        level: float = 0.9,
        *,
        treatment: Any = None,
        control: Any = None,
        propensity: Data = None,
    ) -> Floats:
        """Central credible intervals for `effect`.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        level : float, default=0.9
            The share of the distribution that an interval holds.
        treatment : label or float, optional
            The arm or the dose whose effect is wanted. With two arms it is the treated one unless
            given. For a dose, the effect is per unit unless this and `control` are given.
        control : label or float, optional
            The arm or the dose to compare with. It is the control arm unless given.
        propensity : array of shape (rows,) or (rows, arms), optional
            The propensity of these rows. It is needed only if `fit` was given one and the answer
            involves the outcome.

        Returns
        -------
        ndarray of shape (rows, 2)
            The lower and the upper bounds.

        Examples
        --------
        >>> model.effect_interval(X[:3]).shape
        (3, 2)
        """
        return Effects.of(self._predictor, X, treatment, control, propensity).quantiles(
            self._fitted.resolved(tails(level))
        )

    @by_partition(axis=2)
    def effect_draws(
        self, X: Data, *, treatment: Any = None, control: Any = None, propensity: Data = None
    ) -> Floats:
        """Posterior draws of `effect`.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        treatment : label or float, optional
            The arm or the dose whose effect is wanted. With two arms it is the treated one unless
            given. For a dose, the effect is per unit unless this and `control` are given.
        control : label or float, optional
            The arm or the dose to compare with. It is the control arm unless given.
        propensity : array of shape (rows,) or (rows, arms), optional
            The propensity of these rows. It is needed only if `fit` was given one and the answer
            involves the outcome.

        Returns
        -------
        ndarray of shape (chains, draws, rows)
            Successive draws within a `window` are equal.

        Examples
        --------
        >>> model.effect_draws(X[:3]).shape
        (4, 1000, 3)
        """
        draws = Effects.of(self._predictor, X, treatment, control, propensity).draws()
        return np.moveaxis(draws, 0, -1)

    def ate(
        self,
        X: Data,
        *,
        treatment: Any = None,
        control: Any = None,
        propensity: Data = None,
        weights: Data = None,
    ) -> float:
        """The average of `effect` over some rows: all, the treated or any other group.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        treatment : label or float, optional
            The arm or the dose whose effect is wanted. With two arms it is the treated one unless
            given. For a dose, the effect is per unit unless this and `control` are given.
        control : label or float, optional
            The arm or the dose to compare with. It is the control arm unless given.
        propensity : array of shape (rows,) or (rows, arms), optional
            The propensity of these rows. It is needed only if `fit` was given one and the answer
            involves the outcome.
        weights : array of shape (rows,) or str, optional
            How much each row counts in the average, or the name of the column of X that says so.

        Returns
        -------
        float
            The posterior mean of that average.

        Examples
        --------
        >>> round(model.ate(X))
        2
        """
        return float(self._averages(X, treatment, control, propensity, weights).mean())

    def ate_interval(
        self,
        X: Data,
        level: float = 0.9,
        *,
        treatment: Any = None,
        control: Any = None,
        propensity: Data = None,
        weights: Data = None,
    ) -> Floats:
        """The central credible interval for `ate`.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        level : float, default=0.9
            The share of the distribution that an interval holds.
        treatment : label or float, optional
            The arm or the dose whose effect is wanted. With two arms it is the treated one unless
            given. For a dose, the effect is per unit unless this and `control` are given.
        control : label or float, optional
            The arm or the dose to compare with. It is the control arm unless given.
        propensity : array of shape (rows,) or (rows, arms), optional
            The propensity of these rows. It is needed only if `fit` was given one and the answer
            involves the outcome.
        weights : array of shape (rows,) or str, optional
            How much each row counts in the average, or the name of the column of X that says so.

        Returns
        -------
        ndarray of shape (2,)
            The lower and the upper bound.

        Examples
        --------
        >>> model.ate_interval(X, level=0.95).shape
        (2,)
        """
        levels = self._fitted.resolved(tails(level))
        averages = self._averages(X, treatment, control, propensity, weights)
        return self._fitted.quantiles(averages.ravel(), levels, 0)

    def ate_draws(
        self,
        X: Data,
        *,
        treatment: Any = None,
        control: Any = None,
        propensity: Data = None,
        weights: Data = None,
    ) -> Floats:
        """Posterior draws of `ate`.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        treatment : label or float, optional
            The arm or the dose whose effect is wanted. With two arms it is the treated one unless
            given. For a dose, the effect is per unit unless this and `control` are given.
        control : label or float, optional
            The arm or the dose to compare with. It is the control arm unless given.
        propensity : array of shape (rows,) or (rows, arms), optional
            The propensity of these rows. It is needed only if `fit` was given one and the answer
            involves the outcome.
        weights : array of shape (rows,) or str, optional
            How much each row counts in the average, or the name of the column of X that says so.

        Returns
        -------
        ndarray of shape (chains, draws)
            Successive draws within a `window` are equal.

        Examples
        --------
        >>> model.ate_draws(X).shape
        (4, 1000)
        """
        averages = self._averages(X, treatment, control, propensity, weights)
        return np.asarray(self._fitted.spread(averages))

    def _averages(self, X: Data, *arguments: Any) -> Floats:
        """By chain and stored draw. The `arguments` are those of `_totals`."""
        totals, weights = self._totals(X, *arguments)
        check_averaging_weights(weights)
        return np.asarray(totals.sum(axis=0) / weights.sum())

    @by_partition(is_reduced=True)
    def _totals(
        self, X: Data, treatment: Any, control: Any, propensity: Data, weights: Data
    ) -> tuple[Floats, Floats]:
        effects = Effects.of(self._predictor, X, treatment, control, propensity)
        shares = read_averaging_weights(weights, effects.source)
        return effects.totals(shares)[None], shares
