"""What a model remembers of its columns, and how it encodes a table to match."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np

from .._types import Columns, Floats
from .messages import some_of, warn
from .source import Source
from .text import check_text
from .values import Kind, Values

#: One byte per row holds a level, and one value of it means missing.
MAX_LEVELS = 255
#: Once a column needs pooling, a level keeps its own name if it has this many rows.
_MIN_ROWS_PER_LEVEL = 5
POOLED_LABEL = "(other)"
#: Unknown levels remembered per column, for the warning.
_MAX_UNSEEN = 1000


@dataclass(frozen=True)
class Column:
    name: str
    kind: Kind
    #: In sorted order, so that the codes a library chose do not matter.
    levels: list[str] = field(default_factory=list)
    #: Whether one more level stands for every label not listed.
    is_pooled: bool = False

    @classmethod
    def learn(cls, values: Values, is_categorical: bool) -> Self:
        if values.kind == "empty" or not (is_categorical or values.kind == "category"):
            return cls(values.name, values.kind)
        counts = Counter(label for label in values.labels() if label is not None)
        if values.is_text and not is_categorical:
            check_text(values.name, counts)
        is_identifier = len(counts) > max(20, counts.total() // 2)
        if len(counts) <= MAX_LEVELS and not is_identifier:
            return cls(values.name, "category", sorted(counts))
        common = [label for label, count in counts.items() if count >= _MIN_ROWS_PER_LEVEL]
        kept = sorted(common, key=lambda label: (-counts[label], label))[: MAX_LEVELS - 1]
        warn(
            f"column {values.name!r} has {len(counts)} levels, so the {len(counts) - len(kept)} "
            "rarest are pooled into one; drop the column if it is an identifier"
        )
        return cls(values.name, "category", sorted(kept), is_pooled=True)

    @property
    def labels(self) -> list[str]:
        """By code."""
        return [*self.levels, POOLED_LABEL] if self.is_pooled else self.levels

    def encode(self, values: Values, unseen: dict[str, list[str]]) -> Floats:
        if "empty" in (self.kind, values.kind):
            return np.full(len(values.data), np.nan)
        if self.kind != "category":
            if values.kind != self.kind:
                found = "text" if values.kind == "category" else f"a {values.kind}"
                raise TypeError(
                    f"column {self.name!r} was a {self.kind} when the model was fitted and is "
                    f"{found} now; convert it back"
                )
            return values.floats()
        labels = values.labels()
        codes: dict[Any, float] = {level: code for code, level in enumerate(self.levels)}
        codes[None] = np.nan
        unknown = {label for label in set(labels) - codes.keys() if label is not None}
        codes |= dict.fromkeys(unknown, float(len(self.levels)) if self.is_pooled else np.nan)
        if unknown and not self.is_pooled:
            unseen[self.name] = sorted(unknown.union(unseen.get(self.name, [])))[:_MAX_UNSEEN]
        return np.fromiter(map(codes.get, labels), np.float64, len(labels))


@dataclass(frozen=True)
class Schema:
    columns: list[Column]
    #: The type of the labels in training; None for an array, whose columns are x0, x1, ….
    labelled_by: str | None

    @classmethod
    def learn(cls, source: Source, categorical: Columns) -> Self:
        n_rows, n_columns = source.shape
        for count, unit in [(n_rows, "sample"), (n_columns, "feature")]:
            if count == 0:
                raise ValueError(
                    f"X has 0 {unit}(s) (shape={source.shape}) while a minimum of 1 is required."
                )
        labels = source.labels
        if labels is None:
            names, labelled_by = [f"x{position}" for position in range(n_columns)], None
        else:
            names = list(map(str, labels))
            labelled_by = "text" if all(isinstance(label, str) for label in labels) else "other"
        chosen = set(_positions(names, categorical, "categorical_features"))
        columns = [
            Column.learn(source.column(i, name), i in chosen) for i, name in enumerate(names)
        ]
        return cls(columns, labelled_by)

    @cached_property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @cached_property
    def _is_all_numbers(self) -> bool:
        return all(column.kind == "number" for column in self.columns)

    def positions(self, columns: Columns, parameter: str) -> list[int]:
        return _positions(self.names, columns, parameter)

    def match(self, source: Source, estimator: str) -> list[int]:
        """Where each of the model's columns is in `source`."""
        labels = source.labels
        if labels is not None and self.labelled_by is not None:
            found = {str(label): position for position, label in enumerate(labels)}
            if missing := [name for name in self.names if name not in found]:
                raise ValueError(
                    f"X lacks columns that the model was fitted on: {some_of(missing)}"
                )
            return [found[name] for name in self.names]
        if source.shape[1] != len(self.columns):
            raise ValueError(
                f"X has {source.shape[1]} features, but {estimator} is expecting "
                f"{len(self.columns)} features as input"
            )
        if self.labelled_by == "text":
            warn(
                f"X does not have valid feature names, but {estimator} was fitted with feature "
                "names; columns are matched by position"
            )
        elif labels is not None and labels != list(range(len(labels))):
            warn(
                f"X has feature names, but {estimator} was fitted without feature names; columns "
                "are matched by position"
            )
        return list(range(len(self.columns)))

    def encode(
        self, source: Source, positions: list[int], unseen: dict[str, list[str]], row_numbers: Any
    ) -> Floats:
        """Levels become codes and gaps NaN. Unknown levels are added to `unseen`."""
        table = source.plain_numbers(positions) if self._is_all_numbers else None
        if table is None:
            table = np.empty((source.shape[0], len(self.columns)), order="F")
            for index, (column, position) in enumerate(zip(self.columns, positions, strict=True)):
                table[:, index] = column.encode(source.column(position, column.name), unseen)
        if (is_infinite := np.isinf(table)).any():
            row, index = divmod(int(is_infinite.argmax()), table.shape[1])
            raise ValueError(
                f"column {self.names[index]!r} holds infinity, first in row {row_numbers[row]}; "
                "replace it with a finite value, or with NaN for missing"
            )
        return table


def warn_of_unseen(unseen: dict[str, list[str]]) -> None:
    if unseen:
        found = "; ".join(
            f"{some_of(labels)} in column {name!r}" for name, labels in unseen.items()
        )
        warn(f"levels not seen in training are treated as missing: {found}")


def _positions(names: list[str], columns: Columns, parameter: str) -> list[int]:
    positions = []
    for column in columns:
        if isinstance(column, str) and column in names:
            positions.append(names.index(column))
        elif isinstance(column, Integral) and -len(names) <= int(column) < len(names):
            positions.append(int(column) % len(names))
        else:
            raise ValueError(
                f"{parameter} has {column!r}, which is neither a position below {len(names)} nor "
                f"one of the columns {some_of(names, 20)}"
            )
    return positions
