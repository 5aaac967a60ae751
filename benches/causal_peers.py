"""Other causal forests at their defaults, on one thread. Each gives the rows' effects."""

from typing import Any

from causal_data import Study
from common import Floats


def fit_stochtree(study: Study, **options: Any) -> Any:
    from stochtree import BCFModel

    model, general = BCFModel(), {"random_seed": 0, "num_threads": 1}
    model.sample(study.as_numbers(), study.treatment, study.y, general_params=general, **options)
    return model


def stochtree(study: Study) -> Floats:
    return fit_stochtree(study).tau_hat_train.mean(axis=1)


def econml(study: Study) -> Floats:
    from econml.dml import CausalForestDML

    X, model = (
        study.as_numbers(),
        CausalForestDML(discrete_treatment=True, random_state=0, n_jobs=1),
    )
    return model.fit(study.y, study.treatment, X=X).effect(X)
