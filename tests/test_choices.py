"""What the user sets is what runs, and what is chosen for them is shown."""

import motrbart
import numpy as np
import polars as pl
import pytest
from motrbart import MotrBartCausalRegressor, MotrBartRegressor
from support import QUICK, regressor

rng = np.random.default_rng(0)
X, noise, z = rng.normal(size=(600, 3)), rng.normal(size=600), rng.integers(2, size=600)
SKEWED = np.exp(1.3 * noise)


def chosen(model):
    return dict(model.choices_.select("choice", "value").rows())


def test_a_leaf_size_is_raised_only_from_its_default():
    assert int(chosen(regressor(family="real").fit(X, SKEWED))["min_samples_leaf"]) > 20
    small, large = (
        regressor(family="real", min_samples_leaf=size).fit(X, SKEWED) for size in (1, 20)
    )
    assert "min_samples_leaf" not in chosen(small)
    assert not small.trace_.equals(large.trace_)


def test_the_arms_are_learned_apart_only_with_the_default_trees():
    y = np.where(z, 4 * np.sin(2 * X[:, 0]) * X[:, 2], 4 * np.abs(X[:, 1])) + noise / 4
    model = MotrBartCausalRegressor(**QUICK | {"n_trees": 7}, n_effect_trees=3, additive=False).fit(
        X, y, z
    )
    assert "arms" not in chosen(model)
    assert model.trees_frame(draw=0)["tree"].n_unique() == 6
    assert model.trace_["leaves"].min() >= 7


@pytest.mark.parametrize(
    "option",
    [{"alpha": 1e-300}, {"tau_shape": 1e6, "tau_rate": 1e-3, "leaf_prior": "learned"}],
    ids=str,
)
def test_the_effects_forests_follow_the_priors(option):
    model = MotrBartCausalRegressor(**QUICK, additive=False, **option)
    assert model.fit(X, 3 * z * X[:, 0] + noise, z).effect(X).std() < 0.05


def test_the_summary_and_the_notebook_show_every_choice():
    model = regressor().fit(X, SKEWED * np.exp(X[:, 0]))
    assert {"sampler", "family", "power", "variance", "errors"} <= chosen(model).keys()
    listed = model.summary().filter(pl.col("mean").is_null())["quantity"].to_list()
    assert listed[: len(model.choices_)] == [
        "choice[{}] = {}: {}".format(*row) for row in model.choices_.rows()
    ]
    for html in [model._repr_html_(), model._repr_mimebundle_()["text/html"]]:
        assert "it evens out the errors" in html
    assert "likeliest" not in MotrBartRegressor()._repr_html_()


def test_a_saved_model_keeps_its_choices_and_its_version(tmp_path):
    model = regressor().fit(X, SKEWED)
    model.save(tmp_path / "model")
    loaded = motrbart.load(tmp_path / "model")
    assert loaded.choices_.equals(model.choices_)
    assert loaded.version_ == motrbart.__version__ == "0.4.0"
