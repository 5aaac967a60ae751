"""The time, the memory and the file of a fit to many series."""

import argparse
import pickle
import resource

import motrbart
import numpy as np
import polars as pl
from common import cpu_timed, show


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=5000)
    parser.add_argument("--steps", type=int, default=200)
    a = parser.parse_args()
    rng, shape = np.random.default_rng(0), (a.series, a.steps + 14)
    series, day = np.indices(shape)
    offer = rng.random(shape) < 0.1
    logs = rng.normal(4, 1, (a.series, 1)) + rng.normal(0, 0.02, shape).cumsum(axis=1)
    logs += 0.3 * offer + rng.normal(0, 0.2, (a.series, 7))[series, day % 7]
    y, is_past = np.exp(logs + rng.normal(0, 0.1, shape)).ravel(), day.ravel() < a.steps
    dates = np.datetime64("2024-01-01") + day.ravel()
    X = pl.DataFrame({"day": dates, "series": series.ravel(), "offer": offer.ravel()})

    model = motrbart.MotrBartRegressor(time="day", groups="series", random_state=0)
    seconds = cpu_timed(model.fit, X.filter(is_past), y[is_past])[1]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    figures = {
        "CPU seconds": seconds,
        "peak GB": peak,
        "file MB": len(pickle.dumps(model)) / 1e6,
        "relative error": float(np.mean(abs(model.predict(X.filter(~is_past)) / y[~is_past] - 1))),
    }
    show(f"{a.series:,} series of {a.steps} steps", pl.DataFrame([figures]))


if __name__ == "__main__":
    main()
