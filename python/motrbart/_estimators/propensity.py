"""The expected treatment given X, from five models that each leave a fold of the rows out.

In the core's table it takes one column, or with three or more arms one for each but the control.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from .._core import Part, Posterior, Query
from .._fitted import Choices, Predictor, Rows, answer
from .._fitting.training import Training
from .._input import Source
from .._input.messages import warn
from .._input.target import for_each_row, read_numbers, refuse_rows
from .._parameters.values import checked
from .._sampling import Runtime
from .._types import Data, Floats, Target
from .classifier import MotrBartClassifier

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
#: Confounding is strong once out-of-fold propensities explain this share of the treatment.
_STRONG = 0.1


def _oriented(values: Floats, choices: Choices) -> Floats:
    """Between the user's terms and the table's, which do not depend on how the arms are coded."""
    if choices.arms is None:
        return values if choices.unit > 0 else -values
    # Rounded, so that p and 1 − (1 − p) give the same bits.
    return np.round(values if choices.unit > 0 else 1 - values, 9)


def for_user(columns: Floats, choices: Choices) -> Floats:
    if choices.has_many_arms:
        return np.column_stack([np.maximum(1 - columns.sum(axis=1), 0), columns])
    return _oriented(columns[:, 0], choices)


def read(propensity: Data, source: Source, choices: Choices) -> Floats | None:
    """The table's columns, from what the user gave."""
    if propensity is None:
        return None
    given = [for_each_row(propensity, source)]
    if choices.has_many_arms:
        if np.shape(propensity)[1:] != (choices.n_propensities + 1,):
            raise ValueError(
                f"propensity must have a column for each of the arms {choices.arms}, in that order"
            )
        given = list(np.asarray(propensity).T[1:])
    columns = []
    for values, title in (read_numbers(column, "propensity", source) for column in given):
        if choices.arms is not None:
            refuse_rows((values < 0) | (values > 1), title, "a value that is not a probability")
        columns.append(_oriented(values, choices))
    return np.column_stack(columns)


def supplied(predictor: Predictor, source: Source, propensity: Data) -> Predictor:
    """A predictor that can answer about the outcome of these rows."""
    fitted = predictor.fitted
    if (columns := read(propensity, source, fitted.choices)) is not None:
        return replace(predictor, propensity=lambda rows, _: columns[rows])
    if not fitted.helpers:
        raise ValueError("fit was given a propensity, so pass the propensity of these rows too")
    return replace(
        predictor, propensity=lambda _, table: predict(fitted.helpers, table, predictor.n_jobs)
    )


def treated_groups(training: Training) -> list[int]:
    """The grouping columns within whose levels every row has the same treatment, coarsest first."""
    doses, found = np.asarray(training.target.covariate), []
    for position in training.schema.groups:
        firsts, levels = _units(training.table[:, position])
        if (doses == doses[firsts][levels]).all():
            found.append((len(firsts), position))
    return [position for _, position in sorted(found)]


def _units(codes: Floats) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """The first row of each level, and each row's level."""
    return np.unique(codes, return_index=True, return_inverse=True)[1:]


def _folds(
    table: Floats, treatment: Floats, choices: Choices
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Each row's fold, and one row for each unit that was given a treatment: a row or a group.
    Each fold takes its share of each arm, or of each range of doses."""
    firsts = levels = np.arange(len(table))
    if choices.treated_groups:
        firsts, levels = _units(table[:, choices.treated_groups[0]])
    return np.argsort(np.argsort(treatment[firsts], kind="stable"))[levels] % _N_FOLDS, firsts


def _columns(helper: Posterior, table: Floats, n_jobs: int | None) -> Floats:
    means = answer(helper, Rows(table), Query.mean(Part.Response), Runtime(n_jobs))
    return means[:, 1:] if means.shape[1] > 1 else means


def fit_folds(training: Training, choices: Choices) -> list[Posterior]:
    """For each fold, a model of the other rows."""
    treatment = _oriented(np.asarray(training.target.covariate), choices)
    parameters = checked(MotrBartClassifier()) | {"n_jobs": training.parameters["n_jobs"]}
    parameters["groups"] = [of for of in training.schema.groups if of not in choices.treated_groups]
    inner = replace(training, target=Target(treatment), parameters=parameters)
    folds, units = _folds(training.table, treatment, choices)
    if (
        choices.treated_groups
        and choices.arms
        and np.unique(treatment[units], return_counts=True)[1].min() < 2
    ):
        raise ValueError(
            f"an arm has only one group of {training.schema.names[choices.treated_groups[0]]!r}, "
            "so the effect cannot be told from that group's own"
        )
    kind = Choices("continuous" if choices.arms is None else "probit")
    return [
        inner.rows(units[folds[units] != k]).run_briefly(kind, 100 + k, **_RUN)
        for k in range(_N_FOLDS)
    ]


def out_of_fold(
    helpers: list[Posterior], table: Floats, doses: Floats, choices: Choices, n_jobs: int | None
) -> Floats:
    """For the rows to which the `helpers` were fitted."""
    folds, columns = (
        _folds(table, _oriented(doses, choices), choices)[0],
        np.empty((len(table), max(1, choices.n_propensities))),
    )
    for fold, helper in enumerate(helpers):
        columns[folds == fold] = _columns(helper, table[folds == fold], n_jobs)
    return columns


def predict(helpers: list[Posterior], table: Floats, n_jobs: int | None) -> Floats:
    return np.asarray(np.mean([_columns(helper, table, n_jobs) for helper in helpers], axis=0))


def choose_pooling(columns: Floats, doses: Floats, choices: Choices) -> Choices:
    """Whether the training rows take the folds' mean, as new rows do, or stay out of fold.

    Among like rows, a treated one gets a lower out-of-fold value, since its own treatment is left
    out. Under strong confounding the outcome leans on that column, which then biases the effect.
    Under weak confounding the greater harm is that the folds' mean remembers each row's treatment.
    """
    received = _oriented(doses, choices)[:, None]
    if choices.has_many_arms:
        received = (doses[:, None] == 1 + np.arange(choices.n_propensities)).astype(float)
    share = float(1 - np.mean((received - columns) ** 2, axis=0).sum() / received.var(axis=0).sum())
    is_strong = share > _STRONG
    reason = f"X explains {max(share, 0):.0%} of the treatment, and pooling needs {_STRONG:.0%}"
    return choices.because(
        "propensity", "pooled" if is_strong else "out of fold", reason, pools_propensity=is_strong
    )


def warn_of_poor_overlap(columns: Floats, doses: Floats, choices: Choices) -> None:
    if choices.arms is None:
        return
    chances = for_user(columns, choices)
    chances = chances if choices.has_many_arms else np.column_stack([1 - chances, chances])
    least = np.minimum(_RARE, np.bincount(doses.astype(int)) / len(doses) / 5)
    share = np.mean((chances < least).any(axis=1))
    if share > _RARE:
        warn(
            f"poor overlap: {share:.0%} of the rows have a chance below {least.max():.2g} of being "
            "in one of the arms. Their effects rest on extrapolation from the other rows; see "
            "plot.overlap"
        )
