"""Error, time and memory as the rows grow: locally, and from Parquet on two Dask workers."""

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
import polars as pl
from common import Floats, friedman, rmse, show, timed
from distributed import Client

THREADS, N_COLUMNS, ROWS_PER_FILE = 2, 20, 500_000
NAMES = [f"x{column}" for column in range(N_COLUMNS)]
#: A function, a model and its rows.
CASES = {
    "rows": [
        (function, model, n_rows)
        for function in ("friedman", "harder")
        for n_rows in (100_000, 1_000_000)
        for model in ("motrbart", "catboost", "lightgbm")
    ],
    "cluster": [
        ("friedman", "motrbart", 2_000_000),
        *[("friedman", "motrbart on Dask", millions * 1_000_000) for millions in (2, 10, 20)],
        *[("friedman", "lightgbm on Dask", millions * 1_000_000) for millions in (2, 10)],
        *[("harder", "motrbart on Dask", millions * 1_000_000) for millions in (1, 10)],
        ("harder", "lightgbm on Dask", 10_000_000),
    ],
}


def simulated(n_rows: int, seed: int) -> tuple[Floats, dict[str, Floats], Floats]:
    """X, each true function, and the noise. The harder has a wave, a bump and a diagonal step."""
    X, y, truth = friedman(n_rows, N_COLUMNS, seed)
    a, b, c, d, e, f = X.T[:6]
    bump = 8 * np.exp(-8 * ((d - 0.5) ** 2 + (e - 0.5) ** 2))
    harder = 6 * np.sin(6 * a * b + 3 * c) + bump + 4 * (a + f > 1) * c
    return X, {"friedman": truth, "harder": harder}, y - truth


def parquet(folder: Path, n_rows: int) -> list[str]:
    paths = [folder / f"{number}.parquet" for number in range(n_rows // ROWS_PER_FILE)]
    for seed, path in enumerate(paths, 2):
        if not path.exists():
            X, truths, noise = simulated(ROWS_PER_FILE, seed)
            responses = {name: truth + noise for name, truth in truths.items()}
            pl.DataFrame(X, NAMES).with_columns(**responses).write_parquet(path)
    return list(map(str, paths))


def peak_megabytes() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000


def local_model(name: str) -> Any:
    if name == "catboost":
        from catboost import CatBoostRegressor

        return CatBoostRegressor(thread_count=THREADS, verbose=0, allow_writing_files=False)
    if name == "lightgbm":
        return lightgbm.LGBMRegressor(n_jobs=THREADS, verbose=-1)
    return motrbart.MotrBartRegressor(random_state=0, n_jobs=THREADS)


def fit(function: str, name: str, n_rows: int, paths: list[str]) -> list[Any]:
    X_test, truths, _ = simulated(20_000, 1)
    if paths:
        options = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": "4GB"}
        with Client(n_workers=THREADS, threads_per_worker=1, **options) as client:
            frame, model = dd.read_parquet(paths), local_model("motrbart")
            if name == "lightgbm on Dask":
                # Unless they are in memory, it gets X and y in different partitions.
                frame, model = frame.persist(), lightgbm.DaskLGBMRegressor(verbose=-1)
            seconds = timed(model.fit, frame[NAMES], frame[function])[1]
            of_workers = max(client.run(peak_megabytes).values())
        model = model.to_local() if name == "lightgbm on Dask" else model
        X_test = pl.DataFrame(X_test, NAMES).to_pandas()
    else:
        (X, own, noise), model, of_workers = simulated(n_rows, 0), local_model(name), None
        seconds = timed(model.fit, X, own[function] + noise)[1]
    error = rmse(model.predict(X_test), truths[function])
    return [function, name, n_rows, error, seconds, peak_megabytes(), of_workers]


def threads(n_rows: int) -> list[Any]:
    """By Amdahl's law, the time on two threads and the processor time in it give a serial share."""
    X, y, _ = friedman(n_rows, N_COLUMNS)
    one = timed(motrbart.MotrBartRegressor(random_state=0, n_jobs=1).fit, X, y)[1]
    started = time.process_time()
    two = timed(motrbart.MotrBartRegressor(random_state=0, n_jobs=2).fit, X, y)[1]
    return [n_rows, one, one / two, 2 * two / (time.process_time() - started) - 1]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=[*CASES, "threads"])
    part = parser.parse_args().part
    if part == "threads":
        names = ["rows", "seconds on one", "times as fast on two", "serial share"]
        rows = [threads(n_rows) for n_rows in (10_000, 100_000, 1_000_000)]
        return show("Friedman data", pl.DataFrame(rows, names, orient="row"))
    names, rows = ["function", "model", "rows", "error", "seconds", "peak MB", "a worker's"], []
    with tempfile.TemporaryDirectory() as folder:
        for function, name, n_rows in CASES[part]:
            # Fresh processes, since a peak cannot be reset.
            with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
                files = pool.submit(parquet, Path(folder), n_rows * name.endswith("Dask")).result()
                rows.append(pool.submit(fit, function, name, n_rows, files).result())
            print(*rows[-1], flush=True)
    show("The error is against the true function", pl.DataFrame(rows, names, orient="row"))


if __name__ == "__main__":
    main()
