"""Loss and processor time on the arena's tables, beside CatBoost and LightGBM."""

import math
import statistics
from pathlib import Path
from typing import Any

import polars as pl
import tables
from common import command_line, each, show
from real_tables import TASKS, ours, peer, ratios, scores
from tables import Split


def compare(
    folder: Path, task: str, name: str, parameters: dict[str, Any], n_seeds: int
) -> list[tuple[Any, ...]]:
    split = Split.read_arena(folder, name, task != "regression")
    runs = [ours(split, task, parameters | {"random_state": seed}) for seed in range(n_seeds)]
    means = [sum(figures) / len(runs) for figures in zip(*runs, strict=True)]
    peers = [(task, name, other, *peer(other, split, task)) for other in ("catboost", "lightgbm")]
    spread = statistics.pstdev(math.log(loss) for loss, _ in runs) * math.sqrt(
        n_seeds / max(1, n_seeds - 1)
    )
    return [(task, name, "motrbart", *means, spread), *((*row, None) for row in peers)]


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--without", nargs="+", default=[], help="tables to leave out")
    parser.add_argument("--csv", type=Path, help="where to write each table's figures")
    parser.add_argument("--seeds", type=int, default=3, help="fits to each table")
    a = parser.parse_args()
    cases = [
        (a.data, task, name, a.set, a.seeds)
        for task in TASKS
        for name in tables.names(a.data, task, "arena")
        if name not in a.without
    ]
    rows = [row for result in each(compare, cases, a.jobs) for row in result]
    results = pl.DataFrame(
        rows, ["task", "table", "model", "loss", "seconds", "spread"], orient="row"
    )
    show("Spread of the loss between seeds", results.select(pl.col("spread").pow(2).mean().sqrt()))
    results = results.drop("spread")
    by_table = ratios(results).filter(pl.col("model") != "catboost")
    show("Over CatBoost's", by_table.pivot("model", index="table", values=["ratio", "time"]))
    show("Scores", scores(results))
    show("All the tables", scores(results.with_columns(task=pl.lit("all"))))
    if a.csv:
        ratios(results).write_csv(a.csv)


if __name__ == "__main__":
    main()
