"""The ranked probability score on the tables of ordered classes."""

from typing import Any

import motrbart
import numpy as np
import peers
import tasks
from common import Floats, cpu_timed
from scipy.linalg import qr
from tables import Split


def scores(probabilities: Floats, split: Split) -> tasks.Scores:
    """`probabilities` are of the classes in training."""
    ranks = np.arange(max(split.y.max(), split.y_test.max()))
    at_most = probabilities @ (np.unique(split.y)[:, None] <= ranks)
    return {"RPS": ((at_most - (split.y_test[:, None] <= ranks)) ** 2).sum(axis=1).mean()}


def ours(split: Split, parameters: dict[str, Any]) -> tuple[tasks.Scores, float]:
    model, seconds = cpu_timed(
        motrbart.MotrBartOrdinalClassifier(**parameters).fit, split.X, split.y
    )
    return scores(model.predict_proba(split.X_test), split), seconds


def our_multiclass(split: Split) -> tasks.Scores:
    model = motrbart.MotrBartClassifier(**tasks.ONE_THREAD).fit(split.X, split.y)
    return scores(model.predict_proba(split.X_test), split)


def catboost(split: Split) -> tasks.Scores:
    return scores(peers.catboost(split, has_classes=True)[0], split)


def ordered_logit(split: Split) -> tasks.Scores:
    from statsmodels.miscmodels.ordinal_model import OrderedModel

    X, X_test = split.as_numbers()
    _, triangle, order = qr(X - X.mean(axis=0), mode="economic", pivoting=True)
    independent = order[np.abs(np.diag(triangle)) > 1e-6]
    fit = OrderedModel(split.y, X[:, independent], distr="logit").fit(
        method="bfgs", maxiter=500, disp=0, skip_hessian=True
    )
    return scores(fit.model.predict(fit.params, X_test[:, independent]), split)


if __name__ == "__main__":
    others = [ordered_logit, catboost, our_multiclass]
    tasks.run(__doc__, "ordinal", ours, {peer.__name__: peer for peer in others})
