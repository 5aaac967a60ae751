"""What the regressor and the classifier share."""

import json
import os
from collections.abc import Sequence
from typing import Any, Literal, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from . import _diagnostics, _memory, _trees
from ._chains import Task, run_chains
from ._fitted import Fitted, write_atomically
from ._input import Schema, Source
from ._parameters import RULES, core_settings, draw_seed, paper_parameters, plain_parameters
from ._predictor import Predictor
from ._runtime import Runtime
from ._types import Columns, Data, Floats

PARAMETERS_DOC = """

    Parameters
    ----------
    n_trees : trees in the sum.
    n_chains, n_burn, n_draws, thin : each chain discards `n_burn` sweeps and then keeps
        `n_draws`, one in every `thin`.
    leaf : "linear", or "constant" for plain BART.
    leaf_features : the columns with a slope in a leaf: the split columns of the "tree" or of the
        leaf's "ancestors", "all" numeric columns, or a list of names or positions.
    leaf_prior : whether the precisions of intercepts and slopes are "learned" or "fixed".
    split_prior : "dirichlet" learns which columns to split on; "uniform" does not.
    splits : "hard", or "soft" for a smooth function.
    extrapolation : "linear", or "clip" to hold regressors to their training range.
    alpha, beta : a node at depth d splits with probability alpha * (1 + d) ** -beta.
    min_samples_leaf : the fewest training rows in a leaf of a hard tree.
    max_bins : the most bins of a numeric column, up to 255.
    categorical_features : "from_dtype", or a list of further columns to treat as categories.
    tau_shape, tau_rate : the Gamma prior of the learned precisions.
    k : the shrinkage of constant leaves with a fixed prior.
    sigma_df, sigma_scale, sigma_quantile : the prior of the noise variance, in regression.
    split_concentration : the Dirichlet's concentration, or "learned".
    bandwidth, bandwidth_every : the prior mean of a soft tree's bandwidth, and the sweeps
        between its updates.
    move_probabilities : of grow, prune, change and swap.
    random_state : an int, a NumPy Generator or RandomState, or None; see `seed_`.
    n_jobs : threads. None is every usable core, or fewer inside a joblib worker.
    warm_start : whether a second fit with a larger `n_draws` continues the chains.
    progress : "auto" shows a bar in terminals and notebooks after a second; or a bool.
    """


