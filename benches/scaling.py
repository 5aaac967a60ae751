"""Time, memory and error on Friedman data of 20 columns, beside CatBoost, on two threads."""

import resource
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import motrbart
import polars as pl
from common import friedman, rmse, show, timed

THREADS = 2


def fit(name: str, n_rows: int) -> dict[str, Any]:
    (X, y, _), (X_test, _, truth) = friedman(n_rows, 20), friedman(20_000, 20, seed=1)
    model = motrbart.MotrBartRegressor(random_state=0, n_jobs=THREADS)
    if name == "catboost":
        from catboost import CatBoostRegressor

        model = CatBoostRegressor(thread_count=THREADS, verbose=0, allow_writing_files=False)
    seconds = timed(model.fit, X, y)[1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000
    return {
        "model": name,
        "rows": n_rows,
        "seconds": seconds,
        "peak MB of the process": peak,
        "RMSE": rmse(model.predict(X_test), truth),
    }


def main() -> None:
    rows = []
    for case in [("motrbart", 100_000), ("motrbart", 1_000_000), ("catboost", 1_000_000)]:
        # A process for each, since a peak cannot be reset.
        with ProcessPoolExecutor(1) as pool:
            rows.append(pool.submit(fit, *case).result())
    show("The error is against the true function", pl.DataFrame(rows))


if __name__ == "__main__":
    main()
