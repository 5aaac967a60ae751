"""What a model remembers of its columns, and how it encodes a table to match."""

from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any, Self

import numpy as np

from .._types import Columns, Floats
from .columns import Column, Role
from .messages import some_of, warn
from .source import Source
from .text import is_number, lookalikes
from .values import Values, from_text
from .words import Texts


@dataclass(frozen=True)
class Schema:
    columns: list[Column]
    #: The type of the labels in training; None for an array, whose columns are x0, x1, ….
    labelled_by: str | None

    @classmethod
    def learn(
        cls,
        source: Source,
        categorical: Columns,
        keeps_rare: bool,
        groups: Columns = (),
        text: Columns | None = (),
    ) -> Self:
        """`text` has the columns whose words are read, or is None to leave that to their labels."""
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
            _refuse_namesakes(names, names)
            labelled_by = "text" if all(isinstance(label, str) for label in labels) else "other"
        _refuse_repeats(
            groups, "groups", "takes the names of columns of X, not a label for each row"
        )
        chosen, grouping = chosen_columns(names, categorical), _positions(names, groups, "groups")
        worded = _positions(names, text or [], "text_features")
        if both := [names[i] for i in worded if i in chosen or i in grouping]:
            raise ValueError(
                f"text_features has {both[0]!r}, but categorical_features or groups makes that "
                "column plain labels"
            )
        counts = source.whole.counts if source.whole else {}
        columns = [
            Column.learn(
                source.column(i, name),
                Role(i in chosen, i in grouping, None if text is None else i in worded, keeps_rare),
                counts.get(i),
            )
            for i, name in enumerate(names)
        ]
        columns = [replace(column, tick=source.tick(i)) for i, column in enumerate(columns)]
        _warn_of_lookalikes(columns)
        return cls(columns, labelled_by)

    @cached_property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    @cached_property
    def is_all_numbers(self) -> bool:
        return all(column.kind == "number" for column in self.columns)

    @cached_property
    def codes_by_column(self) -> list[dict[Any, float] | None]:
        """None for a number, and otherwise the code of each label, of which a date has none."""
        return [None if column.kind == "number" else column.codes for column in self.columns]

    @cached_property
    def groups(self) -> list[int]:
        return [position for position, column in enumerate(self.columns) if column.is_group]

    def positions(self, columns: Columns, parameter: str) -> list[int]:
        return _positions(self.names, columns, parameter)

    @property
    def finest_group(self) -> int:
        """The grouping column that has the most levels."""
        return max(self.groups, key=lambda position: len(self.columns[position].labels))

    def renamed(self, names: Any) -> Self:
        """With None, the columns are matched by position from now on."""
        if names is None:
            return replace(self, labelled_by=None)
        names = list(map(str, names))
        if len(names) != len(self.columns):
            raise ValueError(f"the model has {len(self.columns)} columns, not {len(names)}")
        _refuse_namesakes(names, names)
        columns = [
            replace(column, name=name) for column, name in zip(self.columns, names, strict=True)
        ]
        return type(self)(columns, "text")

    def match(self, source: Source, estimator: str) -> list[int]:
        """Where each of the model's columns is in `source`."""
        labels = source.labels
        if labels is not None and self.labelled_by is not None:
            found = {str(label): position for position, label in enumerate(labels)}
            if len(found) < len(labels):
                _refuse_namesakes(list(map(str, labels)), self.names)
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
        self,
        source: Source,
        positions: list[int],
        unseen: dict[str, list[str]],
        row_numbers: Any,
        texts: Texts,
    ) -> Floats:
        """Levels become codes and missing values NaN. Unknown levels go to `unseen` or `texts`."""
        table = source.plain_numbers(positions) if self.is_all_numbers else None
        if table is None:
            table = np.empty((source.shape[0], len(self.columns)), order="F")
            for index, (column, position) in enumerate(zip(self.columns, positions, strict=True)):
                values, places = source.distinct_values(position, column.name)
                try:
                    table[:, index] = column.encode(values, unseen, texts, source.labels is None)[
                        places
                    ]
                except TypeError as error:
                    where = _first_word(column, values, places, row_numbers)
                    raise TypeError(f"{error}{where}") from None
        if (is_infinite := np.isinf(table)).any():
            row, index = divmod(int(is_infinite.argmax()), table.shape[1])
            raise ValueError(
                f"column {self.names[index]!r} holds infinity, first in row {row_numbers[row]}; "
                "replace it with a finite value, or with NaN for missing"
            )
        return table


def _first_word(column: Column, values: Values, places: Any, row_numbers: Any) -> str:
    """Names the value that made text of a column of numbers or times."""

    def is_read(text: str) -> bool:
        if column.kind == "number" and column.unit is None:
            return is_number(text)
        return not from_text(replace(values, data=[text]), column.kind, column.unit).is_text

    texts = np.array(values.data if values.is_text else [], object)
    for row, text in enumerate(texts[places] if len(texts) else []):
        if text is not None and not is_read(text):
            unit = (column.unit or "").strip("#") if column.kind == "number" else ""
            usual = f", where training had the unit {unit!r}" if unit else ""
            return f". It has {text!r} in row {row_numbers[row]}{usual}"
    return ""


def warn_of_unseen(unseen: dict[str, list[str]]) -> None:
    if unseen:
        found = "; ".join(
            f"{some_of(labels)} in column {name!r}" for name, labels in unseen.items()
        )
        warn(f"levels not seen in training are taken to be like an average level: {found}")


def _warn_of_lookalikes(columns: list[Column]) -> None:
    plain = (column for column in columns if not (column.contents and column.is_pooled))
    pairs = [(column.name, pair) for column in plain if (pair := lookalikes(column.labels))]
    if pairs:
        found = "; ".join(f"{a!a} and {b!a} in column {name!r}" for name, (a, b) in pairs[:5])
        warn(
            "levels that differ only in case, spaces or Unicode form are kept apart; clean them up "
            f"if they are the same: {found}"
        )


def chosen_columns(names: list[str], categorical: Columns) -> set[int]:
    """From names, positions or a mask."""
    if not any(isinstance(item, bool) for item in categorical):
        _refuse_repeats(categorical, "categorical_features", "takes a mask only as True and False")
        return set(_positions(names, categorical, "categorical_features"))
    if len(categorical) != len(names):
        raise ValueError(
            f"categorical_features is a mask of {len(categorical)} entries, but X has {len(names)} "
            "columns"
        )
    return {position for position, is_chosen in enumerate(categorical) if is_chosen}


def _refuse_repeats(columns: Columns, parameter: str, advice: str) -> None:
    if repeated := [column for column, count in Counter(columns).items() if count > 1]:
        raise ValueError(f"{parameter} lists {repeated[0]!r} more than once; it {advice}")


def _refuse_namesakes(names: list[str], needed: list[str]) -> None:
    counts = Counter(names)
    if shared := sorted({name for name in needed if counts[name] > 1}):
        raise ValueError(
            f"X has more than one column whose label reads {some_of(shared)} as text; rename them"
        )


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
