"""What every estimator shares."""

import os
from dataclasses import replace
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from .._core import Extrapolation, Part, Query
from .._dask import by_partition
from .._diagnostics import arviz, display, loo, summary, trees
from .._fitted import Fitted, Predictor, migrations, unpickle, validation, write_atomically
from .._fitting.steps import Fitting
from .._fitting.training import draw_seed
from .._input import Source, read_values
from .._input.calls import gathers
from .._input.slices import Key
from .._input.target import read_weights, refuse_no_weight
from .._parameters.definitions import PARAMETERS
from .._parameters.paper import paper_parameters
from .._parameters.values import changed, checked, defaults, public_class, restored
from .._rules import RANDOM_STATE, integer
from .._types import Data, Floats, Given, Seed, Target
from .evaluation import Scored, evaluation

_EXTRAPOLATIONS = {
    "bounded": Extrapolation.Bounded,
    "linear": Extrapolation.Linear,
    "clip": Extrapolation.Clip,
}


class BaseMotrBart(Fitting, BaseEstimator):
    """An estimator reads its y in `fit`, and overrides whichever of the hooks below it needs."""

    extrapolation: str
    n_jobs: int | None
    progress: bool | str

    def _store_parameters(self, arguments: dict[str, Any]) -> None:
        """Makes each of the constructor's arguments an attribute, as scikit-learn expects."""
        for name in defaults(type(self)):
            setattr(self, name, arguments[name])

    def _read_y(self, y: Data, source: Source) -> Target:
        return Target(read_values(y, source))

    def _read_given(self, source: Source, given: Given, has_y: bool) -> tuple[Predictor, Target]:
        """Reads the keywords that say more about new rows."""
        return self._predictor, Target()

    def _predictor_for_training_rows(
        self, predictor: Predictor, source: Source, target: Target
    ) -> Predictor:
        """For answers that are about the likelihood which the chains saw."""
        return predictor

    def _to_labels(self, values: Floats) -> NDArray[Any]:
        """From values of y as the core has them."""
        return values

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

    @property
    def _fitted(self) -> Fitted:
        if self._fit is None:
            raise NotFittedError(f"this {type(self).__name__} is not fitted yet; call fit first")
        return self._fit

    @property
    def _predictor(self) -> Predictor:
        PARAMETERS["extrapolation"].rule.check("extrapolation", self.extrapolation)
        return Predictor(
            self._fitted, _EXTRAPOLATIONS[self.extrapolation], self.n_jobs, self.progress
        )

    def _read_rows(self, X: Data, *y: Data) -> tuple[Predictor, Source, Target]:
        """X may be a `Given`. There is one y or none."""
        given = X if isinstance(X, Given) else Given(X)
        source = Source.of(given.X)
        predictor, target = self._read_given(source, given, bool(y))
        if y:
            observed = self._read_y(y[0], source)._asdict()
            target = target._replace(
                **{name: of for name, of in observed.items() if of is not None}
            )
        return predictor, source, target

    def _read_training_rows(self, X: Data, y: Data) -> tuple[Predictor, Source, Target]:
        predictor, source, target = self._read_rows(X, y)
        return self._predictor_for_training_rows(predictor, source, target), source, target

    def _ask(self, query: Query, X: Data, *y: Data) -> Floats:
        predictor, source, target = self._read_rows(X, *y)
        return predictor.predict(source, query, given=target)[0]

    def _every_draw(self, X: Data, is_latent: bool) -> Floats:
        """By row, chain, draw and output."""
        part = Part.Mean if is_latent else Part.Response
        return self._ask(Query.scenarios(part, self._fitted.posterior.window), X)

    def _score_terms(self, given: Given, y: Data) -> tuple[NDArray[Any], ...]:
        """The vectors that `score` needs, with an entry for each row."""
        raise NotImplementedError

    def _weighted_score_terms(self, given: Given, y: Data, weights: Data) -> Any:
        """The last of them is the weights."""
        terms = self._score_terms_by_partition(given, y, weights)
        refuse_no_weight(terms[-1])
        return terms

    @by_partition(is_reduced=True)
    def _score_terms_by_partition(self, X: Given, y: Data, sample_weight: Data) -> Any:
        source = Source.of(X.X)
        weights = read_weights(
            1 if sample_weight is None else sample_weight, source, allow_zero=True
        )
        return *self._score_terms(X._replace(X=source), y), weights

    def _ask_quickly(self, query: Query, X: Data) -> Floats:
        """For an answer that needs nothing but X."""
        found = self._predictor.predict_few(X, query)
        return self._ask(query, X) if found is None else found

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

    @property
    def n_features_in_(self) -> int:
        """The number of columns in training."""
        return len(self._fitted.schema.columns)

    @property
    def feature_names_in_(self) -> NDArray[np.object_]:
        """The names of the columns, after a fit to a frame whose columns are named by strings.

        Setting it renames the columns, and None has them matched by position.
        """
        if self._fitted.schema.labelled_by != "text":
            raise AttributeError("feature_names_in_ exists only after a fit to named columns")
        return np.array(self._fitted.schema.names, dtype=object)

    @feature_names_in_.setter
    def feature_names_in_(self, names: Any) -> None:
        self._fit = replace(self._fitted, schema=self._fitted.schema.renamed(names))

    @property
    def seed_(self) -> int:
        """The `random_state` that repeats this fit."""
        return self._fitted.seed

    @property
    def version_(self) -> str:
        """The release of motrbart that fitted this model. A saved model keeps it."""
        return self._fitted.version

    @property
    def sampler_(self) -> str:
        """The sampler that ran: "exact", or "regrow", which is approximate."""
        return "exact" if self._fitted.choices.regrowing is None else "regrow"

    @property
    def choices_(self) -> pl.DataFrame:
        """Every choice that was made for this fit, as a frame of `choice`, `value` and `reason`."""
        return self._fitted.choices.frame()

    @property
    def validation_(self) -> pl.DataFrame:
        """How short runs of the chosen fit did on rows that they did not see.

        Each `measure` has the figure of the `model`, and beside it that of a `constant` or the
        `ideal`, with the `standard_error` of the difference and the number of held-out `rows`. If
        no rows were held out, its one row says so.
        """
        return validation.frame(self._fitted.validation)

    @property
    def feature_importances_(self) -> Floats:
        """Each column's share of the effects on the training rows, of shape (columns,)."""
        effects = np.array(self._fitted.effects or self._fitted.posterior.training_effects())
        return summary.shares(effects[: self.n_features_in_])

    @property
    def derived_features_(self) -> pl.DataFrame:
        """The columns that the fit derived from those of X, if any.

        Each has the `name` that `trees_frame` uses, its `formula`, and its `importance`, which is
        its share of the effects of all the columns that the trees see.
        """
        return summary.derived_features(self._fitted)

    @property
    def trace_(self) -> pl.DataFrame:
        """A frame with a row for each chain and draw, which holds σ and the other parameters."""
        return summary.trace(self._fitted)

    @property
    def _set_parameters(self) -> dict[str, Any]:
        """Those of the fit that were not at their defaults."""
        stored = self._fitted.parameters
        names = changed(type(self), stored)
        return {name: of for name, of in restored(type(self), stored).items() if name in names}

    def summary(self) -> pl.DataFrame:
        """How well the model predicts, what it chose, the parameters that were set, and its draws.

        Returns
        -------
        polars.DataFrame
            For each `quantity`: its `mean` and `sd`. Only exact chains should agree with one
            another, so only they have `r_hat` and the effective sample sizes `ess_bulk` and
            `ess_tail`. A choice or a parameter has its value in its `quantity`.

        Examples
        --------
        >>> model.summary().columns
        ['quantity', 'mean', 'sd', 'r_hat', 'ess_bulk', 'ess_tail']
        """
        return summary.summary(self._fitted, self._set_parameters)

    def trees_frame(
        self, *, chain: int | None = None, draw: int | None = None, forest: str | None = None
    ) -> pl.DataFrame:
        """Every rule and leaf coefficient, in the units of the data.

        Parameters
        ----------
        chain : int, optional
            The only chain to list.
        draw : int, optional
            The only draw to list.
        forest : {"mean", "noise", "zero", "effect"}, optional
            The forest to list, where the model has several.

        Returns
        -------
        polars.DataFrame
            A row for each split, and one for each leaf and term.

        Examples
        --------
        >>> model.trees_frame(chain=0, draw=0)["kind"].unique().sort().to_list()
        ['intercept', 'slope', 'split']
        """
        return trees.frame(self._predictor, chain, draw, self._predictor.part(forest, Part.Mean))

    @gathers
    def to_arviz(self, X: Data = None, y: Data = None, *, sample_weight: Data = None) -> Any:
        """The draws in the form that ArviZ reads. This needs the `arviz` extra.

        Parameters
        ----------
        X : table of shape (rows, columns), optional
            Rows for which to add the mean function and posterior predictive draws.
        y : array of shape (rows,), optional
            Their observed values, which add the pointwise log-likelihood that `az.loo` needs.
        sample_weight : array of shape (rows,), optional
            Their precision weights, for the regressor.

        Returns
        -------
        InferenceData or DataTree
            The first under ArviZ 0.23, and the second under 1.x.

        Examples
        --------
        >>> model.to_arviz(X[:3], y[:3]).log_likelihood["y"].shape
        (4, 1000, 3)
        """
        given = (X if isinstance(X, Given) else Given(X))._replace(sample_weight=sample_weight)
        if sample_weight is not None and self._fitted.estimator != "MotrBartRegressor":
            raise ValueError("sample_weight is for regression only")
        if given.X is not None:
            return arviz.convert(
                *(self._read_rows(given) if y is None else self._read_training_rows(given, y))
            )
        if y is not None or any(keyword is not None for keyword in given[:-1]):
            raise ValueError("y and sample_weight need the X that they belong to")
        return arviz.convert(self._predictor, None, Target())

    def to_onnx(self) -> Any:
        """The point prediction, or the class probabilities, as an ONNX model.

        This needs the `onnx` extra. Soft splits, survival, causal effects, and Student errors
        behind a transform cannot be exported, and raise `ValueError`.

        Returns
        -------
        onnx.ModelProto
            It has an input of shape (rows, 1) for each column, by name. Its output is `prediction`,
            of shape (rows,), or `probabilities`, of shape (rows, classes).

        Examples
        --------
        >>> len(model.to_onnx().graph.input) == model.n_features_in_
        True
        """
        try:
            from .._onnx import export
        except ImportError as error:
            raise ImportError("to_onnx needs onnx: install motrbart's 'onnx' extra") from error
        return export(self._predictor)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file that `motrbart.load` opens, in this release or a later one.

        Parameters
        ----------
        path : str or path
            Where to write. A failure leaves an earlier file there whole.

        Examples
        --------
        >>> model.save("model.motrbart")
        """
        fitted, p = self._fitted, checked(self)
        if not isinstance(p["random_state"], int | None):
            p["random_state"] = fitted.seed
        write_atomically(path, fitted.encode(p))

    def _repr_mimebundle_(self, **options: Any) -> dict[str, str]:
        bundle: dict[str, str] = super()._repr_mimebundle_(**options)
        return bundle | {"text/html": self._repr_html_()} if "text/html" in bundle else bundle

    @property
    def _repr_html_(self) -> Any:
        """scikit-learn's picture until the fit. Either is absent unless pictures are turned on."""
        picture = super()._repr_html_
        return (lambda: display.as_html(repr(self), self._fitted)) if self._fit else picture

    def __getstate__(self) -> dict[str, Any]:
        # Plain bytes, which skops can rebuild as well as pickle.
        state = dict(super().__getstate__())
        return state if self._fit is None else state | {"_fit": self._fit.encode({})}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if isinstance(state.get("_fit"), bytes):
            state = state | {"_fit": unpickle(state["_fit"])}
        super().__setstate__(migrations.of_parameters(state, public_class(type(self)).__name__))

    def __sklearn_is_fitted__(self) -> bool:
        return self._fit is not None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.target_tags.required = True
        tags.input_tags.categorical = tags.input_tags.string = True
        return tags
