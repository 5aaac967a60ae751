"""The expected treatment given X, from models that never saw the row in question."""

from dataclasses import replace

import numpy as np

from .._core import Part, Posterior, Query
from .._fitted import Choices, Rows, answer
from .._input.messages import warn
from .._sampling import Runtime
from .._types import Floats, Target
from .classifier import MotrBartClassifier
from .declare import checked
from .training import Training

_N_FOLDS = 5
_RUN = {
    "n_trees": 20,
    "beta": 2.0,
    "leaf_features": "tree",
    "n_burn": 200,
    "n_draws": 40,
    "thin": 5,
    "min_samples_leaf": 10,
}
#: An arm is out of a row's reach below this chance, or below a fifth of the arm's overall share.
_RARE = 0.05


def oriented(propensity: Floats, choices: Choices) -> Floats:
    """Between the user's terms and the table's, which do not depend on how the arms are coded."""
    if choices.arms is None:
        return propensity if choices.unit > 0 else -propensity
    # Rounded, so that p and 1 − (1 − p) give the same bits.
    return np.round(propensity if choices.unit > 0 else 1 - propensity, 9)


def _folds(treatment: Floats) -> Floats:
    """Each takes its share of each arm, or of each range of doses."""
    return np.asarray(np.argsort(np.argsort(treatment, kind="stable")) % _N_FOLDS)


def _mean(helper: Posterior, table: Floats, n_jobs: int | None) -> Floats:
    return answer(helper, Rows(table), Query.mean(Part.Response), Runtime(n_jobs))[:, 0]


def cross_fit(
    training: Training, choices: Choices, helpers: list[Posterior] | None
) -> tuple[Floats, list[Posterior]]:
    """The training rows' propensities, and the models that gave them."""
    treatment = oriented(np.asarray(training.target.covariate), choices)
    folds, parameters = _folds(treatment), checked(MotrBartClassifier()) | _RUN
    inner = replace(training, target=Target(treatment), parameters=parameters)
    kind = Choices("continuous" if choices.arms is None else "probit")
    helpers = helpers or [
        inner.rows(folds != k).run_briefly(kind, 100 + k) for k in range(_N_FOLDS)
    ]
    propensity = np.empty(len(treatment))
    for fold, helper in enumerate(helpers):
        propensity[folds == fold] = _mean(
            helper, training.table[folds == fold], training.parameters["n_jobs"]
        )
    return propensity, helpers


def predict(helpers: list[Posterior], table: Floats, n_jobs: int | None) -> Floats:
    return np.asarray(np.mean([_mean(helper, table, n_jobs) for helper in helpers], axis=0))


def warn_of_poor_overlap(propensity: Floats, treatment: Floats) -> None:
    low, high = min(_RARE, treatment.mean() / 5), 1 - min(_RARE, (1 - treatment.mean()) / 5)
    share = np.mean((propensity < low) | (propensity > high))
    if share > _RARE:
        warn(
            f"poor overlap: {share:.0%} of the rows have a propensity below {low:.2g} or above "
            f"{high:.2g}. Their effects rest on extrapolation from the other rows; see plot.overlap"
        )
