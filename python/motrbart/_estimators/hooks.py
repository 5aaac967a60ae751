"""How an estimator reads new rows and asks its model about them."""

from typing import Any

from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from .._core import Extrapolation, Part, Query
from .._dask import by_partition
from .._fitted import Fitted, Predictor
from .._fitting.steps import Fitting
from .._input import Source, read_values
from .._input.target import read_weights, refuse_no_weight
from .._parameters.definitions import PARAMETERS
from .._parameters.values import defaults
from .._types import Data, Floats, Given, Target

_EXTRAPOLATIONS = {
    "bounded": Extrapolation.Bounded,
    "linear": Extrapolation.Linear,
    "clip": Extrapolation.Clip,
}


class Hooks(Fitting, BaseEstimator):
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

    def __sklearn_is_fitted__(self) -> bool:
        return self._fit is not None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.target_tags.required = True
        tags.input_tags.categorical = tags.input_tags.string = True
        return tags
