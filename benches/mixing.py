"""Coverage of the true Friedman function, and R-hat and ESS of predictions, beside bartz."""

import argparse

import jax
import numpy as np
import polars as pl
import sweeps
from common import Floats, coverage, friedman, rmse, show, timed
from motrbart import MotrBartRegressor
from motrbart._convergence import ess_bulk, r_hat

#: bartz's chains by number of rows: four would take a quarter of an hour on the largest.
BARTZ_CHAINS = {500: 4, 5000: 4, 50_000: 2}


def describe(draws: Floats, truth: Floats, seconds: float) -> dict[str, float]:
    """`draws` is by chain, draw and row. R-hat and ESS are medians over the rows."""
    by_row = np.moveaxis(draws, -1, 0)
    ess = float(np.median([ess_bulk(row) for row in by_row]))
    return {
        "chains": len(draws),
        "RMSE": rmse(draws.mean(axis=(0, 1)), truth),
        "90% coverage": coverage(np.quantile(draws, [0.05, 0.95], axis=(0, 1)).T, truth),
        "R-hat": float(np.median([r_hat(row) for row in by_row])),
        "bulk ESS": ess,
        "ESS per second": ess / seconds,
    }


def compare(n_rows: int, with_bartz: bool) -> list[dict[str, object]]:
    (X, y, _), (X_new, _, truth) = friedman(n_rows), friedman(200, seed=1)
    results = {}
    for splits in ["hard", "soft"]:
        model, seconds = timed(MotrBartRegressor(splits=splits, random_state=0).fit, X, y)
        results[splits] = describe(model.predict_draws(X_new), truth, seconds)
    if with_bartz:
        n_chains = BARTZ_CHAINS[n_rows]
        bartz, seconds = sweeps.timed_jax(lambda: sweeps.fit_bartz(X, y, 1000, 1000, 0, n_chains))
        draws = np.asarray(bartz.predict(X_new.T.astype("f4"), kind="mean_samples"), float)
        results["bartz"] = describe(draws.reshape(n_chains, 1000, -1), truth, seconds)
    return [{"rows": n_rows, "model": name, **figures} for name, figures in results.items()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--rows", type=int, nargs="+", choices=BARTZ_CHAINS, default=list(BARTZ_CHAINS)
    )
    parser.add_argument("--without-bartz", action="store_true")
    arguments = parser.parse_args()
    # Lets bartz run two chains at once, as we do.
    jax.config.update("jax_num_cpu_devices", 2)
    for n_rows in arguments.rows:
        rows = compare(n_rows, not arguments.without_bartz)
        show("1000 + 1000 sweeps per chain", pl.DataFrame(rows))


if __name__ == "__main__":
    main()
