"""Splits of real tables whose test rows lie in a gap, past the edge, or among the others."""

from pathlib import Path

import numpy as np
import polars as pl
import tables
from scipy.stats import spearmanr
from tables import Split

KINDS = ["random", "gap", "edge"]
_TRAINING_ROWS, _TEST_ROWS = 1500, 1000
#: A column with fewer distinct values has no middle to hold out.
_LEAST_VALUES = 6


def names(folder: Path, collection: str) -> list[str]:
    """The `collection` is "uci", or a task of the small tables."""
    if collection != "uci":
        return tables.names(folder, collection)
    return sorted(set(pl.read_csv(folder / "uci/published.csv")["dataset"]))


def read(folder: Path, collection: str, name: str, kind: str, k: int) -> Split | None:
    """Holds out the middle third or the top fifth of the column whose correlation with y has the
    rank k, or else a random fifth of the rows."""
    path = folder / ("uci" if collection == "uci" else "tables") / f"{name}.csv"
    table = pl.read_csv(path, infer_schema_length=None)
    table = table[np.random.default_rng(k).permutation(table.height)]
    X, y = table[:, :-1], table[:, -1]
    if kind == "random":
        is_held = np.arange(len(y)) % 5 == 0
    elif len(columns := _by_strength(X, y)) > k:
        shares = (columns[k].rank() / columns[k].count()).to_numpy()
        is_held = shares > 0.8 if kind == "edge" else abs(shares - 0.5) < 1 / 6
    else:
        return None
    train, test = table.filter(~is_held).head(_TRAINING_ROWS), table.filter(is_held)
    if collection in ("binary", "multiclass"):
        test = test.filter(pl.col(y.name).is_in(train[y.name].implode()))
    parts = [(of.drop(y.name), of[y.name].to_numpy()) for of in (train, test.head(_TEST_ROWS))]
    return Split(f"{collection}-{name}-{kind}-{k}", *parts[0], *parts[1]) if len(test) else None


def _by_strength(X: pl.DataFrame, y: pl.Series) -> list[pl.Series]:
    numbers = [of for of in X if of.dtype.is_numeric() and of.n_unique() >= _LEAST_VALUES]
    ranks = y.rank().to_numpy()
    return sorted(numbers, key=lambda of: -abs(spearmanr(of, ranks, nan_policy="omit")[0]))
