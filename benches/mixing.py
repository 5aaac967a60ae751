"""Error, coverage and the variance between seeds, for predictions of the Friedman function."""

import argparse
import json

import motrbart
import numpy as np
import polars as pl
from common import coverage, friedman, rmse, show

#: By rows.
SEEDS = {500: 4, 5000: 3, 50_000: 1}


def describe(n_rows: int, parameters: dict[str, object]) -> dict[str, float]:
    (X, y, _), (X_new, _, truth) = friedman(n_rows), friedman(2000, seed=1)
    models = [
        motrbart.MotrBartRegressor(random_state=seed, **parameters).fit(X, y)
        for seed in range(SEEDS[n_rows])
    ]
    fits = np.array([model.predict_draws(X_new) for model in models])
    # Chains are independent, so each is a sample of what another seed would give.
    chain_means = fits.mean(axis=2).reshape(-1, len(truth))
    return {
        "rows": n_rows,
        "RMSE": np.mean([rmse(draws.mean(axis=(0, 1)), truth) for draws in fits]),
        "90% coverage": np.mean(
            [coverage(model.predict_interval(X_new, noise=False), truth) for model in models]
        ),
        "variance between seeds": chain_means.var(axis=0, ddof=1).mean() / fits.shape[1],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, nargs="+", choices=SEEDS, default=list(SEEDS))
    parser.add_argument("--set", type=json.loads, default={}, help="our parameters, as JSON")
    a = parser.parse_args()
    show("2,000 new rows", pl.DataFrame([describe(n_rows, a.set) for n_rows in a.rows]))


if __name__ == "__main__":
    main()
