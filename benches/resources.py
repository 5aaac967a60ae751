"""Peak memory on a million rows, and the gain from a second core. Linux only."""

import re
from collections.abc import Callable
from pathlib import Path
from statistics import median
from typing import Any

import polars as pl
from common import friedman, show, timed
from joblib.externals.loky import ProcessPoolExecutor
from motrbart import MotrBartRegressor

N_ROWS, N_COLUMNS = 1_000_000, 20


def status(name: str) -> int:
    return 1024 * int(re.findall(rf"{name}:\s+(\d+)", Path("/proc/self/status").read_text())[0])


def peak_beyond_the_present(work: Callable[[], Any]) -> tuple[float, float]:
    """Megabytes, leaving out an array that `work` returns, and seconds."""
    Path("/proc/self/clear_refs").write_text("5")
    before = status("VmRSS")
    result, seconds = timed(work)
    return (status("VmHWM") - before - getattr(result, "nbytes", 0)) / 1e6, seconds


def measure(method: str) -> tuple[float, float]:
    """On a Polars frame, which unlike a float64 array has to be copied."""
    X, y, _ = friedman(N_ROWS, N_COLUMNS)
    frame, model = pl.DataFrame(X), MotrBartRegressor(random_state=0)
    if method == "fit":
        return peak_beyond_the_present(lambda: model.fit(frame, y))
    model.fit(frame[:1000], y[:1000])
    return peak_beyond_the_present(lambda: getattr(model, method)(frame))


def main() -> None:
    X, y, _ = friedman(10_000)
    pairs = [
        [timed(MotrBartRegressor(random_state=seed, n_jobs=n).fit, X, y)[1] for n in (1, 2)]
        for seed in range(5)
    ]
    ratio = median(two / one for one, two in pairs)
    print(f"Four chains on two cores over one, 10,000 rows: {ratio:.3f}")
    rows = []
    for method in ["fit", "predict", "predict_interval"]:
        # A new process each, or one call would reuse the memory that the last had freed.
        with ProcessPoolExecutor(1) as pool:
            rows.append([method, *pool.submit(measure, method).result()])
    show("1,000,000 × 20", pl.DataFrame(rows, ["call", "peak MB", "seconds"], orient="row"))


if __name__ == "__main__":
    main()
