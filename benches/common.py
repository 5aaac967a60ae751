"""Data and reporting that the benchmarks share."""

import argparse
import json
import time
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl
from joblib import Parallel, delayed, dump, load
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

CACHE = Path(__file__).parent / ".cache"


def command_line(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("data", type=Path, help="the folder that docs/benchmarks.md describes")
    parser.add_argument("--set", type=json.loads, default={}, help="our parameters, as JSON")
    parser.add_argument("--jobs", type=int, default=-1, help="fits at a time, on one thread each")
    return parser


def cached(key: str, work: Callable[[], Any]) -> Any:
    """A peer's result, computed once. Delete its file in `CACHE` to measure it again."""
    path = CACHE / f"{key}.joblib"
    if not path.exists():
        CACHE.mkdir(exist_ok=True)
        dump(work(), draft := path.with_suffix(f".{time.time_ns()}"))
        draft.rename(path)
    return load(path)


def each(work: Callable[..., Any], cases: Iterable[tuple[Any, ...]], jobs: int) -> list[Any]:
    return list(Parallel(n_jobs=jobs, batch_size=1)(delayed(work)(*case) for case in cases))


def cpu_timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float]:
    """The result, and the seconds of processor time that it took."""
    started = time.process_time()
    return work(*arguments, **options), time.process_time() - started


def friedman(n_rows: int, n_columns: int = 10, seed: int = 0) -> tuple[Floats, Floats, Floats]:
    """X, y with unit noise, and the true function."""
    rng = np.random.default_rng(seed)
    X = np.asfortranarray(rng.random((n_columns, n_rows)).T)
    truth = 10 * np.sin(np.pi * X[:, 0] * X[:, 1]) + 20 * (X[:, 2] - 0.5) ** 2
    truth += 10 * X[:, 3] + 5 * X[:, 4]
    return X, truth + np.random.default_rng([seed, 1]).normal(size=n_rows), truth


def timed(work: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """The result, and the seconds that it took."""
    started = time.perf_counter()
    return work(*arguments), time.perf_counter() - started


def rmse(predicted: ArrayLike, observed: ArrayLike) -> float:
    return float(np.sqrt(np.mean((np.asarray(predicted) - np.asarray(observed)) ** 2)))


def coverage(bounds: Floats, observed: Floats) -> float:
    return float(np.mean((bounds[:, 0] <= observed) & (observed <= bounds[:, 1])))


def geometric_mean(values: Iterable[float]) -> float:
    return float(np.exp(np.mean(np.log(list(values)))))


def show(title: str, frame: pl.DataFrame) -> None:
    """Prints a Markdown table."""

    def text(value: object) -> str:
        if isinstance(value, float):
            return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:#.4g}"
        return "" if value is None else str(value)

    lines = [frame.columns, ["---"] * frame.width, *(map(text, row) for row in frame.rows())]
    print(f"\n{title}\n", *("| " + " | ".join(line) + " |" for line in lines), sep="\n", flush=True)
