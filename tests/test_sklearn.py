import pickle

import numpy as np
import pytest
from families import case
from motrbart import (
    MotrBartCausalRegressor,
    MotrBartCountRegressor,
    MotrBartOrdinalClassifier,
    MotrBartSurvival,
)
from sklearn import config_context
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks
from support import assert_same_draws, classifier, friedman, regressor

SMALL = {"n_chains": 1, "n_burn": 60, "n_draws": 30, "random_state": 0}


class RoundedCounts(MotrBartCountRegressor):
    """The checks give a regressor fractions, which are no counts."""

    def fit(self, X, y, exposure=None):
        is_fractional = y is not None and np.asarray(y).dtype.kind == "f"
        return super().fit(X, np.abs(np.asarray(y)).round() if is_fractional else y, exposure)


def expected_failures(model):
    if isinstance(model, MotrBartOrdinalClassifier):
        return {"check_classifiers_classes": "text labels have no order"}
    return {
        "check_sample_weight_equivalence_on_dense_data": (
            "weights are precisions, not counts of repeated rows, and a repeated row would also "
            "change the chain's random path"
        )
    }


@estimator_checks.parametrize_with_checks(
    [
        regressor(**SMALL),
        classifier(**SMALL),
        RoundedCounts(**SMALL),
        MotrBartOrdinalClassifier(**SMALL),
    ],
    expected_failed_checks=expected_failures,
)
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("kind", [MotrBartSurvival, MotrBartCausalRegressor])
@pytest.mark.parametrize(
    "check",
    [
        "check_no_attributes_set_in_init",
        "check_parameters_default_constructible",
        "check_get_params_invariance",
        "check_set_params",
        "check_estimator_repr",
        "check_estimator_cloneable",
        "check_valid_tag_types",
    ],
)
def test_checks_that_need_no_plain_y(kind, check):
    getattr(estimator_checks, check)(kind.__name__, kind())


def test_cross_validation_of_survival():
    model, X, y, _ = case("survival")
    assert cross_val_score(clone(model), X, y, cv=2).min() > 0.8


def test_pipeline_in_a_grid_search():
    grid = {"motrbartregressor__leaf": ["constant", "linear"]}
    search = GridSearchCV(make_pipeline(StandardScaler(), regressor()), grid, cv=3).fit(
        *friedman(300)
    )
    assert search.best_params_ == {"motrbartregressor__leaf": "linear"}


def test_pickle(fitted):
    model, X, _ = fitted
    copy = pickle.loads(pickle.dumps(model))
    assert copy.get_params() == model.get_params()
    assert_same_draws(copy, model, X)
    np.testing.assert_array_equal(copy.feature_importances_, model.feature_importances_)


@pytest.mark.parametrize("name", ["survival", "causal"])
def test_a_pipeline_scores_under_routing_and_weights_count(name):
    example = case(name, variance="constant")
    X = example.X.with_columns(**example.given)
    given = dict.fromkeys(example.given, "treatment")
    with config_context(enable_metadata_routing=True):
        if given:
            example.model.set_fit_request(treatment=True).set_score_request(treatment=True)
        pipeline = make_pipeline(example.model).fit(X, example.y, **given)
        score = pipeline.score(X, example.y, **given)
    assert score == example.model.score(X, example.y, **given, sample_weight=np.full(300, 2.0))
    half = example.model.score(X, example.y, **given, sample_weight=np.arange(300) < 150)
    assert half != score
    if name == "survival":
        assert half == pytest.approx(example.model.score(X[:150], example.y[:150]))
