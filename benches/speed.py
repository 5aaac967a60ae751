"""Time per sweep on one core, beside a baseline build in the same run."""

import argparse
import json
import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from typing import Any

import motrbart
import numpy as np
import polars as pl
from common import cpu_timed, friedman, show, timed
from paper import Paper

#: The burn-in and the timed sweeps, by rows, for ten trees.
SWEEPS = {800: (2000, 12_000), 10_000: (1000, 2400), 100_000: (400, 400)}


def seconds_per_sweep(model: Any, X: Any, y: Any, n_burn: int, n_sweeps: int) -> float:
    """Between two progress reports of one fit, so that neither set-up nor burn-in counts."""
    marks: list[tuple[float, int]] = []

    def report(_: object, done: int) -> None:
        if done >= n_burn:
            marks.append((time.process_time(), done))
        if len(marks) > 2 and done >= marks[0][1] + n_sweeps:
            raise TimeoutError

    runtime = type(
        model.set_params(n_chains=1, n_burn=0, n_draws=1).fit(X[:50], y[:50])._predictor.runtime(0)
    )
    runtime.report = report
    try:
        model.set_params(n_burn=n_burn, n_draws=10_000, thin=100, n_jobs=1, random_state=0).fit(
            X, y
        )
    except TimeoutError:
        return float(np.divide(*np.subtract(marks[-1], marks[0])))
    raise RuntimeError("the fit ended too soon")


def measure(case: str, data: str, n_rows: int) -> float:
    """Only with what both builds offer, unless the case is for this build alone."""
    regressor = motrbart.MotrBartRegressor
    if case == "paper":
        paper = Paper(Path(data))
        splits = [paper.split(name, 0)[:2] for name in paper.published()["dataset"]]
        return sum(
            cpu_timed(regressor(random_state=0, n_jobs=1).fit, *split)[1] for split in splits
        )
    if case.startswith("compactiv"):
        model = regressor(splits=case.split()[1], n_chains=1, n_jobs=1, random_state=0)
        return cpu_timed(model.fit, *Paper(Path(data)).split("compactiv", 0)[:2])[1]
    if case in ("1 thread", "2 threads"):
        model = regressor(n_chains=1, n_jobs=int(case[0]), random_state=0)
        return timed(model.fit, *friedman(n_rows)[:2])[1]
    (X, y, _), (n_burn, n_sweeps) = friedman(n_rows), SWEEPS[n_rows]
    if case == "200 constant":
        return seconds_per_sweep(
            regressor.from_paper("bart_200"), X, y, n_burn // 10, n_sweeps // 10
        )
    options = {"tau_rate": 0.1, "split_concentration": 0.5, "min_samples_leaf": 5}
    options |= {"variance": "trees"} if case == "10 linear, weights changing" else {}
    return seconds_per_sweep(regressor.from_paper("motr", **options), X, y, n_burn, n_sweeps)


def ratio(first: list[Any], second: list[Any], rounds: int) -> list[float]:
    """The median seconds of each, and of their ratio. Each is a Python and a case."""

    def run(python: str, *case: Any) -> float:
        code = "import speed, json, sys; print(speed.measure(*json.loads(sys.argv[1])))"
        command = [python, "-c", code, json.dumps(case)]
        return float(subprocess.check_output(command, cwd=Path(__file__).parent))

    pairs = [(run(*first), run(*second)) for _ in range(rounds)]
    return [*map(median, zip(*pairs, strict=True)), median(a / b for a, b in pairs)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder that docs/benchmarks.md describes")
    parser.add_argument("baseline", help="a Python that has another build installed")
    parser.add_argument("--rounds", type=int, default=3, help="pairs of runs of each case")
    a = parser.parse_args()
    ours, data = sys.executable, str(a.data.resolve())
    rows = [
        [
            case,
            n_rows,
            *ratio([a.baseline, case, data, n_rows], [ours, case, data, n_rows], a.rounds),
        ]
        for case in ["200 constant", "10 linear"]
        for n_rows in SWEEPS
    ]
    show(
        "Seconds per sweep",
        pl.DataFrame(rows, ["trees", "rows", "baseline", "ours", "times as fast"], orient="row"),
    )
    pairs = {
        "changing over constant weights, 800 rows": (
            [ours, "10 linear, weights changing", data, 800],
            [ours, "10 linear", data, 800],
        ),
        "the same, 10,000 rows": (
            [ours, "10 linear, weights changing", data, 10_000],
            [ours, "10 linear", data, 10_000],
        ),
        "one chain on one thread over two, 100,000 rows": (
            [ours, "1 thread", data, 100_000],
            [ours, "2 threads", data, 100_000],
        ),
        "soft over hard, Compactiv": (
            [ours, "compactiv soft", data, 0],
            [ours, "compactiv hard", data, 0],
        ),
        "our defaults over the baseline's, the paper's data": (
            [ours, "paper", data, 0],
            [a.baseline, "paper", data, 0],
        ),
    }
    rows = [
        [name, *ratio(*pair, 1 if pair[0][-1] == 0 else a.rounds)] for name, pair in pairs.items()
    ]
    show("Seconds", pl.DataFrame(rows, ["case", "first", "second", "ratio"], orient="row"))


if __name__ == "__main__":
    main()
