"""Classification into unordered classes."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np

from .._input import Source, read_labels, read_weights
from .._input.messages import some_of
from .._rules import NONE, Rule, number, one_of
from .._types import Columns, Data, Floats, Target
from .answers import Classes
from .declare import checked, parameter, public_estimator, redefault
from .parameters import ForestParameters, SigmaParameters

#: Every class has a forest, so more than this is almost surely a continuous response.
_MAX_CLASSES = 1000
_WEIGHTS = Rule(
    "a dict from classes to weights that are not negative",
    lambda x: isinstance(x, Mapping) and all(map(number(0, 1e12).holds, x.values())),
)


@public_estimator
class MotrBartClassifier(Classes, SigmaParameters):
    """Classification by sums of trees with linear models in their leaves."""

    n_trees: int = redefault(ForestParameters, "n_trees", default=50)
    # Classes more often turn on several conditions at once: deeper trees, with fewer slopes.
    beta: float = redefault(ForestParameters, "beta", default=0.75)
    leaf_features: Literal["tree", "ancestors", "all"] | Columns = redefault(
        ForestParameters, "leaf_features", default="ancestors"
    )
    class_weight: Literal["balanced"] | Mapping[Any, float] | None = parameter(
        default=None,
        rule=NONE | one_of("balanced") | _WEIGHTS,
        doc='A dict of [weights](input-data.md#weights) by class, or `"balanced"` to give every '
        "class the same total",
        earlier=None,
    )

    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Sample the posterior, given X of shape (rows, columns) and labels y of shape (rows,).

        A row counts `sample_weight` times over. With that or `class_weight`, the probabilities
        are for a population that is mixed as the weights say.
        """
        checked(self)
        source = Source.of(X)
        labels = read_labels(y, source)
        weights = read_weights(sample_weight, source, allow_zero=True)
        weights = np.ones(len(labels)) if weights is None else weights
        present, positions = np.unique(labels, return_inverse=True)
        totals = np.bincount(positions, weights).astype(float)
        factors = self._class_weights(present.tolist(), totals)
        is_kept = totals * factors > 0
        classes, factors, weights = present[is_kept], factors[is_kept], weights * is_kept[positions]
        if len(labels) and len(classes) < 2:
            found = (
                f"only one class, {classes.tolist()[0]!r}"
                if len(classes)
                else "no class with any weight"
            )
            raise ValueError(f"y has {found}; at least two are needed")
        if len(classes) > _MAX_CLASSES:
            raise ValueError(
                f"y has {len(classes)} classes and the limit is {_MAX_CLASSES}; "
                "use MotrBartRegressor if it is a quantity"
            )
        target = Target(np.searchsorted(classes, labels).astype(float), weights=weights)
        if np.isin(weights, [0, 1]).all() and len(set(factors)) < 2:
            return self._fit_chains(source, target, classes, likelihood="probit")
        return self._fit_chains(
            source, target, classes, likelihood="logit", class_weights=factors.tolist()
        )

    def _class_weights(self, classes: list[Any], totals: Floats) -> Floats:
        if isinstance(self.class_weight, str):
            return np.asarray(1 / np.where(totals > 0, totals, 1))
        given = self.class_weight or {}
        # As in scikit-learn, a fold may lack a class; a key is a mistake only if a class lacks one.
        unknown = [label for label in given if label not in classes]
        if unknown and any(label not in given for label in classes):
            raise ValueError(
                f"class_weight has {some_of(unknown)}, but the classes are {some_of(classes)}"
            )
        return np.array([given.get(label, 1) for label in classes], dtype=float)
