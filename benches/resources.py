"""What a default model costs to keep and to ask, and what a large fit takes. Linux only."""

import argparse
import re
import tempfile
from pathlib import Path
from statistics import median

import motrbart
import polars as pl
from common import friedman, show, timed
from joblib.externals.loky import ProcessPoolExecutor


def status(name: str) -> int:
    return 1024 * int(re.findall(rf"{name}:\s+(\d+)", Path("/proc/self/status").read_text())[0])


def large_fit(n_rows: int) -> tuple[int, float, float]:
    """The peak megabytes beyond the frame itself, and the seconds."""
    X, y, _ = friedman(n_rows, 20)
    frame = pl.DataFrame(X)
    Path("/proc/self/clear_refs").write_text("5")
    before, seconds = (
        status("VmRSS"),
        timed(motrbart.MotrBartRegressor(random_state=0).fit, frame, y)[1],
    )
    return n_rows, (status("VmHWM") - before) / 1e6, seconds


def serving() -> dict[str, float]:
    """On one thread, for a model of 1,000 rows."""
    X, y, _ = friedman(1000)
    model, new = (
        motrbart.MotrBartRegressor(random_state=0, n_jobs=1).fit(pl.DataFrame(X), y),
        pl.DataFrame(friedman(100_000, seed=1)[0]),
    )
    with tempfile.TemporaryDirectory() as folder:
        model.save(path := Path(folder, "model"))
        return {
            "file, MB": path.stat().st_size / 1e6,
            "load, ms": 1e3 * median(timed(motrbart.load, path)[1] for _ in range(7)),
            "predict one row, ms": 1e3
            * median(timed(model.predict, new[row])[1] for row in range(300)),
            "predict, µs per row": 10 * timed(model.predict, new)[1],
            "predict_interval, µs per row": 10 * timed(model.predict_interval, new)[1],
        }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="*", default=[100_000, 1_000_000])
    a = parser.parse_args()
    show("Serving", pl.DataFrame([serving()]))
    rows = []
    for n_rows in a.rows:
        # A new process each, or one fit would reuse the memory that the last had freed.
        with ProcessPoolExecutor(1) as pool:
            rows.append(pool.submit(large_fit, n_rows).result())
    show("Fits to 20 columns", pl.DataFrame(rows, ["rows", "peak MB", "seconds"], orient="row"))


if __name__ == "__main__":
    main()
