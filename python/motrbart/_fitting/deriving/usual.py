"""The columns that every fit derives from dates, text and categories of many levels."""

from dataclasses import replace

import numpy as np

from ..._fitted import Choices
from ..._fitted.derived import Derived, Words
from ..._input import Schema, words
from ..._input.columns import MIN_ROWS_PER_LEVEL
from ..._types import Floats
from .. import budget
from ..folds import Fold
from ..settings import constraints, interactions
from ..training import Training
from . import dates, levels, text
from .targets import Targets


def with_usual_columns(training: Training, choices: Choices) -> Training:
    """The paper's priors are for the paper's model, which takes the columns as they are given."""
    p, schema = training.parameters, training.schema
    if p["leaf_prior"] in ("learned", "fixed") and p["text_features"] in (None, "auto"):
        return training
    # A derived column would undo a monotone one.
    free = set(range(len(schema.columns))) - constraints.read(p, schema, choices).keys()
    plain = dates.derive(training, sorted(free), interactions.read(p, schema))
    return _learned(replace(training, derived=plain + text.numbers(training)), choices)


def in_folds(folds: list[Fold], choices: Choices) -> list[Fold]:
    """Each learns anew whatever comes from y, so that its held-out rows have no part in it."""
    if folds[0].training.withheld is None:
        return folds
    runtime = folds[0].training.runtime
    return runtime.map(lambda fold: fold.fitting(_learned(fold.fitted, choices)), folds)


def _learned(training: Training, choices: Choices) -> Training:
    plain = [column for column in training.derived if not column.is_from_y]
    columns = enumerate(training.schema.columns)
    categories = [i for i, column in columns if column.kind == "category" and not column.is_group]
    found: list[tuple[Derived, Floats]] = []
    if categories and len(training.y) >= budget.LEAST_ROWS:
        targets = Targets.of(training, choices)
        # A level's mean would carry its treatment, for which its intercept already allows.
        found += [] if choices.n_propensities else levels.derive(training, categories, targets)
        found += text.words(training, categories, targets)
    withheld = np.hstack([values for _, values in found]) if found else None
    return replace(training, derived=[column for column, _ in found] + plain, withheld=withheld)


def concealed(training: Training) -> Schema:
    """The schema to save. Where words are read, or the labels are prose, it has no rare label."""
    read = {of.sources[0] for of in training.derived if isinstance(of, Words)}
    columns = list(training.schema.columns)
    for position, column in enumerate(columns):
        if column.contents == "words" and (position in read or words.are_prose(column.labels)):
            codes = training.table[:, position]
            counts = np.bincount(codes[codes % 1 == 0].astype(int), minlength=len(column.labels))
            columns[position] = column.concealed((counts < MIN_ROWS_PER_LEVEL).tolist())
    return replace(training.schema, columns=columns)
