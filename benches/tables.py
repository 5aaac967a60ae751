"""The real tables and their splits."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
from common import Floats
from sklearn.compose import ColumnTransformer, make_column_selector
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

SPLITS = [0, 1, 2, 3]
TRAINING_ROWS, TEST_ROWS = 3000, 2000
ARENA_TRAINING_ROWS, ARENA_TEST_ROWS = 20_000, 6000


def names(folder: Path, task: str, collection: str = "tables") -> list[str]:
    return pl.read_csv(folder / collection / "index.csv").filter(task=task)["name"].to_list()


@dataclass(frozen=True)
class Split:
    key: str
    X: pl.DataFrame
    y: Any
    X_test: pl.DataFrame
    y_test: Any

    @classmethod
    def read(cls, folder: Path, name: str, k: int, most: int = TRAINING_ROWS) -> "Split":
        """Rotates the rows by k quarters, and tests on the last quarter."""
        table = pl.read_csv(folder / f"tables/{name}.csv", infer_schema_length=None)
        table = table[np.roll(np.arange(table.height), -(k * table.height // 4))]
        edge = 3 * table.height // 4
        train, test = table[:edge].head(most), table[edge:].head(TEST_ROWS)
        y = ["time", "event"] if table.columns[-2:] == ["time", "event"] else table.columns[-1:]
        parts = [(t.drop(y), t[y] if y[1:] else t[y[0]].to_numpy()) for t in (train, test)]
        return cls(f"{name}-{k}-{train.height}", *parts[0], *parts[1])

    @classmethod
    def read_large(cls, folder: Path, name: str) -> "Split":
        """Trains on the first three quarters, and tests on the rest."""
        table = pl.read_csv(folder / f"large/{name}.csv.gz", infer_schema_length=None)
        edge, y = 3 * table.height // 4, table.columns[-1]
        train, test = ((rows.drop(y), rows[y].to_numpy()) for rows in (table[:edge], table[edge:]))
        return cls(f"large-{name}", *train, *test)

    @classmethod
    def read_arena(
        cls, folder: Path, name: str, has_classes: bool, collection: str = "arena"
    ) -> "Split":
        """The same, with fewer rows, and without test rows of a class that training lacks."""
        table = pl.read_csv(folder / f"{collection}/{name}.csv.gz", infer_schema_length=None)
        entry = pl.read_csv(folder / collection / "index.csv").row(
            by_predicate=pl.col("name") == name, named=True
        )
        if dates := entry.get("date_columns"):
            table = table.with_columns(pl.col(dates).str.to_datetime())
        edge, y = 3 * table.height // 4, table.columns[-1]
        train, test = table[:edge].head(ARENA_TRAINING_ROWS), table[edge:].tail(ARENA_TEST_ROWS)
        if has_classes:
            test = test.filter(pl.col(y).is_in(train[y].implode()))
        parts = [(rows.drop(y), rows[y].to_numpy()) for rows in (train, test)]
        return cls(f"{collection}-{name}", *parts[0], *parts[1])

    @property
    def text(self) -> list[str]:
        return [name for name, kind in self.X.schema.items() if kind == pl.String]

    def with_text(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """X and X_test for CatBoost, which takes no missing values in text, and no dates."""
        seconds = pl.col(pl.Datetime).dt.epoch("s")
        train, test = (
            X.with_columns(pl.col(self.text).fill_null("missing"), seconds).to_pandas()
            for X in (self.X, self.X_test)
        )
        return train, test

    def with_categories(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        both = pd.concat(self.with_text()).astype(dict.fromkeys(self.text, "category"))
        both.columns = [f"x{i}" for i in range(both.shape[1])]
        return both.iloc[: self.X.height], both.iloc[self.X.height :]

    def as_numbers(self) -> tuple[Floats, Floats]:
        """One-hot, imputed and standardised, for peers that take only full matrices."""
        levels = OneHotEncoder(handle_unknown="ignore", sparse_output=False, min_frequency=5)
        numbers = make_pipeline(
            SimpleImputer(strategy="median", add_indicator=True), StandardScaler()
        )
        columns = ColumnTransformer(
            [
                ("levels", levels, self.text),
                ("numbers", numbers, make_column_selector(dtype_exclude=["object", "string"])),
            ]
        )
        train, test = self.with_text()
        return columns.fit_transform(train), columns.transform(test)
