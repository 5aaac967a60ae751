"""Hands the draws to ArviZ."""

from typing import Any

import numpy as np

from . import _memory
from ._classifier import MotrBartClassifier
from ._input import Source, read_class_positions, read_values, read_weights
from ._regressor import MotrBartRegressor
from ._types import Data

Groups = dict[str, dict[str, Any]]


def convert(model: Any, X: Data, y: Data, sample_weight: Data) -> Any:
    try:
        import arviz as az
    except ImportError as error:
        raise ImportError("to_arviz needs ArviZ: install motrbart's 'arviz' extra") from error
    if X is None and not (y is None and sample_weight is None):
        raise ValueError("y and sample_weight need the X that they belong to")

    posterior = model._fitted.posterior
    traced = {name: flat.reshape(posterior.shape[:2]) for name, flat in posterior.trace().items()}
    parameters = ["sigma", "tau_0", "tau_1"] if posterior.is_regression else ["tau_0", "tau_1"]
    groups: Groups = {
        "posterior": {name: traced[name] for name in parameters},
        "sample_stats": {
            "total_log_likelihood": traced["log_likelihood"],
            **{name: traced[name].astype(int) for name in ["leaves", "coefficients"]},
        },
    }
    coords = {} if posterior.is_regression else {"class": model.classes_}
    if X is not None:
        source = Source.of(X)
        n_values = source.shape[0] * np.prod(posterior.shape[:3], dtype=float)
        _memory.require(48 * n_values, "to_arviz", "pass fewer rows")
        add_rows = _add_regression if posterior.is_regression else _add_classification
        add_rows(groups, model, source.data, y, sample_weight, np.random.default_rng(model.seed_))

    dims = {"y": ["row"], "mu": ["row"], "probability": ["row", "class"]}
    if az.__version__.startswith("0."):
        return az.from_dict(**groups, coords=coords, dims=dims)
    return az.from_dict(groups, coords=coords, dims=dims)


def _add_regression(
    groups: Groups, model: MotrBartRegressor, X: Data, y: Data, sample_weight: Data, rng: Any
) -> None:
    mean = groups["posterior"]["mu"] = model.predict_draws(X)
    weights = read_weights(sample_weight, len(X), allow_zero=False)
    sigma = model.sigma_[..., None] / np.sqrt(1 if weights is None else weights)
    groups["posterior_predictive"] = {"y": rng.normal(mean, sigma)}
    if y is not None:
        observed = read_values(y, len(X))
        groups["observed_data"] = {"y": observed}
        squares = ((observed - mean) / sigma) ** 2
        groups["log_likelihood"] = {"y": -0.5 * (squares + np.log(2 * np.pi)) - np.log(sigma)}


def _add_classification(
    groups: Groups, model: MotrBartClassifier, X: Data, y: Data, sample_weight: Data, rng: Any
) -> None:
    """Observed and predicted classes are given as positions in `classes_`."""
    if sample_weight is not None:
        raise ValueError("sample_weight is for regression only")
    probabilities = groups["posterior"]["probability"] = model.predict_draws(X)
    uniform = rng.random((*probabilities.shape[:3], 1))
    groups["posterior_predictive"] = {"y": (probabilities.cumsum(-1)[..., :-1] < uniform).sum(-1)}
    if y is not None:
        observed = read_class_positions(y, len(X), model.classes_)
        groups["observed_data"] = {"y": observed}
        chosen = probabilities[:, :, np.arange(len(X)), observed]
        groups["log_likelihood"] = {"y": np.log(np.maximum(chosen, 1e-300))}
