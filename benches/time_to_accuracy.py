"""How long the default model takes to reach the test RMSE of each peer's full run, on one core."""

import argparse
from pathlib import Path
from statistics import median

import matplotlib.pyplot as plt
import polars as pl
import sweeps
from common import Floats, friedman, rmse, show, timed
from motrbart import MotrBartRegressor
from paper import Paper

#: Chains, and sweeps of burn-in and again of draws. The last is the default.
BUDGETS = [(1, 25), (1, 50), (1, 100), (1, 200), (2, 200), (4, 200), (4, 500), (4, 1000)]
SEEDS = 5

Data = tuple[Floats, Floats, Floats, Floats]


def ours(data: Data, n_chains: int, n_sweeps: int) -> dict[str, object]:
    (X, y, X_test, y_test), seconds, errors = data, [], []
    for seed in range(SEEDS):
        model = MotrBartRegressor(
            n_chains=n_chains, n_burn=n_sweeps, n_draws=n_sweeps, random_state=seed
        )
        seconds.append(timed(model.fit, X, y)[1])
        errors.append(rmse(model.predict(X_test), y_test))
    run = f"{n_chains} × ({n_sweeps} + {n_sweeps})"
    return {"method": "motrbart", "run": run, "seconds": median(seconds), "rmse": median(errors)}


def peers(data: Data) -> list[dict[str, object]]:
    (X, y, X_test, y_test), run = data, "1 × (1000 + 1000)"
    bartz, bartz_seconds = sweeps.timed_jax(lambda: sweeps.fit_bartz(X, y, 1000, 1000))
    stochtree, stochtree_seconds = timed(lambda: sweeps.fit_stochtree(X, y, 1000, 1000))
    errors = [
        rmse(bartz.predict(X_test.T.astype("f4")), y_test),
        rmse(stochtree.predict(X_test, type="mean", terms="y_hat"), y_test),
    ]
    return [
        {"method": "bartz", "run": run, "seconds": bartz_seconds, "rmse": errors[0]},
        {"method": "stochtree", "run": run, "seconds": stochtree_seconds, "rmse": errors[1]},
    ]


def with_speedups(runs: pl.DataFrame) -> pl.DataFrame:
    def speedup(peer: dict[str, float]) -> float | None:
        reached = runs.filter(pl.col("rmse") <= peer["rmse"], method="motrbart")["seconds"].min()
        return (
            None if peer["method"] == "motrbart" or reached is None else peer["seconds"] / reached
        )

    return runs.with_columns(
        pl.Series("times our time to this RMSE", map(speedup, runs.to_dicts()), pl.Float64)
    )


def draw(results: dict[str, pl.DataFrame], path: Path) -> None:
    figure, axes = plt.subplots(1, len(results), figsize=(9, 3.4), layout="constrained")
    for ax, (title, runs) in zip(axes, results.items(), strict=True):
        for (method,), rows in runs.group_by("method", maintain_order=True):
            ax.plot(rows["seconds"], rows["rmse"], "o-" if len(rows) > 1 else "s", label=method)
        ax.set(title=title, xscale="log", xlabel="seconds to fit, one core", ylabel="test RMSE")
        ax.spines[["top", "right"]].set_visible(False)
    axes[0].legend(frameon=False)
    figure.savefig(path, dpi=110)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with the paper's data")
    parser.add_argument("--chart", type=Path, help="where to save the picture")
    arguments = parser.parse_args()
    sweeps.pin_to_one_core()
    problems = {
        "Friedman, 10,000 rows": (*friedman(10_000)[:2], *friedman(2000, seed=1)[:2]),
        "Compactiv": Paper(arguments.data).split("compactiv", 0),
    }
    results = {}
    for name, data in problems.items():
        results[name] = pl.DataFrame([*(ours(data, *budget) for budget in BUDGETS), *peers(data)])
        show(name, with_speedups(results[name]))
    if arguments.chart:
        draw(results, arguments.chart)


if __name__ == "__main__":
    main()
