"""The paper's 13 data sets and splits. docs/benchmarks.md says where they come from."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl
from common import Floats, coverage, each, geometric_mean, rmse
from motrbart import MotrBartRegressor
from sklearn.base import clone

N_SPLITS = 10


@dataclass(frozen=True)
class Paper:
    folder: Path
    #: Split j is fitted with this seed plus j.
    first_seed: int = 0

    def published(self) -> pl.DataFrame:
        """Median test RMSE: a row per data set, and a column per method and for the best."""
        long = pl.read_csv(self.folder / "published_rmse.csv")
        wide = long.pivot("method", index="dataset", values="median")
        return wide.with_columns(best=pl.min_horizontal(pl.exclude("dataset")))

    def split(self, name: str, split: int) -> tuple[Floats, Floats, Floats, Floats]:
        """Training X and y, then test X and y."""
        table = np.loadtxt(self.folder / f"{name}.csv", delimiter=",", skiprows=1)
        test_rows = pl.read_csv(self.folder / f"{name}.test_rows.csv")[:, split].to_numpy()
        train, test = np.delete(table, test_rows, axis=0), table[test_rows]
        return train[:, :-1], train[:, -1], test[:, :-1], test[:, -1]

    def evaluate(self, model: MotrBartRegressor, jobs: int) -> pl.DataFrame:
        """By data set: the median test RMSE, and means of coverage and coefficients per tree."""
        names = self.published()["dataset"]
        rows = each(self._run, [(model, name, j) for name in names for j in range(N_SPLITS)], jobs)
        by_data_set = pl.DataFrame(rows).group_by("dataset", maintain_order=True)
        return by_data_set.agg(pl.median("rmse"), pl.mean("coverage", "coefficients"))

    def score(self, results: pl.DataFrame, against: str) -> float:
        return geometric_mean(results["rmse"] / self.published()[against])

    def _run(self, model: MotrBartRegressor, name: str, split: int) -> dict[str, object]:
        X, y, X_test, y_test = self.split(name, split)
        fitted = clone(model).set_params(random_state=self.first_seed + split, n_jobs=1).fit(X, y)
        return {
            "dataset": name,
            "rmse": rmse(fitted.predict(X_test), y_test),
            "coverage": coverage(fitted.predict_interval(X_test[:200]), y_test[:200]),
            "coefficients": fitted.trace_["coefficients"].mean() / fitted.n_trees,
        }
