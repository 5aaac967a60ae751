"""Other packages at their defaults, on one thread. Each predicts the test rows of a split."""

from typing import Any

import numpy as np
from common import Floats, cpu_timed
from scipy.stats import norm
from tables import Split

#: Distributions are compared through these quantiles.
LEVELS = (np.arange(200) + 0.5) / 200
_CATBOOST = {"thread_count": 1, "verbose": 0, "allow_writing_files": False, "random_seed": 0}


def _fit_and_predict(model: Any, X: Any, y: Any, X_test: Any) -> tuple[Floats, float]:
    """Means or probabilities, and the processor time of the fit."""
    seconds = cpu_timed(model.fit, X, y)[1]
    return getattr(model, "predict_proba", model.predict)(X_test), seconds


def catboost(split: Split, has_classes: bool) -> tuple[Floats, float]:
    from catboost import CatBoostClassifier, CatBoostRegressor

    kind, (X, X_test) = CatBoostClassifier if has_classes else CatBoostRegressor, split.with_text()
    return _fit_and_predict(kind(cat_features=split.text, **_CATBOOST), X, split.y, X_test)


def prepared_catboost(split: Split, has_classes: bool) -> tuple[Floats, float]:
    """Behind skrub's usual preparation of dates and text."""
    from catboost import CatBoostClassifier, CatBoostRegressor
    from sklearn.pipeline import make_pipeline
    from sklearn.preprocessing import FunctionTransformer
    from skrub import DatetimeEncoder, StringEncoder, TableVectorizer

    columns = TableVectorizer(
        datetime=DatetimeEncoder(add_weekday=True), high_cardinality=StringEncoder(random_state=0)
    )
    kind = CatBoostClassifier if has_classes else CatBoostRegressor
    model = make_pipeline(columns, FunctionTransformer(np.asarray), kind(**_CATBOOST))
    return _fit_and_predict(model, split.X.to_pandas(), split.y, split.X_test.to_pandas())


def lightgbm(split: Split, has_classes: bool) -> tuple[Floats, float]:
    from lightgbm import LGBMClassifier, LGBMRegressor

    kind, (X, X_test) = LGBMClassifier if has_classes else LGBMRegressor, split.with_categories()
    return _fit_and_predict(kind(n_jobs=1, verbose=-1, random_state=0), X, split.y, X_test)


def stochtree(split: Split, has_classes: bool) -> tuple[Floats, float]:
    """Regression and two classes only."""
    from stochtree import BARTModel, OutcomeModel

    (X, X_test), model, y = split.as_numbers(), BARTModel(), split.y
    options: dict[str, Any] = {"random_seed": 0, "num_threads": 1}
    if has_classes:
        y = np.unique(y, return_inverse=True)[1]
        options |= {
            "outcome_model": OutcomeModel("binary", "probit"),
            "sample_sigma2_global": False,
        }
    seconds = cpu_timed(model.sample, X, y.astype(float), general_params=options)[1]
    draws = model.predict(X_test, terms="y_hat")
    if not has_classes:
        return draws.mean(axis=1), seconds
    chance = norm.cdf(draws).mean(axis=1)
    return np.column_stack([1 - chance, chance]), seconds


def ngboost(split: Split) -> Floats:
    from ngboost import NGBRegressor

    X, X_test = split.as_numbers()
    fit = NGBRegressor(verbose=False, random_state=0).fit(X, split.y).pred_dist(X_test).params
    return norm.ppf(LEVELS, fit["loc"][:, None], fit["scale"][:, None])


def catboost_uncertainty(split: Split) -> Floats:
    from catboost import CatBoostRegressor

    X, X_test = split.with_text()
    model = CatBoostRegressor(
        loss_function="RMSEWithUncertainty", cat_features=split.text, **_CATBOOST
    )
    mean, variance = model.fit(X, split.y).predict(X_test).T
    return norm.ppf(LEVELS, mean[:, None], np.sqrt(variance)[:, None])


def quantile_forest(split: Split) -> Floats:
    from quantile_forest import RandomForestQuantileRegressor

    X, X_test = split.as_numbers()
    return (
        RandomForestQuantileRegressor(random_state=0).fit(X, split.y).predict(X_test, list(LEVELS))
    )
