"""Negative log-likelihood on the nine UCI sets, beside the best published figure."""

from typing import Any

import motrbart
import polars as pl
from common import command_line, each, rmse, show
from paper import Paper

LARGE = ["kin8nm", "naval", "power", "protein"]


def measure(sets: Paper, name: str, k: int, parameters: dict[str, Any]) -> dict[str, Any]:
    X, y, X_test, y_test = sets.split(name, k)
    model = motrbart.MotrBartRegressor(
        **{"family": "auto", "random_state": k, "n_jobs": 1} | parameters
    ).fit(X, y)
    nll = -model.log_density(X_test, y_test).mean()
    return {"dataset": name, "RMSE": rmse(model.predict(X_test), y_test), "NLL": nll}


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument(
        "--splits", nargs=2, type=int, default=[20, 3], help="of the small and large sets"
    )
    a = parser.parse_args()
    sets = Paper(a.data / "uci")
    best = (
        pl.read_csv(sets.folder / "published.csv")
        .group_by("dataset", maintain_order=True)
        .agg(best=pl.min("nll"))
    )
    cases = [
        (sets, name, k, a.set) for name in best["dataset"] for k in range(a.splits[name in LARGE])
    ]
    results = best.join(
        pl.DataFrame(each(measure, cases, a.jobs)).group_by("dataset").mean(),
        "dataset",
        maintain_order="left",
    )
    results = results.with_columns(difference=pl.col("NLL") - pl.col("best"))
    show("Means over the splits", results)
    score = results.filter(pl.col("dataset") != "naval")["difference"].mean()
    print(f"\nLower on {(results['difference'] < 0).sum()} of 9; without naval, by {score:+.3f}")


if __name__ == "__main__":
    main()