class BaseMotrBart(BaseEstimator):
    # A fit ends by assigning this one attribute, so no failure leaves half a model.
    _fit: Fitted | None = None

    def __init__(
        self,
        *,
        n_trees: int = 10,
        n_chains: int = 4,
        n_burn: int = 1000,
        n_draws: int = 1000,
        thin: int = 1,
        leaf: Literal["linear", "constant"] = "linear",
        leaf_features: Literal["tree", "ancestors", "all"] | Columns = "tree",
        leaf_prior: Literal["learned", "fixed"] = "learned",
        split_prior: Literal["dirichlet", "uniform"] = "dirichlet",
        splits: Literal["hard", "soft"] = "hard",
        extrapolation: Literal["linear", "clip"] = "linear",
        alpha: float = 0.95,
        beta: float = 2.0,
        min_samples_leaf: int = 5,
        max_bins: int = 255,
        categorical_features: Literal["from_dtype"] | Columns = "from_dtype",
        tau_shape: float = 1.0,
        tau_rate: float = 0.1,
        k: float = 2.0,
        sigma_df: float = 3.0,
        sigma_scale: float | None = None,
        sigma_quantile: float = 0.9,
        split_concentration: Literal["learned"] | float = 0.5,
        bandwidth: float = 0.1,
        bandwidth_every: int = 10,
        move_probabilities: Sequence[float] = (0.25, 0.25, 0.25, 0.25),
        random_state: int | np.random.Generator | np.random.RandomState | None = None,
        n_jobs: int | None = None,
        warm_start: bool = False,
        progress: Literal["auto"] | bool = "auto",
    ) -> None:
        self.n_trees = n_trees
        self.n_chains = n_chains
        self.n_burn = n_burn
        self.n_draws = n_draws
        self.thin = thin
        self.leaf = leaf
        self.leaf_features = leaf_features
        self.leaf_prior = leaf_prior
        self.split_prior = split_prior
        self.splits = splits
        self.extrapolation = extrapolation
        self.alpha = alpha
        self.beta = beta
        self.min_samples_leaf = min_samples_leaf
        self.max_bins = max_bins
        self.categorical_features = categorical_features
        self.tau_shape = tau_shape
        self.tau_rate = tau_rate
        self.k = k
        self.sigma_df = sigma_df
        self.sigma_scale = sigma_scale
        self.sigma_quantile = sigma_quantile
        self.split_concentration = split_concentration
        self.bandwidth = bandwidth
        self.bandwidth_every = bandwidth_every
        self.move_probabilities = move_probabilities
        self.random_state = random_state
        self.n_jobs = n_jobs
        self.warm_start = warm_start
        self.progress = progress

    @classmethod
    def from_paper(cls, name: str, **overrides: Any) -> Self:
        """The settings of Prado, Moral and Parnell (2021): one chain of 1000 + 5000 sweeps.

        `name` is "motr", "motr_fixed", "bart_10" or "bart_200".
        """
        model = cls(**paper_parameters(name))
        model.set_params(**overrides)
        return model

    def _fit_chains(
        self,
        source: Source,
        target: NDArray[Any],
        weights: Floats | None = None,
        classes: NDArray[Any] | None = None,
    ) -> Self:
        p = plain_parameters(self.get_params())
        previous = self._fit if p["warm_start"] else None
        if previous:
            previous.check_continuation(p)

        rows: Any = range(source.shape[0])
        if weights is not None:
            if not weights.all():
                rows = np.flatnonzero(weights)
                source, target, weights = source.rows(rows), target[rows], weights[rows]
            if (weights == 1).all():
                weights = None
        categorical = p["categorical_features"]
        schema = Schema.learn(source, [] if categorical == "from_dtype" else categorical)
        task = Task(
            self._encode_training(source, schema, rows),
            [
                len(column.labels) if column.kind == "category" else None
                for column in schema.columns
            ],
            target,
            weights,
            json.dumps(core_settings(p, schema)),
            previous.seed if previous else draw_seed(p["random_state"]),
        )
        fingerprint = task.fingerprint()
        if previous and not (
            (previous.schema.columns, previous.fingerprint) == (schema.columns, fingerprint)
            and np.array_equal(np.asarray(previous.classes), np.asarray(classes))
        ):
            raise ValueError(
                "warm_start continues the same chains, but X, y or sample_weight differ from the "
                "data that they were fitted to; set warm_start=False to start again"
            )

        n_sweeps = p["n_chains"] * (p["n_burn"] + p["n_draws"] * p["thin"])
        with Runtime(p["n_jobs"], p["progress"], n_sweeps, "sweep") as runtime:
            runtime.report(0)
            posterior = run_chains(
                task, p["n_chains"], previous.posterior if previous else None, runtime
            )
        posterior.compute_digest(task.table, Runtime(p["n_jobs"]))
        self._fit = Fitted(posterior, schema, classes, task.seed, fingerprint, p)
        return self

    @staticmethod
    def _encode_training(source: Source, schema: Schema, rows: Any) -> Floats:
        positions = list(range(source.shape[1]))
        _memory.require(9 * len(rows) * len(positions), "reading X", "pass fewer rows or columns")
        return schema.encode(source, positions, {}, rows)

    @property
    def _fitted(self) -> Fitted:
        if self._fit is None:
            raise NotFittedError(f"this {type(self).__name__} is not fitted yet; call fit first")
        return self._fit

    @property
    def _predictor(self) -> Predictor:
        RULES["extrapolation"].check("extrapolation", self.extrapolation)
        clip = self.extrapolation == "clip"
        return Predictor(self._fitted, type(self).__name__, clip, self.n_jobs, self.progress)

    def __sklearn_is_fitted__(self) -> bool:
        return self._fit is not None

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags

    @property
    def n_features_in_(self) -> int:
        return len(self._fitted.schema.columns)

    @property
    def feature_names_in_(self) -> NDArray[np.object_]:
        """Only after a fit to a frame whose columns are named by strings."""
        if self._fitted.schema.labelled_by != "text":
            raise AttributeError("feature_names_in_ exists only after a fit to named columns")
        return np.array(self._fitted.schema.names, dtype=object)

    @property
    def seed_(self) -> int:
        """The `random_state` that repeats this fit."""
        return self._fitted.seed

    @property
    def feature_importances_(self) -> Floats:
        """Each column's share of the effects on the training rows; see `inspection.importance`."""
        return _diagnostics.shares(np.array(self._fitted.posterior.training_effects()))

    @property
    def trace_(self) -> pl.DataFrame:
        """One row per chain and kept draw."""
        return _diagnostics.trace(self._fitted.posterior)

    def summary(self) -> pl.DataFrame:
        """R-hat and effective sample sizes, and the acceptance rate of each move."""
        return _diagnostics.summary(self._fitted.posterior)

    def trees_frame(self, *, chain: int | None = None, draw: int | None = None) -> pl.DataFrame:
        """Every rule and leaf coefficient in the units of the data, or those of a chain or draw."""
        return _trees.frame(self._fitted, chain, draw)

    def to_arviz(self, X: Data = None, y: Data = None, *, sample_weight: Data = None) -> Any:
        """The draws for ArviZ: `InferenceData` under 0.23 and a `DataTree` under 1.x.

        `X` adds the mean function and posterior predictive draws, and `y` the pointwise
        log-likelihood that `az.loo` and `az.compare` need.
        """
        from ._arviz import convert

        return convert(self, X, y, sample_weight)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model for `motrbart.load`. A failure leaves an earlier file whole."""
        write_atomically(path, self._fitted.encode(plain_parameters(self.get_params())))
