"""Studies whose true effects are known."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from common import Floats
from scipy.stats import norm


class Study(NamedTuple):
    X: pl.DataFrame
    y: Floats
    treatment: Floats
    effects: Floats

    def as_numbers(self) -> Floats:
        return self.X.to_dummies(pl.selectors.string()).to_numpy().astype(float)


def _semi_synthetic(covariates: Path, outcomes: Path, k: int) -> Study:
    rows = pl.read_csv(outcomes, infer_schema_length=None).filter(pl.first() == k + 1)
    columns = [rows["y"], rows["treatment"], rows["mu1"] - rows["mu0"]]
    X = pl.read_csv(covariates, infer_schema_length=None)
    return Study(X, *(column.to_numpy().astype(float) for column in columns))


def ihdp(folder: Path, k: int) -> Study:
    return _semi_synthetic(folder / "ihdp_covariates.csv", folder / "ihdp_outcomes.csv.gz", k)


def acic(folder: Path, k: int) -> Study:
    return _semi_synthetic(folder / "acic_covariates.csv.gz", folder / "acic_outcomes.csv.gz", k)


def _covariates(rng: np.random.Generator, n: int) -> pl.DataFrame:
    numbers = {f"x{i}": rng.normal(size=n) for i in (1, 2, 3)}
    return pl.DataFrame(
        numbers | {"x4": rng.choice(["a", "b", "c"], n), "x5": rng.integers(2, size=n)}
    )


def _prognosis(X: pl.DataFrame, is_linear: bool) -> Floats:
    x1, x3 = X["x1"].to_numpy(), X["x3"].to_numpy()
    group = X["x4"].replace_strict({"a": 2, "b": -1, "c": -4}).to_numpy()
    return 1 + group + x1 * x3 if is_linear else -6 + group + 6 * np.abs(x3 - 1)


def confounded(_: Path, k: int) -> Study:
    """Hahn, Murray and Carvalho (2020), section 6.1, with 250 rows. Its four cases take turns."""
    rng = np.random.default_rng([1, k])
    X = _covariates(rng, 250)
    mu = _prognosis(X, is_linear=k % 2 == 0)
    effects = np.full(250, 3.0) if k % 4 < 2 else (1 + 2 * X["x2"] * X["x5"]).to_numpy()
    chance = (
        0.8 * norm.cdf(3 * mu / mu.std() - 0.5 * X["x1"].to_numpy()) + 0.05 + rng.random(250) / 10
    )
    treatment = (rng.random(250) < chance).astype(float)
    return Study(X, mu + effects * treatment + rng.normal(size=250), treatment, effects)


def steep(_: Path, k: int) -> Study:
    """600 rows, whose propensity is a steep function of the untreated outcome."""
    rng = np.random.default_rng([3, k])
    X = rng.normal(size=(600, 5))
    mu = [
        2 * X[:, 0] + X[:, 1],
        2 * np.sin(X[:, 0]) + np.abs(X[:, 1]) + X[:, 2],
        X[:, 0] * X[:, 1] + X[:, 2] + (X[:, 3] > 0),
    ][k % 3]
    chance = 1 / (1 + np.exp(-2.5 * (mu - mu.mean()) / mu.std()))
    treatment, effects = (rng.random(600) < chance).astype(float), 1 + 0.5 * X[:, 4]
    return Study(
        pl.DataFrame(X), mu + effects * treatment + rng.normal(size=600), treatment, effects
    )


def no_effect(_: Path, k: int) -> Study:
    """The same outcomes, with a treatment that is a coin's toss and does nothing."""
    rng = np.random.default_rng([2, k])
    X = _covariates(rng, 250)
    y = _prognosis(X, is_linear=k % 2 == 0) + rng.normal(size=250)
    return Study(X, y, rng.integers(2, size=250).astype(float), np.zeros(250))
