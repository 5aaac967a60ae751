"""What a fit must know of every partition before it can draw a sample."""

import itertools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._input import Source
from ..._input.messages import some_of
from ..._input.schema import chosen_columns
from ..._types import Data, Target
from ..fitting.training import categorical
from ..parameter_values import checked


@dataclass(frozen=True)
class Survey:
    """Rows of weight zero count only towards `length`."""

    length: int
    n_rows: int
    names: list[str]
    #: Of each column, and last of y.
    kinds: Sequence[str]
    counts: dict[int, Counter[str]]
    #: By what a sample must not lack, the best row for it and that row's rank, the lowest winning.
    needed: dict[Any, tuple[float, int]]


def counted_rows(
    estimator: Any, X: Data, y: Data, more: Data
) -> tuple[Source, Target, NDArray[np.int_]]:
    """Those that have any weight, with their positions."""
    rows = np.arange(len(X))
    # The estimator would refuse these as a whole table. An exposure of zero it should refuse.
    has_no_weight = np.shape(more) == rows.shape and not np.any(more)
    if len(X) == len(y) == 0 or (has_no_weight and not estimator._family.covariate):
        return Source.of(X).without(more if isinstance(more, str) else None), Target(), rows[:0]
    source, target = estimator._read_for_fit(X, y, more)
    if target.weights is None or target.weights.all():
        return source, target, rows
    rows = np.flatnonzero(target.weights)
    return source.rows(rows), target.rows(rows), rows


def survey(estimator: Any, X: Data, y: Data, more: Data) -> Survey:
    source, target, rows = counted_rows(estimator, X, y, more)
    names = list(map(str, source.labels or (f"x{i}" for i in range(source.shape[1]))))
    if len(rows) == 0:
        return Survey(len(X), 0, names, ["empty"] * (len(names) + 1), {}, {})
    chosen, kinds, counts = chosen_columns(names, categorical(checked(estimator))), [], {}
    needed: dict[Any, tuple[float, int]] = {}
    for position, name in enumerate(names):
        values = source.column(position, name)
        kinds.append(values.kind)
        if values.kind == "category" or position in chosen:
            counts[position] = values.counts()
        if values.kind == "category":
            needed[position] = (
                0,
                next(rows[i] for i, of in enumerate(values.data) if of is not None),
            )
        elif values.kind != "empty":
            needed[position] = 0, rows[np.isnan(values.data).argmin()]
    y = np.asarray(target.values)
    if hasattr(type(estimator), "classes_"):
        classes, firsts = np.unique(y, return_index=True)
        needed |= {("class", of): (0, row) for of, row in zip(classes, rows[firsts], strict=True)}
    else:
        needed |= {"lowest": (y.min(), rows[y.argmin()]), "highest": (-y.max(), rows[y.argmax()])}
    kinds.append("number" if y.dtype.kind in "biuf" else "category")
    return Survey(len(X), len(rows), names, kinds, counts, needed)


def check_agreement(surveys: list[Survey]) -> None:
    names = surveys[0].names
    known: dict[str, tuple[str, int]] = {}
    for number, own in enumerate(surveys):
        if own.names != names:
            odd = sorted({*own.names} ^ {*names})
            how = f"only one of them has {some_of(odd)}" if odd else "their order differs"
            raise ValueError(f"partition {number} lacks the columns of partition 0: {how}")
        for title, kind in zip([*(f"column {of!r}" for of in names), "y"], own.kinds, strict=True):
            if kind != "empty" and (first := known.setdefault(title, (kind, number)))[0] != kind:
                raise TypeError(
                    f"{title} is a {kind} in partition {number}, and a {first[0]} in partition "
                    f"{first[1]}; give it one type"
                )


def starts(surveys: list[Survey]) -> list[int]:
    """The position of each partition's first row."""
    return [0, *itertools.accumulate(own.length for own in surveys[:-1])]


def needed_rows(surveys: list[Survey]) -> list[list[int]]:
    """By partition: a value of each column, and each class or the two ends of y."""
    best: dict[Any, tuple[float, int, int]] = {}
    for number, own in enumerate(surveys):
        for key, (rank, row) in own.needed.items():
            best[key] = min(best.get(key, (np.inf, 0, 0)), (rank, number, int(row)))
    return [[row for _, of, row in best.values() if of == number] for number in range(len(surveys))]


def level_counts(surveys: list[Survey]) -> dict[int, Counter[str]]:
    found: dict[int, Counter[str]] = {}
    for own in surveys:
        for position, counts in own.counts.items():
            found.setdefault(position, Counter()).update(counts)
    return found
