"""CRPS and coverage on the real regression tables, beside three peers that give distributions."""

from pathlib import Path
from typing import Any

import motrbart
import numpy as np
import peers
import polars as pl
import tables
from common import Floats, cached, command_line, coverage, each, geometric_mean, show
from tables import Split

PEERS = ["ngboost", "catboost_uncertainty", "quantile_forest"]


def crps(quantiles: Floats, y: Floats) -> float:
    """Twice the mean pinball loss at `peers.LEVELS`."""
    errors = y[:, None] - quantiles
    return float(2 * np.mean(errors * (peers.LEVELS - (errors < 0))))


def measure(folder: Path, name: str, k: int, parameters: dict[str, Any]) -> dict[str, Any]:
    split = Split.read(folder, name, k)
    model = motrbart.MotrBartRegressor(random_state=0, n_jobs=1, **parameters).fit(split.X, split.y)
    y, bounds = split.y_test, model.predict_interval(split.X_test)
    fifths = np.array_split(np.argsort(bounds[:, 1] - bounds[:, 0]), 5)
    ours = model.crps(split.X_test, y).mean()
    return {
        "table": name,
        **{
            peer: ours
            / crps(cached(f"{peer}-{split.key}", lambda p=peer: getattr(peers, p)(split)), y)
            for peer in PEERS
        },
        "90% coverage": coverage(bounds, y),
        "of the worst fifth": min(coverage(bounds[rows], y[rows]) for rows in fifths),
    }


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--splits", nargs="+", type=int, default=tables.SPLITS)
    a = parser.parse_args()
    cases = [
        (a.data, name, k, a.set) for name in tables.names(a.data, "regression") for k in a.splits
    ]
    results = (
        pl.DataFrame(each(measure, cases, a.jobs)).group_by("table", maintain_order=True).mean()
    )
    show("Our CRPS over each peer's, and our coverage", results)
    for peer in PEERS:
        print(f"{peer}: {geometric_mean(results[peer]):.3f}, worst {results[peer].max():.3f}")
    show("The median table", results.drop("table", *PEERS).median())


if __name__ == "__main__":
    main()
