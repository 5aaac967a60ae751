"""Classification into ordered classes."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core import Query
from .._diagnostics.summary import by_chain, family_parameters
from .._input import Source, read_class_positions
from .._input.ranks import read_order
from .._rules import LABEL, NONE, Rule, is_list
from .._types import Data, Floats, Target
from .answers import Classes, Ordered, read_levels
from .declare import checked, parameter, public_estimator

_ORDER = Rule(
    "a list of distinct labels",
    lambda x: is_list(x) and all(map(LABEL.holds, x)) and len(set(x)) == len(x) > 0,
)


@public_estimator
class MotrBartOrdinalClassifier(Classes, Ordered):
    """Ordered classes, such as ratings: one sum of trees, cut by learned thresholds."""

    _likelihood = "ordinal"

    order: Sequence[Any] | None = parameter(
        default=None,
        rule=NONE | _ORDER,
        doc="The classes from the lowest to the highest. `None` takes the order of a Polars "
        "`Enum`, an ordered pandas `Categorical`, or numbers.",
    )

    def fit(self, X: Data, y: Data) -> Self:
        """Sample the posterior, given X of shape (rows, columns) and labels y of shape (rows,)."""
        source = Source.of(X)
        classes = read_order(y, source, checked(self)["order"])
        return self._fit_chains(source, Target(read_class_positions(y, source, classes)), classes)

    def predict_quantiles(self, X: Data, q: ArrayLike) -> NDArray[Any]:
        """The classes at quantiles `q`, of shape (rows, len(q)), or (rows,) for a single `q`."""
        positions = self._ask(Query.noisy_quantiles(read_levels(q)), X)
        return self._to_labels(positions.reshape(len(positions), *np.shape(q)))

    @property
    def thresholds_(self) -> Floats:
        """Draws of the latent's cuts between classes, of shape (chains, draws, classes − 1)."""
        traced = by_chain(self._fitted.posterior)
        return np.stack([traced[name] for name in family_parameters(self._fitted.posterior)], -1)
