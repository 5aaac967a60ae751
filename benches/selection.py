"""The discoveries of `inspection.select`, with 5 real columns among 50 correlated ones."""

import argparse

import motrbart
import numpy as np
import polars as pl
from common import cpu_timed, each, show
from motrbart import inspection

N_ROWS, N_COLUMNS, CORRELATION = 1000, 50, 0.6
REAL = [3, 13, 23, 33, 43]


def measure(seed: int) -> dict[str, float]:
    rng, places = np.random.default_rng(seed), np.arange(N_COLUMNS)
    covariance = CORRELATION ** np.abs(places[:, None] - places)
    X = rng.multivariate_normal(np.zeros(N_COLUMNS), covariance, N_ROWS)
    a, b, c, d, e = X[:, REAL].T
    y = (
        0.4 * a
        + 0.7 * np.sin(2 * b)
        + 0.7 * np.abs(c)
        + (d > 0) * (0.5 + 0.6 * e)
        + rng.normal(size=N_ROWS)
    )
    model = motrbart.MotrBartRegressor(random_state=seed, n_jobs=1)
    frame, seconds = cpu_timed(inspection.select, model, X, y)
    is_real = [int(name[1:]) in REAL for name in frame.filter("selected")["feature"]]
    return {
        "false discovery rate": is_real.count(False) / max(1, len(is_real)),
        "real columns found": sum(is_real) / len(REAL),
        "time, in fits": seconds / cpu_timed(model.fit, X, y)[1],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tables", type=int, default=100)
    parser.add_argument("--jobs", type=int, default=-1, help="fits at a time, on one thread each")
    a = parser.parse_args()
    results = pl.DataFrame(each(measure, [(seed,) for seed in range(a.tables)], a.jobs))
    show(f"At a rate of 0.1, over {a.tables} tables", results.mean())


if __name__ == "__main__":
    main()
