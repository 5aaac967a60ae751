"""Parameters as scikit-learn handles them, and the paper's settings."""

import inspect

import motrbart
import numpy as np
import pytest
from motrbart import MotrBartClassifier, MotrBartRegressor
from scipy.stats import norm
from sklearn.base import clone
from support import friedman, mixed

EVERY_PARAMETER = {
    "n_trees": 4, "n_chains": 2, "n_burn": 20, "n_draws": 10, "thin": 2, "leaf": "linear",
    "leaf_features": "ancestors", "leaf_prior": "learned", "split_prior": "dirichlet",
    "splits": "soft", "extrapolation": "clip", "alpha": 0.9, "beta": 1.5, "min_samples_leaf": 3,
    "max_bins": 50, "categorical_features": ["town"], "tau_shape": 2.0, "tau_rate": 1.0, "k": 3.0,
    "sigma_df": 4.0, "sigma_scale": 0.2, "sigma_quantile": 0.8, "split_concentration": "learned",
    "bandwidth": 0.2, "bandwidth_every": 5, "move_probabilities": (0.3, 0.3, 0.2, 0.2, 0.0),
    "random_state": 1, "n_jobs": 1, "warm_start": False, "progress": False,
}  # fmt: skip
X, y = mixed()


@pytest.mark.parametrize("kind", [MotrBartRegressor, MotrBartClassifier])
def test_every_parameter_is_taken(kind):
    assert EVERY_PARAMETER.keys() <= inspect.signature(kind).parameters.keys()
    model = clone(kind(**EVERY_PARAMETER)).fit(X, y > 4)
    assert model.get_params().items() >= EVERY_PARAMETER.items()
    assert isinstance(kind().n_trees, int)
    assert isinstance(motrbart.__version__, str)


def test_a_subclass_can_name_its_own_parameters():
    class Small(MotrBartRegressor):
        def __init__(self, **parameters):
            super().__init__(**parameters)

        def get_params(self, deep=True):
            return {name: getattr(self, name) for name in EVERY_PARAMETER}

    assert Small(**EVERY_PARAMETER).fit(X, y).predict(X).shape == (300,)


@pytest.mark.parametrize("name", ["motr", "motr_fixed", "bart_10", "bart_200"])
def test_from_paper_is_the_papers_model(name):
    rows, response = friedman(100)
    model = MotrBartRegressor.from_paper(name, n_burn=50, n_draws=20).fit(rows, response)
    assert model.extrapolation == "linear"
    assert model.trees_frame()["tree"].n_unique() == (200 if name == "bart_200" else 10)
    expected = norm.logpdf(response, model.predict_draws(rows), model.sigma_[..., None]).sum(-1)
    np.testing.assert_allclose(model.trace_["log_likelihood"], expected[0], atol=0.02)
