"""Grouped data beside statsmodels' MixedLM, and beside GPBoost if it is installed."""

import importlib.util
import warnings
from typing import Any

import motrbart
import numpy as np
import pandas as pd
import polars as pl
from common import Floats, cpu_timed, each, friedman, rmse, show
from motrbart import inspection
from statsmodels.formula.api import mixedlm

N_TABLES, WEEKS = 5, 10
COLUMNS = ["week", "a", "b", "c", "d", "e"]
COVARIANCE = np.array([[1.0, 0.15], [0.15, 0.09]])


def table(is_linear: bool, n_groups: int, seed: int) -> tuple[pd.DataFrame, Floats, Floats]:
    """Two rows for each patient and week, with y and its mean. The column c is a patient's own."""
    rng, n_rows = np.random.default_rng(seed), 2 * n_groups * WEEKS
    patient, week = np.arange(n_rows) // WEEKS % n_groups, np.arange(n_rows) % WEEKS
    x = friedman(n_rows, 5, seed)[0]
    x[:, 2] = rng.random(n_groups)[patient]
    curve = 5 * np.sin(np.pi * x[:, 0] * x[:, 1]) + 10 * (x[:, 2] - 0.5) ** 2 + 5 * x[:, 3]
    effects = rng.multivariate_normal([0, 0], COVARIANCE, n_groups)[patient]
    truth = (
        (x @ [3, 2, 2, 5, 0] if is_linear else curve) + effects[:, 0] + (0.5 + effects[:, 1]) * week
    )
    X = pd.DataFrame(np.column_stack([week, x]), columns=COLUMNS).assign(patient=patient)
    return X, truth + rng.normal(size=n_rows), truth


def gpboost(X: pd.DataFrame, y: Floats, X_test: pd.DataFrame) -> Floats:
    """With the number of rounds that its own cross-validation picks."""
    import gpboost as gpb

    def effects() -> Any:
        return gpb.GPModel(
            group_data=X["patient"], group_rand_coef_data=X["week"], ind_effect_group_rand_coef=[1]
        )

    options = {"learning_rate": 0.05, "max_depth": 4, "verbose": -1, "num_threads": 1}
    data = gpb.Dataset(X[COLUMNS], y, free_raw_data=False)
    scores = gpb.cv(
        options, data, gp_model=effects(), num_boost_round=400, nfold=3, early_stopping_rounds=10
    )
    booster = gpb.train(
        options, data, gp_model=effects(), num_boost_round=len(next(iter(scores.values())))
    )
    given = {"group_data_pred": X_test["patient"], "group_rand_coef_data_pred": X_test["week"]}
    return booster.predict(X_test[COLUMNS], **given)["response_mean"]


def compare(is_linear: bool, n_groups: int, seed: int) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    X, y, truth = table(is_linear, n_groups, seed)
    half = len(y) // 2
    X, X_test, y, truth = X[:half], X[half:], y[:half], truth[half:]
    plain = motrbart.MotrBartRegressor(
        random_state=seed, n_jobs=1, categorical_features=["patient"]
    )
    without = cpu_timed(plain.fit, X, y)[1]
    plain.set_params(groups="patient", group_slopes={"patient": ["week"]})
    model, seconds = cpu_timed(plain.fit, X, y)
    ours = inspection.variance_components(model).filter(quantity="sd")["mean"].to_numpy()
    peer = mixedlm(
        "y ~ " + " + ".join(COLUMNS), X.assign(y=y), groups="patient", re_formula="~week"
    ).fit()
    effects = np.array([peer.random_effects[patient] for patient in X_test["patient"]])
    linear = peer.predict(X_test) + effects[:, 0] + effects[:, 1] * X_test["week"]
    ratios, error = (
        ours / np.sqrt([*np.diag(peer.cov_re), peer.scale]),
        rmse(model.predict(X_test), truth),
    )
    has_gpboost = not is_linear and importlib.util.find_spec("gpboost")
    return {
        "data": "linear" if is_linear else "nonlinear",
        "rows": half,
        **dict(zip(["intercept's sd", "slope's sd", "noise's sd"], ratios, strict=True)),
        "furthest sd": np.abs(ratios - 1).max(),
        "error": error / rmse(linear, truth),
        "error over GPBoost's": error / rmse(gpboost(X, y, X_test), truth) if has_gpboost else None,
        "time over ours without groups": seconds / without,
    }


def main() -> None:
    cases = [
        (of, size, seed) for of in (True, False) for size in (100, 1000) for seed in range(N_TABLES)
    ]
    results = pl.DataFrame(each(compare, cases, 1), infer_schema_length=None)
    means = results.group_by("data", "rows", maintain_order=True).agg(
        pl.exclude("furthest sd").mean(), pl.max("furthest sd")
    )
    show("Over MixedLM's, unless named otherwise", means)


if __name__ == "__main__":
    main()
