import pickle

import numpy as np
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from support import assert_same_draws, classifier, friedman, regressor

SMALL = {"n_chains": 1, "n_burn": 60, "n_draws": 30}


def expected_failures(_):
    return {
        "check_sample_weight_equivalence_on_dense_data": (
            "weights are precisions, not counts of repeated rows, and a repeated row would also "
            "change the chain's random path"
        )
    }


@parametrize_with_checks(
    [regressor(**SMALL), classifier(**SMALL)], expected_failed_checks=expected_failures
)
def test_estimator_checks(estimator, check):
    check(estimator)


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
