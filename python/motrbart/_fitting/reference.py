"""Sums up the training data, for `evaluate` and `inspection.drift`."""

import numpy as np

from .._core import MAX_REPEATS, Posterior
from .._fitted.reference import MISSING, NEW, OTHER, Marginal, Reference
from .._fitted.stand_ins import StandIns, is_new
from .._input import Schema
from .._types import Floats
from .naive import Naive, numbered_series
from .training import Training

#: More levels would be chosen for having been lucky, and would then seem to have become rarer.
_MOST_LEVELS = 20


def reference(training: Training, stand_ins: StandIns, constant: Posterior | None) -> Reference:
    columns, marginals = training.schema.columns, []
    counts = independent_rows(training.table, training.schema)
    for position, (column, n_rows) in enumerate(zip(columns, counts, strict=True)):
        values = training.table[:, position]
        if column.kind != "category":
            own = np.empty(0) if position in stand_ins.missing else middle_quantiles(values)
            marginals.append(Marginal(n_rows, [], own))
            continue
        codes = values[~np.isnan(values) & ~is_new(values)].astype(int)
        sizes = np.bincount(codes, minlength=len(column.levels))[: len(column.levels)]
        commonest = np.argsort(-sizes, kind="stable")[:_MOST_LEVELS].tolist()
        marginal = Marginal(n_rows, [*commonest, OTHER, NEW, MISSING], np.empty(0))
        shares = np.bincount(marginal.cell_of(values, column), minlength=len(marginal.cells))
        marginals.append(marginal._replace(values=shares / len(values)))
    return Reference(marginals, constant, _scales(training))


def middle_quantiles(values: Floats) -> Floats:
    """Those at (i + ½) / `MAX_REPEATS`, with missing values last."""
    return np.sort(values)[(2 * np.arange(MAX_REPEATS) + 1) * len(values) // (2 * MAX_REPEATS)]


def independent_rows(table: Floats, schema: Schema) -> list[int]:
    """By column. Rows of one group that share its value count as one."""
    if not schema.groups:
        return [len(table)] * len(schema.columns)
    groups = np.unique(table[:, schema.finest_group], return_inverse=True)[1]
    ranks = (np.unique(of, return_inverse=True)[1] for of in table.T[: len(schema.columns)])
    return [len(np.unique(of * len(table) + groups)) for of in ranks]


def _scales(training: Training) -> list[list[float]]:
    if not training.clock or training.n_levels or training.is_censored:
        return []
    firsts = np.unique(numbered_series(training, training.table), return_index=True)[1]
    codes = np.nan_to_num(training.table[firsts][:, training.schema.groups], nan=-1)
    found: list[list[float]] = np.column_stack(
        [codes, Naive.of(training, training.rows(firsts)).scales]
    ).tolist()
    return found
