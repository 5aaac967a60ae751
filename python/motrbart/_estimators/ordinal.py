"""Classification into ordered classes."""

from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._core import Query
from .._dask import by_partition
from .._diagnostics.misfit import Misfit
from .._diagnostics.summary import by_draw, family_parameters
from .._fitted import Choices
from .._fitting.family import Family
from .._input import Source, read_class_positions
from .._input.calls import gathers
from .._input.messages import some_of, warn
from .._input.ranks import read_order
from .._parameters.values import checked
from .._types import Columns, Data, Directions, Floats, GroupSlopes, Interactions, Seed, Target
from .answers import Classes, Ordered, read_levels
from .docstrings import with_parameters


class _Ordered(Family):
    def advise(self, found: Misfit, choices: Choices) -> str:
        return (
            "The classes do not follow one latent with shared thresholds (proportional odds); "
            "MotrBartClassifier does not assume that"
        )


@with_parameters
class MotrBartOrdinalClassifier(Classes, Ordered):
    """Ordered classes, such as ratings: one sum of trees, cut by learned thresholds.

    Examples
    --------
    >>> from sklearn.datasets import load_diabetes
    >>> X, progression = load_diabetes(return_X_y=True)
    >>> y = np.digitize(progression, [100, 200])
    >>> model = motrbart.MotrBartOrdinalClassifier(random_state=0).fit(X, y)
    """

    _family = _Ordered()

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
        order: Sequence[Any] | None = None,
        n_trees: int = 40,
        n_burn: int = 600,
        n_draws: int = 1000,
        window: int | Literal["auto"] = "auto",
        thin: int = 1,
        leaf: Literal["linear", "constant"] = "linear",
        leaf_features: Literal["tree", "ancestors", "all"] | Columns = "tree",
        leaf_prior: Literal["joined", "adaptive", "learned", "fixed"] = "adaptive",
        additive: bool = True,
        trim_regressors: bool = True,
        extrapolation: Literal["bounded", "linear", "clip"] = "bounded",
        alpha: float = 0.95,
        beta: float = 1.25,
        min_samples_leaf: int = 5,
        max_bins: int = 255,
        split_prior: Literal["dirichlet", "uniform"] = "dirichlet",
        split_concentration: Literal["learned"] | float = "learned",
        tau_shape: float = 1.0,
        tau_rate: float = 0.01,
        k: float = 2.0,
        bandwidth: float = 0.1,
        bandwidth_every: int = 10,
        move_probabilities: Sequence[float] = (0.25, 0.25, 0.2, 0.05, 0.25),
        n_jobs: int | None = None,
        warm_start: bool = False,
        progress: Literal["auto"] | bool = "auto",
    ) -> None:
        self._store_parameters(locals())

    @gathers
    def fit(self, X: Data, y: Data) -> Self:
        """Sample the posterior.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array or a frame, with its categories, dates and missing values as they are.
        y : array of shape (rows,)
            Labels of at most 200 classes. Unless `order` is set, they must be numbers or of an
            ordered categorical type.

        Returns
        -------
        self
            The fitted estimator.

        Examples
        --------
        >>> model.fit(X, y).classes_
        array([0, 1, 2])
        """
        source = Source.of(X)
        classes = read_order(y, source, checked(self)["order"])
        if classes.tolist() != sorted(classes.tolist()):
            warn(
                "classes_ runs from the lowest class to the highest "
                f"({some_of(classes.tolist())}), which is not sorted order. scikit-learn's "
                "scorers of probabilities, such as roc_auc_ovr and neg_log_loss, assume sorted "
                "classes and would be wrong; to use them, code y as the numbers 0, 1, 2 and so on"
            )
        target = Target(read_class_positions(y, source, classes))
        return self._fit_chains(source, target, Choices("ordinal"), classes)

    @by_partition()
    def predict_quantiles(self, X: Data, q: ArrayLike) -> NDArray[Any]:
        """The classes at some quantiles of the predictive distribution.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.
        q : float or array of shape (levels,)
            The levels, strictly between 0 and 1.

        Returns
        -------
        ndarray of shape (rows, levels)
            Labels; or of shape (rows,) for a single `q`.

        Examples
        --------
        >>> model.predict_quantiles(X[:3], [0.1, 0.9]).shape
        (3, 2)
        """
        positions = self._ask(Query.noisy_quantiles(read_levels(q)), X)
        return self._to_labels(positions.reshape(len(positions), *np.shape(q)))

    @property
    def thresholds_(self) -> Floats:
        """Draws of the latent's cuts between classes, of shape (chains, draws, classes − 1)."""
        traced = by_draw(self._fitted)
        return np.stack([traced[name] for name in family_parameters(self._fitted.posterior)], -1)
