"""The answers that every estimator gives."""

from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from .._core import Query
from .._dask import by_partition
from .._diagnostics import loo
from .._fitting.training import draw_seed
from .._input.calls import gathers
from .._input.slices import Key
from .._input.target import read_weights
from .._parameters.paper import paper_parameters
from .._parameters.values import defaults
from .._rules import RANDOM_STATE, integer
from .._types import Data, Floats, Given, Seed
from .evaluation import Scored, evaluation
from .exports import Exports
from .reports import Reports


class BaseMotrBart(Reports, Exports):
    @classmethod
    def from_paper(cls, name: str, **overrides: Any) -> Self:
        """An estimator with the settings of Prado, Moral and Parnell (2021).

        It runs the exact sampler, in one chain of 1000 + 5000 sweeps, and stores every draw.

        Parameters
        ----------
        name : {"motr", "motr_fixed", "bart_10", "bart_200"}
            Which of the paper's models to take.
        **overrides
            Parameters to set afterwards.

        Returns
        -------
        estimator
            It is not fitted yet.

        Examples
        --------
        >>> type(model).from_paper("motr").n_trees
        10
        """
        settings = paper_parameters(name)
        model = cls(**{key: value for key, value in settings.items() if key in defaults(cls)})
        model.set_params(**overrides)
        return model

    @by_partition()
    def log_density(self, X: Data, y: Data) -> Floats:
        """The log predictive density of each y, in its own units.

        It is a log probability where y is a class, a count, an amount of zero or a censored time.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        y : array of shape (rows,)
            The observed values, in a form that `fit` takes.

        Returns
        -------
        ndarray of shape (rows,)
            Higher is better.

        Examples
        --------
        >>> model.log_density(X[:3], y[:3]).shape
        (3,)
        """
        return self._ask(Query.log_density(), X, y)

    def evaluate(self, X: Data, y: Data, by: Data = None) -> pl.DataFrame:
        """The measures of `validation_` on new rows, with the fit's own figures beside them.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        y : array of shape (rows,)
            The observed values, in a form that `fit` takes.
        by : str, list of str, or array of shape (rows,), optional
            What cuts the rows into slices: columns of X, which the model need not know, or an array
            or a series with a label for each row, such as its month.

        Returns
        -------
        polars.DataFrame
            For each slice and `measure`: the figure of the `model`, that of training's `constant`
            or the `ideal`, the `standard_error` of the model's figure, the number of `rows`, and
            the figure `at_fit`, which is that of `validation_`.

        Examples
        --------
        >>> model.evaluate(X[:50], y[:50]).columns
        ['measure', 'model', 'constant', 'ideal', 'standard_error', 'rows', 'at_fit']
        """
        given = X if isinstance(X, Given) else Given(X)
        names, labels = (by, None) if isinstance(by, str | list | tuple) else (None, by)
        return evaluation(self._fitted, list(self._scored(given, y, names, labels)))

    @by_partition(is_reduced=True)
    def _scored(self, X: Given, y: Data, names: Any, groups: Data) -> NDArray[np.object_]:
        """It holds one `Scored`. `groups` is a label for each row."""
        predictor, source, target = self._read_rows(X, y)
        if source.shape[0] == 0:
            raise ValueError("X has no rows")
        keys = Key.named(source, names) if groups is None else [Key.of_labels(groups, source)]
        counts = X.sample_weight if self._fitted.choices.has_classes else None
        weights = np.asarray(
            read_weights(1 if counts is None else counts, source, allow_zero=False)
        )
        return np.fromiter([Scored.of(predictor, source, target, weights, keys)], object)

    @gathers
    def loo(self, X: Data, y: Data) -> pl.DataFrame:
        """Pareto-smoothed leave-one-out cross-validation of the training rows.

        It needs many distinct draws from the true posterior, so fit with `sampler="exact"` and
        `window=1` for a figure to rely on.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        y : array of shape (rows,)
            The observed values, in a form that `fit` takes.

        Returns
        -------
        polars.DataFrame
            For each `row`: its log density had it been left out (`elpd_loo`), what it gained by
            being in (`p_loo`), and `pareto_k`, which is above 0.7 where those are unreliable.

        Examples
        --------
        >>> model.loo(X, y).columns
        ['row', 'elpd_loo', 'p_loo', 'pareto_k']
        """
        return loo.frame(*self._read_training_rows(X, y))

    def sample(self, X: Data, size: int = 100, random_state: Seed = None) -> NDArray[Any]:
        """New observations from the predictive distribution.

        All the rows of one sample come from one posterior draw. So totals over the rows, and
        multiple imputations, carry the model's uncertainty as well as the noise.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        size : int, default=100
            The number of observations for each row.
        random_state : int, Generator or RandomState, optional
            The seed of this call.

        Returns
        -------
        ndarray of shape (rows, size)
            Values or labels like those of y.

        Examples
        --------
        >>> model.sample(X[:3], size=5, random_state=0).shape
        (3, 5)
        """
        integer(1).check("size", size)
        RANDOM_STATE.check("random_state", random_state)
        given = X if isinstance(X, Given) else Given(X)
        return self._to_labels(self._sample(given, size, draw_seed(random_state)))

    @by_partition(is_numbered=True)
    def _sample(self, X: Given, size: int, seed: int) -> Floats:
        predictor, source, target = self._read_rows(X)
        # Otherwise two models with one seed would share their noise.
        query = Query.sample(size, seed ^ self._fitted.salt)
        return predictor.predict(source, query, given=target, first=X.first)[0]
