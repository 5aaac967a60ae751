"""The integrated Brier score and concordance on the tables of survival times."""

from functools import partial
from typing import Any

import motrbart
import numpy as np
import polars as pl
import tasks
from common import Floats, cpu_timed
from sksurv.ensemble import GradientBoostingSurvivalAnalysis, RandomSurvivalForest
from sksurv.linear_model import CoxPHSurvivalAnalysis
from sksurv.metrics import concordance_index_censored, integrated_brier_score
from sksurv.util import Surv
from tables import Split


def records(y: pl.DataFrame) -> Any:
    return Surv.from_arrays(y["event"].to_numpy() > 0, y["time"].to_numpy())


def grid(split: Split) -> Floats:
    """From the 10% to the 90% quantile of the test times."""
    return np.linspace(*np.quantile(split.y_test["time"].to_numpy(), [0.1, 0.9]), 50)


def scores(curves: Floats, risks: Floats, split: Split) -> tasks.Scores:
    everyone, test = records(pl.concat([split.y, split.y_test])), records(split.y_test)
    return {
        "integrated Brier score": integrated_brier_score(everyone, test, curves, grid(split)),
        "concordance": concordance_index_censored(test["event"], test["time"], risks)[0],
    }


def ours(split: Split, parameters: dict[str, Any]) -> tuple[tasks.Scores, float]:
    model, seconds = cpu_timed(motrbart.MotrBartSurvival(**parameters).fit, split.X, split.y)
    curves = model.predict_survival(split.X_test, grid(split))
    return scores(curves, -model.predict(split.X_test), split), seconds


def peer(model: Any, split: Split) -> tasks.Scores:
    X, X_test = split.as_numbers()
    model.fit(X, records(split.y))
    steps = np.searchsorted(model.unique_times_, grid(split), "right")
    curves = np.insert(model.predict_survival_function(X_test, return_array=True), 0, 1.0, axis=1)
    return scores(curves[:, steps], model.predict(X_test), split)


PEERS = {
    # One-hot columns are collinear, and need a trace of ridge.
    "cox": CoxPHSurvivalAnalysis(alpha=1e-2),
    "survival_forest": RandomSurvivalForest(random_state=0),
    "boosted_cox": GradientBoostingSurvivalAnalysis(random_state=0),
}

if __name__ == "__main__":
    tasks.run(
        __doc__, "survival", ours, {name: partial(peer, model) for name, model in PEERS.items()}
    )
