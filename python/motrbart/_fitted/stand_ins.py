"""The values that stand in for what a model does not know of a row.

A row with a gap where training had none, or with a new level of a category, is answered for each
of several completions, and the answers are mixed. This is multiple imputation.
"""

import base64
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from .._core import MAX_REPEATS
from .._input import Schema
from .._input.hashing import Hashes, mixed
from .._types import Floats


@dataclass(frozen=True)
class StandIns:
    """By column, a value for each completion."""

    missing: dict[int, Floats] = field(default_factory=dict)
    new_levels: dict[int, Floats] = field(default_factory=dict)

    @cached_property
    def n_completions(self) -> int:
        return max(map(len, [*self.missing.values(), *self.new_levels.values()]), default=1)

    @cached_property
    def _columns(self) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        return np.fromiter(self.missing, np.intp), np.fromiter(self.new_levels, np.intp)

    def has_gaps(self, table: Floats) -> NDArray[np.bool_]:
        """By row, whether it lacks a value that has stand-ins."""
        return np.asarray(np.isnan(table)[:, self._columns[0]].any(axis=1))

    def are_needed(self, table: Floats) -> NDArray[np.bool_]:
        return np.asarray(self.has_gaps(table) | is_new(table[:, self._columns[1]]).any(axis=1))

    def completions(self, table: Floats, keys: Hashes | None = None) -> Floats:
        """Each row `n_completions` times, with its unknown cells filled.

        With `keys`, each row takes the stand-ins for its gaps in an order of its own, and so does
        each new label. So rows err independently, unless they share a label.
        """
        count = self.n_completions
        usual = np.tile(np.arange(count), len(table))
        lines = np.repeat(table, count, axis=0)

        def of_labels(position: int) -> NDArray[np.intp]:
            labels = np.nan_to_num(table[:, position]) % 1
            return _orders(mixed(np.full(len(table), position, np.uint64), labels), count)

        if keys is None:
            return self._filled(lines, usual, lambda _: usual)
        return self._filled(lines, _orders(keys, count), of_labels)

    def one_completion_each(self, table: Floats) -> Floats:
        """For a table that only stands for a population, such as a background."""
        if not self.are_needed(table).any():
            return table
        picks = np.arange(len(table)) % self.n_completions
        filled = self._filled(table.copy(), picks, lambda _: picks)
        filled[:, self._columns[1]] = np.floor(filled[:, self._columns[1]])
        return filled

    def _filled(
        self, table: Floats, picks: NDArray[np.intp], of_labels: Callable[[int], NDArray[np.intp]]
    ) -> Floats:
        for position, values in self.new_levels.items():
            if (rows := is_new(column := table[:, position])).any():
                # The core still needs the label's hash.
                column[rows] = values[of_labels(position)[rows]] + column[rows] % 1
        for position in self._columns[0][np.isnan(table[:, self._columns[0]]).any(axis=0)]:
            rows = np.isnan(table[:, position])
            table[rows, position] = self.missing[position][picks[rows]]
        return table

    def chunks(self, is_needed: NDArray[np.bool_], most_lines: int) -> Iterator[NDArray[np.intp]]:
        """The rows that need completing, few enough at a time to make this many lines."""
        rows, step = np.flatnonzero(is_needed), max(1, most_lines // self.n_completions)
        return (rows[first : first + step] for first in range(0, len(rows), step))

    def mean_of(self, function: Callable[[Floats], Floats], table: Floats) -> Floats:
        """Of a `function` with a result for each row, over each row's completions."""
        found = function(table)
        for rows in self.chunks(self.are_needed(table), len(table)):
            each = function(self.completions(table[rows]))
            found[rows] = each.reshape(len(rows), -1, *each.shape[1:]).mean(axis=1)
        return found

    def encode(self) -> dict[str, Any]:
        return {
            name: [
                [of, base64.b64encode(own.astype("<f8").data).decode()] for of, own in all_.items()
            ]
            for name, all_ in [("missing", self.missing), ("new_levels", self.new_levels)]
        }

    @classmethod
    def decode(cls, stored: dict[str, Any], schema: Schema) -> Self:
        def by_column(name: str) -> dict[int, Floats]:
            positions = schema.positions([of for of, _ in stored[name]], "a stand-in")
            values = (np.frombuffer(base64.b64decode(text), "<f8") for _, text in stored[name])
            return dict(zip(positions, values, strict=True))

        found = cls(by_column("missing"), by_column("new_levels"))
        for position, values in [*found.missing.items(), *found.new_levels.items()]:
            column = schema.columns[position]
            is_outside = (values < 0) | (values >= len(column.labels))
            if (
                len(values) != found.n_completions
                or MAX_REPEATS % max(1, len(values))
                or len(values) == 0
                or np.isinf(values).any()
                or (is_outside.any() if column.kind == "category" else position in found.new_levels)
            ):
                raise ValueError("stand-ins")
        return found


def is_new(codes: Floats) -> NDArray[np.bool_]:
    """A label that training did not have is encoded with a fraction."""
    return np.asarray(codes > np.floor(codes))


def _orders(keys: Hashes, count: int) -> NDArray[np.intp]:
    """A permutation for each key, one after another."""
    lots = mixed(keys[:, None], np.arange(count, dtype=float))
    return np.argsort(lots, axis=1, kind="stable").ravel()
