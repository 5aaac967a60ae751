"""Classification into unordered classes."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, Self

import numpy as np
import polars as pl

from .._dask import fits_partitions
from .._fitted import Choices
from .._input import Source, read_labels, read_weights
from .._input.messages import some_of
from .._input.target import refuse_no_weight
from .._parameters.values import checked
from .._types import (
    Columns,
    Data,
    Directions,
    Floats,
    Given,
    GroupSlopes,
    Interactions,
    Seed,
    Target,
)
from .answers import Classes
from .docstrings import extends, with_parameters

#: More than this is almost surely a continuous response.
_MAX_CLASSES = 1000


@with_parameters
class MotrBartClassifier(Classes):
    """Classification by sums of trees with linear models in their leaves.

    Examples
    --------
    >>> from sklearn.datasets import load_wine
    >>> X, y = load_wine(return_X_y=True)
    >>> model = motrbart.MotrBartClassifier(random_state=0).fit(X, y)
    """

    class_weight: Any

    # Classes more often turn on several conditions at once: deeper trees, with fewer slopes.
    def __init__(
        self,
        *,
        random_state: Seed = None,
        effort: Literal["low", "normal", "high"] = "normal",
        monotonic_cst: Directions = None,
        interaction_cst: Interactions = None,
        categorical_features: Literal["from_dtype"] | Columns | None = "from_dtype",
        text_features: Literal["auto"] | Columns | None = "auto",
        groups: str | int | Columns | None = None,
        group_slopes: GroupSlopes = None,
        time: str | int | None = None,
        sampler: Literal["auto", "exact", "regrow"] = "auto",
        n_chains: int = 4,
        splits: Literal["hard", "soft"] = "hard",
        class_weight: Literal["balanced"] | Mapping[Any, float] | None = None,
        n_trees: int = 32,
        n_burn: int = 600,
        n_draws: int = 1000,
        window: int | Literal["auto"] = "auto",
        thin: int = 1,
        leaf: Literal["linear", "constant"] = "linear",
        leaf_features: Literal["tree", "ancestors", "all"] | Columns = "ancestors",
        leaf_prior: Literal["joined", "adaptive", "learned", "fixed"] = "adaptive",
        additive: bool = True,
        trim_regressors: bool = True,
        extrapolation: Literal["bounded", "linear", "clip"] = "bounded",
        alpha: float = 0.95,
        beta: float = 0.75,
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

    @fits_partitions
    def fit(self, X: Data, y: Data, sample_weight: Data = None) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array or a frame, with its categories, dates and missing values as they are.
        y : array of shape (rows,)
            Labels, which may be text, booleans or whole numbers.
        sample_weight : array of shape (rows,), optional
            How much each row counts. The probabilities are then for a population that is mixed as
            the weights say. Only their ratios matter.

        Returns
        -------
        self
            The fitted estimator.

        Examples
        --------
        >>> model.fit(X, y).classes_
        array([0, 1, 2])
        """
        source, given = self._read_for_fit(X, y, sample_weight)
        refuse_no_weight(given.weights)
        labels = np.asarray(given.values)
        weights = np.ones(len(labels)) if given.weights is None else given.weights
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
        is_even = np.isin(weights, [0, weights.max(initial=0)]).all() and len(set(factors)) < 2
        known = Choices("probit") if is_even else Choices("logit", class_weights=factors.tolist())
        if np.isin(weights, [0, 1]).all():
            return self._fit_chains(source, target, known, classes)
        # Kish's effective number of rows is all the evidence that weighted rows can hold.
        shares = weights / weights.max()
        scale = float(shares.sum() / np.square(shares).sum() / weights.max())
        reason = "the weights then add up to the effective number of rows"
        known = known.because("sample_weight", f"times {scale:.3g}", reason, weight_scale=scale)
        return self._fit_chains(source, target, known, classes)

    @extends(Classes.evaluate)
    def evaluate(
        self, X: Data, y: Data, by: Data = None, *, sample_weight: Data = None
    ) -> pl.DataFrame:
        return super().evaluate(Given(X, sample_weight=sample_weight), y, by)

    def _read_for_fit(self, X: Data, y: Data, sample_weight: Data) -> tuple[Source, Target]:
        """The values are the labels."""
        checked(self)
        source = Source.of(X)
        labels = read_labels(y, source)
        return source, Target(labels, weights=read_weights(sample_weight, source, allow_zero=True))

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
