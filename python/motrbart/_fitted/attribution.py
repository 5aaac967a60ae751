"""Hands what the core finds for derived columns and the drift to the columns of X behind them."""

from collections.abc import Callable, Sequence

import numpy as np

from .._types import Floats
from .derived import Calendar, Derived, Direction, Pair, Smooth, by_column
from .derived.calendar import HOUR

_RIDGE = 0.01


def slopes(draws: Floats, table: Floats, derived: Sequence[Derived]) -> Floats:
    """By the chain rule. `draws` are by row, column of the core, output and draw."""
    found = draws[:, : table.shape[1]].copy()
    for position, column in enumerate(columns := by_column(derived), table.shape[1]):
        is_first = position - table.shape[1] == columns.index(column)
        if isinstance(column, Calendar) and is_first and column.parts[0] == "hour":
            # The other parts only change in steps.
            found[:, column.sources] += draws[:, [position]] / HOUR
        if isinstance(column, Direction | Pair | Smooth):
            with np.errstate(all="ignore"):
                values, derivatives = column.values(table, {}), column.derivatives(table)
            moves = (column.limits[0] < values) & (values < column.limits[1])
            derivatives[~moves] = 0
            found[:, column.sources] += derivatives[..., None, None] * draws[:, [position]]
    return found


def contributions(
    draws: Floats, table: Floats, derived: Sequence[Derived], background: Floats
) -> Floats:
    """Each is shared equally; for a direction, by how far each term is from the background's; and
    for a smooth column, by its own Shapley values."""
    found = draws[:, : table.shape[1]].copy()
    for position, column in enumerate(by_column(derived), table.shape[1]):
        parts, own = np.ones((len(table), len(column.sources))), draws[:, [position]]
        if isinstance(column, Direction):
            with np.errstate(all="ignore"):
                gaps = abs(column.terms(table) - column.terms(background).mean(axis=0))
            parts = np.nan_to_num(gaps).clip(1e-300, 1e300)
        if isinstance(column, Smooth) and own.any():
            values = column.shapley_values(table, background)
            passed, parts = _passed_on(values[..., None, None], own), abs(values) + 1e-300
            found[:, column.sources] += passed
            own = own - passed.sum(axis=1, keepdims=True)
        shares = parts / parts.sum(axis=1, keepdims=True)
        found[:, column.sources] += shares[..., None, None] * own
    return found


def _passed_on(values: Floats, contribution: Floats) -> Floats:
    """A column's own Shapley `values`, times the forest's slope on it. That is its `contribution`
    over their total, or one where they cancel."""
    size = abs(values).sum(axis=1, keepdims=True) + 1e-300
    total = values.sum(axis=1, keepdims=True) / size
    return np.asarray(values * (contribution / size * total + _RIDGE) / (total * total + _RIDGE))


def with_drift(
    draws: Floats,
    table: Floats,
    background: Floats,
    drift: Callable[[Floats, int], Floats],
    columns: list[int],
) -> Floats:
    """Adds the exact Shapley values of the `drift`. Each column's term depends on it and on the
    time, which comes first, so it is a game of two players."""
    for column in columns:

        def with_own(player: int, column: int = column) -> Floats:
            """The mean over the background, with only this player's value taken from the row."""
            values, places = np.unique(table[:, player], return_inverse=True)
            mixed = (np.where(np.arange(table.shape[1]) == player, of, background) for of in values)
            return np.array([drift(rows, column).mean(axis=0) for rows in mixed])[places]

        total = drift(table, column) - drift(background, column).mean(axis=0)
        lead = with_own(columns[0]) - with_own(column) if column != columns[0] else 0
        draws[:, columns[0]] += (total + lead) / 2
        draws[:, column] += (total - lead) / 2
    return draws


def split_shares(shares: Floats, n_own: int, derived: Sequence[Derived]) -> Floats:
    """By column and draw. A split on a derived column counts equally for its sources."""
    found = shares[:n_own].copy()
    for position, column in enumerate(by_column(derived), n_own):
        found[column.sources] += shares[position] / len(column.sources)
    return found


def effects(
    draws_at: Callable[[Floats], Floats], table: Floats, n_pairs: int, columns: list[int]
) -> dict[int, Floats]:
    """By column, what `Posterior.effects` would find if all that follows from it moved too."""
    own, donors = table[np.random.RandomState(0).randint(len(table), size=(2, n_pairs))]
    plain, found = draws_at(own), {}
    for source in columns:
        mixed = own.copy()
        mixed[:, source] = donors[:, source]
        changes = draws_at(mixed) - plain
        if changes.shape[2] > 1:
            changes -= changes.mean(axis=2, keepdims=True)
        found[source] = np.sqrt(0.5 * (changes * changes).sum(axis=2).mean(axis=0))
    return found
