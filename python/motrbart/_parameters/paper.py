"""The settings of Prado, Moral and Parnell (2021)."""

from typing import Any

from .._rules import one_of

_SHARED = {
    "n_chains": 1,
    "n_burn": 1000,
    "n_draws": 5000,
    "alpha": 0.95,
    "beta": 2.0,
    "extrapolation": "linear",
    "move_probabilities": (0.25, 0.25, 0.25, 0.25, 0.0),
    "sampler": "exact",
    "window": 1,
    "additive": False,
    "text_features": None,
    "trim_regressors": False,
    "family": "real",
    "variance": "constant",
    "errors": "normal",
}
_MOTR = {
    "n_trees": 10,
    "leaf": "linear",
    "leaf_features": "tree",
    "leaf_prior": "learned",
    "min_samples_leaf": 6,
    "tau_shape": 1.0,
    "tau_rate": 1.0,
    "split_concentration": 1.0,
}
_BART = {"leaf": "constant", "leaf_prior": "fixed", "split_prior": "uniform", "min_samples_leaf": 5}
_MODELS = {
    "motr": _MOTR,
    "motr_fixed": {**_MOTR, "leaf_prior": "fixed", "split_prior": "uniform"},
    "bart_10": {**_BART, "n_trees": 10},
    "bart_200": {**_BART, "n_trees": 200},
}


def paper_parameters(name: str) -> dict[str, Any]:
    one_of(*_MODELS).check("name", name)
    return _SHARED | _MODELS[name]
