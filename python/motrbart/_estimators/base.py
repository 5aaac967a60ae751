"""What every estimator shares."""

import os
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from .._core import Extrapolation, Part, Posterior, Query
from .._diagnostics import arviz, loo, summary, trees
from .._fitted import Choices, Fitted, Predictor, Rows, unpickle, write_atomically
from .._input import Source, read_values, warn_of_repeated_rows
from .._rules import RANDOM_STATE, integer
from .._sampling import Runtime, fingerprint, run_chains
from .._types import Data, Floats, Target
from .declare import ESTIMATORS, checked, earlier_values, specs
from .paper import paper_parameters
from .parameters import ForestParameters
from .resuming import check_same_data, check_same_parameters
from .training import Training, draw_seed

_EXTRAPOLATIONS = {
    "bounded": Extrapolation.Bounded,
    "linear": Extrapolation.Linear,
    "clip": Extrapolation.Clip,
}
_EXTRAPOLATION_RULE = specs(ForestParameters)["extrapolation"].rule


class BaseMotrBart(BaseEstimator, ForestParameters):
    """An estimator reads its y in `fit`, and overrides whichever of the hooks below it needs."""

    #: See `Choices.likelihood`.
    _likelihood: ClassVar[str] = "continuous"
    # A fit ends by assigning this one attribute, so no failure leaves half a model.
    _fit: Fitted | None = None

    def _choose(self, training: Training, choices: Choices) -> Choices:
        """Settles what is left to the data."""
        return choices

    def _extend(
        self, training: Training, choices: Choices, helpers: list[Posterior] | None
    ) -> tuple[Training, list[Posterior]]:
        """Adds a column that other models supply, fitting those unless they are given."""
        return training, []

    def _read_y(self, y: Data, source: Source) -> Target:
        return Target(read_values(y, source))

    def _read_given(self, source: Source) -> tuple[Predictor, Target]:
        """Reads the keywords that say more about new rows."""
        return self._predictor, Target()

    def _to_labels(self, values: Floats) -> NDArray[Any]:
        """From values of y as the core has them."""
        return values

    @classmethod
    def from_paper(cls, name: str, **overrides: Any) -> Self:
        """The settings of Prado, Moral and Parnell (2021): one chain of 1000 + 5000 sweeps.

        `name` is "motr", "motr_fixed", "bart_10" or "bart_200"; `overrides` are set afterwards.
        """
        model = cls(**earlier_values(cls) | paper_parameters(name))
        model.set_params(**overrides)
        return model

    def _fit_chains(
        self,
        source: Source,
        target: Target,
        classes: NDArray[Any] | None = None,
        *,
        also_given: Floats | None = None,
        **known: Any,
    ) -> Self:
        """`known` are fields of `Choices`, and `also_given` one more column for the table."""
        p = checked(self)
        defining = {name: p[name] for name, spec in specs(self).items() if spec.shapes_chains}
        previous = self._fit if p["warm_start"] else None
        if previous:
            check_same_parameters(previous, p, earlier_values(self))
        training = Training.read(
            source, target, p, previous.seed if previous else draw_seed(p["random_state"])
        )
        if also_given is not None:
            training = replace(training, table=np.column_stack([training.table, also_given]))
        training = replace(training, n_levels=0 if classes is None else len(classes))
        schema, digest = training.schema, fingerprint(training.table, *training.target)
        if previous:
            check_same_data(previous, schema, digest, classes)
        warn_of_repeated_rows(training.table, training.y)

        choices = (
            previous.choices if previous else Choices(**{"likelihood": self._likelihood, **known})
        )
        training, helpers = self._extend(training, choices, previous.helpers if previous else None)
        training.task(choices).budget_for_draws(p["n_chains"], 0)
        choices = choices if previous else self._choose(training, choices)
        task = training.without(choices.distrusted).task(choices)
        n_sweeps = p["n_chains"] * (p["n_burn"] + p["n_draws"] * p["thin"])
        with Runtime(p["n_jobs"], p["progress"], n_sweeps, "sweep") as runtime:
            runtime.report(0)
            posterior = run_chains(
                task, p["n_chains"], previous.posterior if previous else None, runtime
            )
        posterior.compute_digest(Rows(task.table, Extrapolation.Linear), Runtime(p["n_jobs"]))
        name = next(kind.__name__ for kind in type(self).__mro__ if kind in ESTIMATORS.values())
        self._fit = Fitted(
            name, posterior, schema, classes, choices, task.seed, digest, defining, helpers
        )
        return self

    @property
    def _fitted(self) -> Fitted:
        if self._fit is None:
            raise NotFittedError(f"this {type(self).__name__} is not fitted yet; call fit first")
        return self._fit

    @property
    def _predictor(self) -> Predictor:
        _EXTRAPOLATION_RULE.check("extrapolation", self.extrapolation)
        return Predictor(
            self._fitted, _EXTRAPOLATIONS[self.extrapolation], self.n_jobs, self.progress
        )

    def _read_rows(
        self, X: Data, given: dict[str, Any], *y: Data
    ) -> tuple[Predictor, Source, Target]:
        source = Source.of(X)
        predictor, target = self._read_given(source, **given)
        for observed in (self._read_y(one, source) for one in y):
            target = target._replace(values=observed.values, upper=observed.upper)
        return predictor, source, target

    def _ask(self, query: Query, X: Data, *y: Data, **given: Data) -> Floats:
        predictor, source, target = self._read_rows(X, given, *y)
        return predictor.predict(source, query, given=target)[0]

    def log_density(self, X: Data, y: Data, **given: Data) -> Floats:
        """The log predictive density of each y in its own units, of shape (rows,).

        It is a log probability where y is a class, a count, a hurdle's zero or censored. `given`
        holds what `fit` takes by row besides: `sample_weight`, `exposure` or `treatment`.
        """
        return self._ask(Query.log_density(), X, y, **given)

    def loo(self, X: Data, y: Data, **given: Data) -> pl.DataFrame:
        """Pareto-smoothed leave-one-out for the training rows; `given` is as in `log_density`.

        The frame has one row for each: `row`, its log density had it been left out (`elpd_loo`),
        what it gained by being in (`p_loo`), and `pareto_k`, above 0.7 where that is unreliable.
        """
        return loo.frame(*self._read_rows(X, given, y))

    def sample(
        self, X: Data, size: int = 100, random_state: Any = None, **given: Data
    ) -> NDArray[Any]:
        """`size` new observations for each row, of shape (rows, size), independent between rows.

        `random_state` is as the estimator's, and `given` as in `log_density`.
        """
        integer(1).check("size", size)
        RANDOM_STATE.check("random_state", random_state)
        return self._to_labels(self._ask(Query.sample(size, draw_seed(random_state)), X, **given))

    @property
    def n_features_in_(self) -> int:
        """The number of columns in training."""
        return len(self._fitted.schema.columns)

    @property
    def feature_names_in_(self) -> NDArray[np.object_]:
        """Only after a fit to a frame whose columns are named by strings.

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
    def feature_importances_(self) -> Floats:
        """Each column's share of the effects on the training rows, of shape (columns,)."""
        effects = np.array(self._fitted.posterior.training_effects())
        return summary.shares(effects[: self.n_features_in_])

    @property
    def trace_(self) -> pl.DataFrame:
        """One row per chain and kept draw."""
        return summary.trace(self._fitted.posterior)

    def summary(self) -> pl.DataFrame:
        """R-hat and effective sample sizes, the error between seeds, and acceptance rates."""
        return summary.summary(self._fitted.posterior)

    def trees_frame(
        self, *, chain: int | None = None, draw: int | None = None, forest: str | None = None
    ) -> pl.DataFrame:
        """Every rule and leaf coefficient in the units of the data, or those of a chain or draw.

        `forest` is "mean", "noise", "zero" or "effect", where the model has those.
        """
        return trees.frame(self._predictor, chain, draw, self._predictor.part(forest, Part.Mean))

    def to_arviz(
        self, X: Data = None, y: Data = None, *, sample_weight: Data = None, **given: Data
    ) -> Any:
        """The draws for ArviZ: `InferenceData` under 0.23 and a `DataTree` under 1.x.

        `X` adds the mean function and posterior predictive draws, and `y` the pointwise
        log-likelihood that `az.loo` and `az.compare` need. The rest are as in `log_density`.
        """
        if sample_weight is not None:
            if self._fitted.classes is not None:
                raise ValueError("sample_weight is for regression only")
            given["sample_weight"] = sample_weight
        if X is not None:
            return arviz.convert(*self._read_rows(X, given, *([] if y is None else [y])))
        if y is not None or given:
            raise ValueError("y and sample_weight need the X that they belong to")
        return arviz.convert(self._predictor, None, Target())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to `path` for `motrbart.load`. A failure leaves an earlier file whole."""
        fitted, p = self._fitted, checked(self)
        if not isinstance(p["random_state"], int | None):
            p["random_state"] = fitted.seed
        write_atomically(path, fitted.encode(p))

    def __getstate__(self) -> dict[str, Any]:
        # Plain bytes, which skops can rebuild as well as pickle.
        state = dict(super().__getstate__())
        return state if self._fit is None else state | {"_fit": self._fit.encode({})}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if isinstance(state.get("_fit"), bytes):
            state = state | {"_fit": unpickle(state["_fit"])}
        super().__setstate__(earlier_values(self) | state)

    def __sklearn_is_fitted__(self) -> bool:
        return self._fit is not None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.target_tags.required = True
        return tags
