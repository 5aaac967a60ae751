"""A program written against the release with six estimators. It may only gain lines."""

import json
from pathlib import Path

import numpy as np
import pytest
from families import FAMILIES, fitted_case
from fixtures.interface import interface

RELEASED = json.loads((Path(__file__).parent / "fixtures/v2/interface.json").read_text())


def test_every_name_and_argument_is_still_offered():
    current = interface()
    assert RELEASED.keys() <= current.keys()
    for name, released in RELEASED.items():
        if released is None:
            continue
        now = {argument: (kind, optional) for argument, kind, optional in current[name]}
        for position, (argument, kind, optional) in enumerate(released):
            if kind == "POSITIONAL_OR_KEYWORD":
                assert current[name][position][:2] == [argument, kind], name
            if kind != "VAR_KEYWORD":
                assert now[argument][1] or not optional, (name, argument)
        required = {argument for argument, (_, optional) in now.items() if not optional}
        assert required <= {argument for argument, *_ in released}, name


@pytest.mark.parametrize("name", FAMILIES)
def test_what_fit_takes_by_row_is_taken_by_the_answers(name):
    example = fitted_case(name)
    model, (X, y, given) = example.model, example.head(5)
    assert model.log_density(X, y, **given).shape == (5,)
    assert model.sample(X, size=3, random_state=0, **given).shape == (5, 3)
    assert model.predict_draws(X, latent=True, **given).shape[:3] == (2, 40, 5)
    assert len(model.predict_interval(X, level=0.8, **given)) == len(model.loo(X, y, **given)) == 5
    assert model.to_arviz(X, y, **given).log_likelihood["y"].shape == (2, 40, 5)
    if hasattr(model, "predict_cdf") and name != "survival":
        assert model.predict_cdf(X, y, **given).shape == model.crps(X, y, **given).shape == (5,)
        assert model.predict_quantiles(X, [0.2, 0.7], **given).shape == (5, 2)


def test_effects():
    model, X, *_ = fitted_case("causal")
    draws = model.effect_draws(X[:5], propensity=None)
    np.testing.assert_allclose(model.effect(X[:5]), draws.mean(axis=(0, 1)))
    np.testing.assert_allclose(model.ate_draws(X[:5]), draws.mean(axis=2))
    assert model.effect_interval(X[:5], 0.8).shape == (5, 2)
    assert model.ate_interval(X, 0.95)[0] < model.ate(X) < model.ate_interval(X, 0.95)[1]
    assert model.predict(X[:5], True).shape == model.predict_propensity(X[:5]).shape == (5,)
    assert (model.variance_, model.errors_, model.power_) == ("trees", "normal", None)
    assert model.distrusted_rows_.shape == (0,)


def test_survival_counts_and_ranks():
    model, X, y, _ = fitted_case("survival")
    assert model.predict_survival_interval(X[:5], times=[1, 2], level=0.8).shape == (5, 2, 2)
    assert model.predict_survival(X[:5], [1, 2]).shape == (5, 2)
    assert (model.restricted_mean(X[:5], horizon=3) < 3).all()
    assert model.score(X, y) > 0.7
    model, X, y, given = fitted_case("counts")
    np.testing.assert_allclose(model.predict(X, 2.0), 2 * model.predict(X, exposure=1.0))
    assert model.score(X, y, **given) > 0.3
    assert model.dispersion_.shape == (2, 40)
    assert fitted_case("ordinal").model.thresholds_.shape == (2, 40, 3)
