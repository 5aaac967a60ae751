"""Times to an event."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from .._core import Query
from .._diagnostics.concordance import concordance
from .._fitted import Choices
from .._input import Source, read_values
from .._input.times import read_times
from .._rules import number, tails
from .._types import Data, Floats, Target
from . import pilot
from .answers import Noisy
from .declare import public_estimator
from .parameters import VarianceParameters
from .training import Training

_TIME = number(0, 1e300)


@public_estimator
class MotrBartSurvival(Noisy, VarianceParameters):
    """Censored times: a learned transform of the time is a sum of trees plus normal noise.

    `predict_draws` and `noise=False` are about each draw's median time, not its mean.
    """

    def fit(self, X: Data, y: Data) -> Self:
        """Sample the posterior, given X of shape (rows, columns).

        `y` is a table with a positive `time` and an `event` that is false where the row was
        censored, or scikit-survival's array. A table with `lower` and `upper` gives intervals.
        """
        source = Source.of(X)
        lower, upper = read_times(y, source)
        if len(upper) and np.isinf(upper).all():
            raise ValueError("y has no event: every row is censored, so no time can be learned")
        return self._fit_chains(source, Target(lower, upper))

    def _choose(self, training: Training, choices: Choices) -> Choices:
        return pilot.baseline(training, choices)

    def _read_y(self, y: Data, source: Source) -> Target:
        """Plain times are events."""
        is_plain = len(np.shape(y)) == 1 and not getattr(getattr(y, "dtype", None), "names", None)
        return Target(read_values(y, source)) if is_plain else Target(*read_times(y, source))

    def predict(self, X: Data) -> Floats:
        """The median time, of shape (rows,)."""
        return self.predict_quantiles(X, 0.5)

    def predict_survival(self, X: Data, times: ArrayLike) -> Floats:
        """The chance of lasting past each of `times`, of shape (rows, times)."""
        return self._ask(Query.survival(_read_grid(times), []), X)[..., 0]

    def predict_survival_interval(self, X: Data, times: ArrayLike, level: float = 0.9) -> Floats:
        """Pointwise credible bands at `level` for those chances, of shape (rows, times, 2)."""
        return self._ask(Query.survival(_read_grid(times), tails(level)), X)[..., 1:]

    def restricted_mean(self, X: Data, horizon: float) -> Floats:
        """The mean time that is lived before `horizon`, of shape (rows,)."""
        _TIME.check("horizon", horizon)
        return self._ask(Query.restricted_mean(horizon, []), X)[:, 0]

    def restricted_mean_interval(self, X: Data, horizon: float, level: float = 0.9) -> Floats:
        """Central credible intervals at `level` for that mean, of shape (rows, 2)."""
        _TIME.check("horizon", horizon)
        return self._ask(Query.restricted_mean(horizon, tails(level)), X)[:, 1:]

    def crps(self, X: Data, y: Data, **given: Data) -> Floats:
        """The continuous ranked probability score of uncensored times y, of shape (rows,)."""
        observed = self._read_y(y, Source.of(X))
        if observed.upper is not None and (observed.upper != observed.values).any():
            raise ValueError("crps needs exact times, but y has censored ones; use log_density")
        return super().crps(X, y, **given)

    def score(self, X: Data, y: Data) -> float:
        """Harrell's concordance of the median times with y, which is as in `fit`."""
        return concordance(self.predict(X), *read_times(y, Source.of(X)))


def _read_grid(times: ArrayLike) -> list[Any]:
    grid: list[Any] = np.ravel(times).tolist()
    for time in grid:
        _TIME.check("each of times", time)
    return grid
