"""Regression on a continuous y."""

from dataclasses import replace
from typing import Any, Literal, Self, overload

from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin

from .._fitted import Choices, Predictor
from .._input import Source, read_values, read_weights
from .._input.target import refuse_rows
from .._rules import one_of
from .._types import Data, Floats, Target
from . import pilot
from .answers import Noisy
from .declare import checked, parameter, public_estimator
from .parameters import ErrorParameters
from .training import Training


@public_estimator
class MotrBartRegressor(RegressorMixin, Noisy, ErrorParameters):
    """Regression by a sum of trees with linear models in their leaves."""

    family: Literal["real", "positive", "nonnegative", "auto"] = parameter(
        default="real",
        rule=one_of("real", "positive", "nonnegative", "auto"),
        doc='y is `"real"`; `"positive"`, with a learned transform; or `"nonnegative"`, with a '
        'hurdle at zero as well. `"auto"` takes the narrowest that holds the training y.',
        earlier="real",
    )

    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Sample the posterior, given X of shape (rows, columns) and y of shape (rows,).

        `sample_weight` holds precision weights: row i has noise variance σ² / weight[i]. A row
        of weight zero is dropped.
        """
        source, family = Source.of(X), checked(self)["family"]
        weights = read_weights(sample_weight, source, allow_zero=True)
        values, counts = read_values(y, source, weights), True if weights is None else weights > 0
        if family == "positive":
            problem = "a value that family='positive' rules out ('nonnegative' allows zeros)"
            refuse_rows((values <= 0) & counts, "y", problem)
        if family == "nonnegative":
            refuse_rows((values < 0) & counts, "y", "a value that family='nonnegative' rules out")
        return self._fit_chains(source, Target(values, weights=weights))

    def _choose(self, training: Training, choices: Choices) -> Choices:
        family, lowest, highest = self.family, training.y.min(), training.y.max()
        if family == "auto":
            family = (
                "positive" if lowest > 0 else "nonnegative" if lowest == 0 < highest else "real"
            )
        if family == "nonnegative":
            if highest == 0:
                raise ValueError("every y is zero, so family='nonnegative' has no amounts to fit")
            training = training.rows(training.y > 0)
        if family != "real":
            choices = replace(choices, power=pilot.power(training))
        return replace(pilot.noise(training, choices), has_hurdle=family == "nonnegative")

    def _read_given(self, source: Source, sample_weight: Data = None) -> tuple[Predictor, Target]:
        return self._predictor, Target(
            weights=read_weights(sample_weight, source, allow_zero=False)
        )

    @property
    def family_(self) -> str:
        """What `family` came to: "real", "positive" or "nonnegative"."""
        choices = self._fitted.choices
        return (
            "real" if choices.power is None else "nonnegative" if choices.has_hurdle else "positive"
        )

    @overload
    def predict(self, X: Data, return_std: Literal[False] = False) -> Floats: ...
    @overload
    def predict(self, X: Data, return_std: Literal[True]) -> tuple[Floats, Floats]: ...
    def predict(self, X: Data, return_std: bool = False) -> Any:
        """The posterior mean of y, of shape (rows,).

        With `return_std`, also the standard deviation of a new observation of weight one.
        """
        return self._mean(X, return_std)

    def predict_quantiles(  # type: ignore[override]
        self, X: Data, q: ArrayLike, *, noise: bool = True, sample_weight: Data = None
    ) -> Floats:
        """Quantiles of shape (rows, len(q)), or (rows,) for a single `q`.

        They are for a new observation, or with `noise=False` for the mean function. The new
        observations have weight one unless `sample_weight` says otherwise.
        """
        return super().predict_quantiles(X, q, noise=noise, sample_weight=sample_weight)

    def predict_interval(  # type: ignore[override]
        self, X: Data, level: float = 0.9, *, noise: bool = True, sample_weight: Data = None
    ) -> Floats:
        """Central intervals that hold `level`, of shape (rows, 2); see `predict_quantiles`."""
        return super().predict_interval(X, level, noise=noise, sample_weight=sample_weight)
