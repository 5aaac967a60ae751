"""RMSE or log loss on the real tables, as ratios to a peer's."""

from pathlib import Path
from typing import Any

import motrbart
import numpy as np
import peers
import polars as pl
import tables
from common import Floats, cached, command_line, cpu_timed, each, geometric_mean, rmse, show
from tables import Split

TASKS = ["regression", "binary", "multiclass"]
PEERS = ["catboost", "lightgbm", "stochtree"]


def loss(predicted: Floats, split: Split) -> float:
    if predicted.ndim == 1:
        return rmse(predicted, split.y_test)
    chances = predicted[split.y_test[:, None] == np.unique(split.y)]
    return float(-np.log(np.maximum(chances, 1e-15)).mean())


def peer(name: str, split: Split, task: str) -> tuple[float, float]:
    """Its loss and processor time."""
    predicted, seconds = cached(
        f"{name}-{split.key}", lambda: getattr(peers, name)(split, task != "regression")
    )
    return loss(predicted, split), seconds


def ours(split: Split, task: str, parameters: dict[str, Any]) -> tuple[float, float]:
    kind = motrbart.MotrBartRegressor if task == "regression" else motrbart.MotrBartClassifier
    model, seconds = cpu_timed(
        kind(**{"random_state": 0, "n_jobs": 1} | parameters).fit, split.X, split.y
    )
    return loss(getattr(model, "predict_proba", model.predict)(split.X_test), split), seconds


def compare(
    folder: Path,
    task: str,
    name: str,
    k: int,
    rows: int,
    others: list[str],
    parameters: dict[str, Any],
) -> list[tuple[Any, ...]]:
    split = Split.read(folder, name, k, rows)
    others = [other for other in others if (other, task) != ("stochtree", "multiclass")]
    results = {
        "motrbart": ours(split, task, parameters),
        **{other: peer(other, split, task) for other in others},
    }
    return [(task, name, k, model, *figures) for model, figures in results.items()]


def ratios(results: pl.DataFrame) -> pl.DataFrame:
    """Each model's mean loss on each table, over CatBoost's."""
    means = results.group_by("task", "table", "model", maintain_order=True).agg(
        pl.mean("loss"), pl.sum("seconds")
    )
    catboost = pl.col("loss").filter(model="catboost").first().over("table")
    seconds = pl.col("seconds").filter(model="catboost").first().over("table")
    return means.with_columns(ratio=pl.col("loss") / catboost, time=pl.col("seconds") / seconds)


def scores(results: pl.DataFrame) -> pl.DataFrame:
    kinds = pl.col("task").replace({"binary": "classes", "multiclass": "classes"})
    groups = ratios(results).with_columns(kinds).group_by("task", "model", maintain_order=True)
    return pl.DataFrame(
        {
            "task": task,
            "model": model,
            "score": geometric_mean(group["ratio"]),
            "wins": f"{(group['ratio'] < 1).sum()} of {group.height}",
            "worst": group["ratio"].max(),
            "on": group["table"][group["ratio"].arg_max()],
            "median": group["ratio"].median(),
            "CPU seconds": group["seconds"].sum(),
            "CPU ratio": geometric_mean(group["time"]),
            "worst CPU ratio": group["time"].max(),
        }
        for (task, model), group in groups
    )


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=TASKS)
    parser.add_argument("--splits", nargs="+", type=int, default=tables.SPLITS)
    parser.add_argument(
        "--rows", type=int, default=tables.TRAINING_ROWS, help="the most to train on"
    )
    parser.add_argument(
        "--peers", nargs="+", choices=PEERS[1:], default=[], help="besides CatBoost"
    )
    a = parser.parse_args()
    cases = [
        (a.data, task, name, k, a.rows, [PEERS[0], *a.peers], a.set)
        for task in a.tasks
        for name in tables.names(a.data, task)
        for k in a.splits
    ]
    rows = [row for result in each(compare, cases, a.jobs) for row in result]
    results = pl.DataFrame(
        rows, ["task", "table", "split", "model", "loss", "seconds"], orient="row"
    )
    show(
        "Loss over CatBoost's",
        ratios(results)
        .filter(pl.col("model") != "catboost")
        .pivot("model", index="table", values=["ratio", "time"]),
    )
    show(f"Splits {a.splits}", scores(results))
    if a.splits == tables.SPLITS:
        show(
            "Splits 2 and 3, which no default was chosen on",
            scores(results.filter(pl.col("split") > 1)),
        )


if __name__ == "__main__":
    main()
