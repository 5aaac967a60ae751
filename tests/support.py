"""Data and small models that the tests share."""

import datetime as dt
import subprocess
import sys
import textwrap
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from motrbart import MotrBartClassifier, MotrBartRegressor

#: Enough trees that, as in the defaults, a sweep visits only some of them.
QUICK = {"n_trees": 16, "n_chains": 2, "n_burn": 150, "n_draws": 100, "random_state": 0}
TASKS = ["regression", "binary", "multiclass"]
WORDS = [
    "great",
    "awful",
    "box",
    "cable",
    "lamp",
    "chair",
    "paper",
    "glass",
    "spoon",
    "towel",
    "brush",
    "clock",
    "plate",
    "knife",
    "shelf",
    "frame",
    "basket",
    "candle",
    "mirror",
    "pillow",
    "carpet",
    "ladder",
    "bucket",
    "kettle",
]
KINDS = [(task, splits) for task in TASKS for splits in ["hard", "soft"]]


def regressor(**parameters):
    return MotrBartRegressor(**{**QUICK, **parameters})


def classifier(**parameters):
    return MotrBartClassifier(**{**QUICK, "n_trees": 10, **parameters})


def estimator(task, **parameters):
    return (regressor if task == "regression" else classifier)(**parameters)


def friedman(n_rows, n_columns=6, seed=0, noise=1.0):
    rng = np.random.default_rng(seed)
    X = rng.random((n_rows, n_columns))
    y = 10 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 20 * (X[:, 2] - 0.5) ** 2
    return X, y + 10 * X[:, 3] + 5 * X[:, 4] + noise * rng.normal(size=n_rows)


def mixed(task="regression", n_rows=300, seed=0):
    """Numbers with and without nulls, a category with nulls, and a date."""
    rng = np.random.default_rng(seed)
    size, age = rng.uniform(20, 200, n_rows), rng.uniform(0, 50, n_rows)
    town, day = rng.integers(5, size=n_rows), rng.integers(1000, size=n_rows)
    y = size / 40 + np.sin(age / 8) + np.array([0, 2, -1, 2, 1])[town] + day / 1000
    y += 0.3 * rng.normal(size=n_rows)
    X = pl.DataFrame(
        {
            "size": size,
            "age": pl.Series(np.where(rng.random(n_rows) < 0.1, np.nan, age), nan_to_null=True),
            "town": [["Ayr", "Bath", "Cork", "Deal", None][code] for code in town],
            "sold": [dt.date(2020, 1, 1) + dt.timedelta(int(days)) for days in day],
        }
    )
    if task == "binary":
        return X, y > 4
    return X, y if task == "regression" else np.array(["low", "mid", "high"])[
        np.digitize(y, [3, 5])
    ]


def messy(n_rows=1500, seed=0):
    """A local time, a date, a note, a shop, a till and numbers with units; and the mean of y."""
    rng = np.random.default_rng(seed)
    start, zone = dt.datetime(2022, 1, 1, tzinfo=dt.UTC), ZoneInfo("America/New_York")
    at = [
        (start + dt.timedelta(minutes=int(of))).astimezone(zone)
        for of in rng.integers(10**6, size=n_rows)
    ]
    wait, size, weight = (
        rng.integers(20, size=n_rows),
        rng.integers(10, 90, n_rows),
        rng.integers(2, 60, n_rows),
    )
    words, (shop, till) = (
        rng.integers(len(WORDS), size=(n_rows, 5)),
        rng.integers(30, size=(2, n_rows)),
    )
    is_metric, effects = rng.random(n_rows) < 0.5, np.random.default_rng(9).normal(size=(30, 3))
    X = pl.DataFrame(
        {
            "at": at,
            "due": [of.date() + dt.timedelta(int(days)) for of, days in zip(at, wait, strict=True)],
            "note": [" ".join(WORDS[i] for i in row).capitalize() for row in words],
            "shop": [f"s{of}" for of in shop],
            "till": [f"t{of}" for of in (shop + till % 3) % 30],
            "share": [f"{of}%" for of in size],
            "load": [
                f"{of} kg" if metric else f"{2.2 * of:.1f} lb"
                for of, metric in zip(weight, is_metric, strict=True)
            ],
        }
    )
    mean = (
        2.0 * np.array([of.hour in (8, 9, 17) for of in at]) + (wait > 9) + size / 30 + weight / 20
    )
    mean += 2.0 * (words == 0).any(axis=1) - 2.0 * (words == 1).any(axis=1)
    return X, mean + effects[shop, 0] + effects[shop, till % 3]


def with_derived(model, X):
    """With the columns that `trees_frame` names beside those of X."""
    table = model._predictor.extended(model._predictor.encode(X)[0])[:, X.width :]
    return X.hstack(pl.DataFrame(table, model.derived_features_["name"].to_list(), orient="row"))


def outputs(model, X):
    """The posterior mean, by row and output."""
    if isinstance(model, MotrBartRegressor):
        return model.predict(X)[:, None]
    probabilities = model.predict_proba(X)
    return probabilities[:, 1:] if probabilities.shape[1] == 2 else probabilities


def sums_of_trees(model, X):
    """By chain, draw, row and forest."""
    if isinstance(model, MotrBartRegressor):
        return model.predict_draws(X)[..., None]
    return model.predict_draws(X, latent=True)


def rmse(predicted, observed):
    return np.sqrt(np.mean((predicted - observed) ** 2))


def covered(bounds, y):
    return np.mean((bounds[:, 0] <= y) & (y <= bounds[:, 1]))


def assert_same_draws(first, second, X):
    np.testing.assert_array_equal(first.predict_draws(X), second.predict_draws(X))
    assert first.trace_.equals(second.trace_)


def python_command(code, *arguments):
    prelude = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\n"
    return [sys.executable, "-c", prelude + textwrap.dedent(code), *map(str, arguments)]


def run_python(code, *arguments):
    """Runs `code` in a new process that can import this module, and returns what it prints."""
    done = subprocess.run(
        python_command(code, *arguments), capture_output=True, text=True, timeout=240
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
