"""Time per sweep beside bartz and stochtree, and between our own models, on one core."""

import argparse
import os
from collections.abc import Callable
from pathlib import Path
from statistics import median
from unittest import mock

import polars as pl
import sweeps
from common import CONSTANT_200, Floats, friedman, show
from motrbart import MotrBartClassifier, MotrBartRegressor, _core
from paper import Paper

#: By rows: the burn-in of the 200-tree models, bartz's sweeps per window, and the rounds.
PLANS = {800: (600, 200, 3), 10_000: (200, 30, 3), 100_000: (40, 5, 3), 1_000_000: (12, 2, 1)}

Timer = Callable[[int], list[float]]


def interleaved(timers: dict[str, Timer], rounds: int) -> dict[str, float]:
    """Median milliseconds per sweep. Taking turns spreads the machine's moods over all methods."""
    windows: dict[str, list[float]] = {name: [] for name in timers}
    for seed in range(rounds):
        for name, timer in timers.items():
            windows[name] += timer(seed)
    return {name: 1000 * median(times) for name, times in windows.items()}


def timer(
    X: Floats, y: object, estimator: type = MotrBartRegressor, simd: str = "", **settings: object
) -> Timer:
    def run(seed: int) -> list[float]:
        with mock.patch.dict(os.environ, MOTRBART_SIMD=simd):
            return sweeps.ours(estimator(random_state=seed, **settings), X, y, 0.6 + 5e-6 * len(X))

    return run


def against_peers(n_rows: int) -> list[dict[str, object]]:
    (n_burn, window, rounds), (X, y, _) = PLANS[n_rows], friedman(n_rows)
    bartz = sweeps.Bartz(X, y, n_burn, window)
    timers = {"bartz": lambda _: [bartz.seconds_per_sweep() for _ in range(sweeps.WINDOWS)]}
    # The slower paths are measured at one size.
    paths = {10_000: _core.instruction_sets()[::-1]}.get(n_rows, [""])
    for simd in paths:
        timers[f"200 constant {simd}".strip()] = timer(
            X, y, simd=simd, n_burn=n_burn, **CONSTANT_200
        )
        timers[f"default {simd}".strip()] = timer(X, y, simd=simd)
    times = interleaved(timers, rounds)
    times["stochtree"] = 1000 * median(sweeps.stochtree(X, y, n_burn // 4, max(1, window // 4)))
    faster_peer = min(times["bartz"], times["stochtree"])
    return [
        {
            "rows": n_rows,
            "model": name,
            "ms": time,
            "times as fast as the faster peer": faster_peer / time,
        }
        for name, time in times.items()
    ]


def among_ours(data: Path) -> list[dict[str, object]]:
    problems = {f"Friedman {n:,}": friedman(n)[:2] for n in (800, 10_000, 100_000)}
    problems["Compactiv"] = Paper(data).split("compactiv", 0)[:2]
    rows = []
    for name, (X, y) in problems.items():
        timers = {"default": timer(X, y), "soft": timer(X, y, splits="soft")}
        if name.startswith("Friedman"):
            timers["probit"] = timer(X, y > median(y), MotrBartClassifier)
        if len(X) == 10_000:
            timers["1,000 columns"] = timer(*friedman(10_000, 1000)[:2])
        times = interleaved(timers, 3 if len(X) > 10_000 else 5)
        rows += [
            {"data": name, "model": model, "ms": time, "over default": time / times["default"]}
            for model, time in times.items()
        ]
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="*", choices=PLANS, default=list(PLANS))
    parser.add_argument(
        "--data", type=Path, help="the paper's data; adds the ratios between our models"
    )
    arguments = parser.parse_args()
    sweeps.pin_to_one_core()
    for n_rows in arguments.rows:
        show("Per sweep", pl.DataFrame(against_peers(n_rows)))
    if arguments.data:
        show("Per sweep, between our models", pl.DataFrame(among_ours(arguments.data)))


if __name__ == "__main__":
    main()
