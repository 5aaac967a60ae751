"""What a fit must know of every partition before it can draw a sample."""

import hashlib
import itertools
import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._fitting.training import categorical
from .._input import Source
from .._input.messages import some_of
from .._input.schema import chosen_columns
from .._parameters.values import checked
from .._sampling import fingerprint
from .._types import Data, Target
from . import rare_rows


@dataclass(frozen=True)
class Survey:
    """Rows of weight zero count only towards `length`."""

    length: int
    n_rows: int
    names: list[str]
    #: Of each column, and last of y.
    kinds: Sequence[str]
    counts: dict[int, Counter[str]]
    strata: rare_rows.Strata
    #: Of the values, by which a warm start knows the table.
    digest: bytes = b""


def counted_rows(
    estimator: Any, X: Data, y: Data, more: Data
) -> tuple[Source, Target, NDArray[np.int_]]:
    """Those that have any weight, with their positions."""
    rows = np.arange(len(X))
    # The estimator would refuse this as a whole table.
    if len(X) == len(y) == 0:
        return Source.of(X).without(more if isinstance(more, str) else None), Target(), rows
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
    y, digest = np.asarray(target.values), hashlib.sha256()
    strata = rare_rows.of_response(y, hasattr(type(estimator), "classes_"), rows)
    for position, name in enumerate(names):
        values = source.column(position, name)
        kinds.append(values.kind)
        if is_category := values.kind == "category" or position in chosen:
            counts[position] = values.counts()
        strata |= rare_rows.of_column(position, values, is_category, rows)
        digest.update(_bytes(values.data))
    kinds.append("number" if y.dtype.kind in "biuf" else "category")
    digest.update(b"".join(_bytes(column) for column in target if column is not None))
    return Survey(len(X), len(rows), names, kinds, counts, strata, digest.digest())


def _bytes(column: Any) -> bytes:
    is_numeric = isinstance(column, np.ndarray) and column.dtype.kind in "biuf"
    return (fingerprint(column) if is_numeric else json.dumps(list(column))).encode()


def digest(surveys: list[Survey]) -> str:
    return hashlib.sha256(b"".join(of.digest for of in surveys)).hexdigest()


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


def level_counts(surveys: list[Survey]) -> dict[int, Counter[str]]:
    found: dict[int, Counter[str]] = {}
    for own in surveys:
        for position, counts in own.counts.items():
            found.setdefault(position, Counter()).update(counts)
    return found
