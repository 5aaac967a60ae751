"""Error, time and memory as the rows, the classes, the threads and the Dask workers grow."""

import argparse
import resource
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import dask.dataframe as dd
import lightgbm
import motrbart
import numpy as np
import pandas as pd
import polars as pl
from common import Floats, cpu_timed, friedman, rmse, show, timed
from distributed import Client

N_COLUMNS, ROWS_PER_FILE, MILLION = 20, 250_000, 1_000_000
MODELS = "motrbart", "lightgbm"
#: The outcome, the model, its rows, its threads, and its Dask workers of one thread.
CASES = {
    "rows": [("number", model, MILLION, 1, 0) for model in MODELS],
    "workers": [("number", "motrbart", MILLION, 1, n_workers) for n_workers in (1, 2)],
    "cluster": [
        (outcome, model, 4 * MILLION, *machine)
        for outcome in ("number", "class")
        for model, *machine in [("motrbart", 1, 2), ("lightgbm", 1, 2), ("motrbart", 2, 0)]
    ],
}


def simulated(outcome: str, n_rows: int, seed: int) -> tuple[pd.DataFrame, Floats, Floats]:
    """X, y and its true mean. A number is Friedman's. A class is positive in about one row of
    twenty, by waves in eight numbers and a category of 40 levels."""
    X, y, truth = friedman(n_rows, N_COLUMNS if outcome == "number" else 8, seed)
    frame = pd.DataFrame(X, columns=[f"x{i}" for i in range(X.shape[1])], copy=False)
    if outcome == "number":
        return frame, y, truth
    rng, (a, b, c, d, e, f, g, h) = np.random.default_rng([seed, 2]), X.T
    shops, effects = rng.integers(40, size=n_rows), np.random.default_rng(0).normal(0, 0.5, 40)
    logits = np.sin(6 * a * b) + np.cos(5 * c + 3 * d) + 2 * e * f + 0.5 * np.sin(8 * g) * h
    truth = 1 / (1 + np.exp(4.2 - logits - effects[shops]))
    frame["shop"] = pd.Categorical.from_codes(shops, [f"s{i}" for i in range(40)])
    return frame, (rng.random(n_rows) < truth) * 1, truth


def parquet(folder: Path, outcome: str, n_rows: int) -> list[str]:
    paths = [folder / f"{outcome}-{i}.parquet" for i in range(n_rows // ROWS_PER_FILE)]
    for seed, path in enumerate(paths, 2):
        if not path.exists():
            X, y, _ = simulated(outcome, ROWS_PER_FILE, seed)
            X.assign(y=y).to_parquet(path)
    return list(map(str, paths))


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def estimator(name: str, outcome: str, n_threads: int, is_on_dask: bool = False) -> Any:
    kind = "Regressor" if outcome == "number" else "Classifier"
    if name == "motrbart":
        return getattr(motrbart, f"MotrBart{kind}")(random_state=0, n_jobs=n_threads)
    if is_on_dask:
        return getattr(lightgbm, f"DaskLGBM{kind}")(verbose=-1)
    return getattr(lightgbm, f"LGBM{kind}")(n_jobs=n_threads, verbose=-1)


def fit(
    outcome: str, name: str, n_rows: int, n_threads: int, n_workers: int, paths: list[str]
) -> list[Any]:
    """The error against the truth, the seconds, and the megabytes that the fit adds to the peak of
    this process, or the peak of a worker."""
    model = estimator(name, outcome, n_threads, n_workers > 0)
    if n_workers:
        options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "8GB"}
        with Client(n_workers=n_workers, threads_per_worker=1, **options) as client:
            frame = dd.read_parquet(paths).categorize()
            # Unless they are in memory, LightGBM gets X and y in different partitions.
            frame = frame.persist() if name == "lightgbm" else frame
            seconds = timed(model.fit, frame.drop(columns="y"), frame["y"])[1]
            megabytes = max(client.run(peak_megabytes).values())
        model = model.to_local() if name == "lightgbm" else model
    else:
        (X, y, _), before = simulated(outcome, n_rows, 0), peak_megabytes()
        seconds, megabytes = timed(model.fit, X, y)[1], peak_megabytes() - before
    X, _, truth = simulated(outcome, 50_000, 1)
    means = model.predict(X) if outcome == "number" else model.predict_proba(X)[:, 1]
    return [rmse(means, truth), seconds, megabytes]


def threads(n_rows: int) -> list[Any]:
    """By Amdahl's law, the time on two threads and the processor time in it give a serial share."""
    X, y, _ = friedman(n_rows, N_COLUMNS)
    one = timed(estimator("motrbart", "number", 1).fit, X, y)[1]
    started = time.process_time()
    two = timed(estimator("motrbart", "number", 2).fit, X, y)[1]
    return [n_rows, one, one / two, 2 * two / (time.process_time() - started) - 1]


def classes(name: str) -> list[Any]:
    """The log loss and the processor time with 200 normal clouds of ten rows, in ten columns."""
    rng, y = np.random.default_rng(0), np.arange(4000) % 200
    X = 1.5 * rng.normal(size=(200, 10))[y] + rng.normal(size=(len(y), 10))
    model, seconds = cpu_timed(estimator(name, "class", 1).fit, X[:2000], y[:2000])
    chances = model.predict_proba(X[2000:])[np.arange(2000), y[2000:]]
    return [name, -np.log(chances.clip(1e-15)).mean(), seconds]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=[*CASES, "threads", "classes"])
    part = parser.parse_args().part
    if part == "threads":
        names = ["rows", "seconds on one", "times as fast on two", "serial share"]
        rows = [threads(n_rows) for n_rows in (3000, 3000, 3000, 100_000)]
        return show("Friedman data", pl.DataFrame(rows, names, orient="row"))
    if part == "classes":
        names, rows = ["model", "log loss", "seconds"], list(map(classes, MODELS))
        return show("200 classes", pl.DataFrame(rows, names, orient="row"))
    names, rows = ["outcome", "model", "rows", "threads", "workers", "error", "seconds", "MB"], []
    with tempfile.TemporaryDirectory() as folder:
        for case in CASES[part]:
            # Fresh processes, since a peak cannot be reset.
            with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
                files = pool.submit(parquet, Path(folder), case[0], case[2] * (case[4] > 0))
                rows.append([*case, *pool.submit(fit, *case, files.result()).result()])
            print(*rows[-1], flush=True)
    show("The error is against the true mean", pl.DataFrame(rows, names, orient="row"))


if __name__ == "__main__":
    main()
