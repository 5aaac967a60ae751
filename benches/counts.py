"""Poisson deviance and log score on the tables of counts."""

from dataclasses import replace
from typing import Any

import motrbart
import numpy as np
import tasks
from common import Floats, cpu_timed
from scipy.linalg import qr
from scipy.stats import nbinom
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import mean_poisson_deviance
from tables import Split


def exposures(split: Split) -> tuple[Split, Floats, Floats]:
    """The split without that column, and its training and test values."""
    if "exposure" not in split.X.columns:
        return split, np.ones(split.X.height), np.ones(split.X_test.height)
    rest = replace(split, X=split.X.drop("exposure"), X_test=split.X_test.drop("exposure"))
    return rest, split.X["exposure"].to_numpy(), split.X_test["exposure"].to_numpy()


def ours(split: Split, parameters: dict[str, Any]) -> tuple[tasks.Scores, float]:
    s, exposure, new = exposures(split)
    model, seconds = cpu_timed(
        motrbart.MotrBartCountRegressor(**parameters).fit, s.X, s.y, exposure
    )
    return {
        "deviance": mean_poisson_deviance(s.y_test, model.predict(s.X_test, new)),
        "log score": -model.log_density(s.X_test, s.y_test, exposure=new).mean(),
    }, seconds


def boosting(split: Split) -> tasks.Scores:
    s, exposure, new = exposures(split)
    X, X_test = s.with_categories()
    model = HistGradientBoostingRegressor(loss="poisson", random_state=0).fit(
        X, s.y / exposure, exposure
    )
    return {"deviance": mean_poisson_deviance(s.y_test, new * model.predict(X_test))}


def glm(split: Split) -> tasks.Scores:
    from statsmodels.api import NegativeBinomial

    s, exposure, new = exposures(split)
    X, X_test = (np.column_stack([np.ones(len(X)), X]) for X in s.as_numbers())
    _, triangle, order = qr(X, mode="economic", pivoting=True)
    independent = order[np.abs(np.diag(triangle)) > 1e-6]
    fit = NegativeBinomial(s.y, X[:, independent], exposure=exposure).fit(maxiter=1000, disp=0)
    means, size = fit.predict(X_test[:, independent], exposure=new), 1 / max(fit.params[-1], 1e-8)
    return {
        "deviance": mean_poisson_deviance(s.y_test, means),
        "log score": -nbinom.logpmf(s.y_test, size, size / (size + means)).mean(),
    }


if __name__ == "__main__":
    tasks.run(__doc__, "count", ours, {"poisson_boosting": boosting, "negative_binomial_glm": glm})
