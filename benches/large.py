"""Loss, processor time and coverage on the large tables, beside CatBoost and LightGBM."""

from pathlib import Path
from typing import Any

import motrbart
import polars as pl
import tables
from common import command_line, coverage, cpu_timed, each, show
from real_tables import TASKS, loss, peer, ratios, scores
from tables import Split


def compare(
    folder: Path, task: str, name: str, parameters: dict[str, Any]
) -> list[tuple[Any, ...]]:
    split, is_regression = Split.read_large(folder, name), task == "regression"
    kind = motrbart.MotrBartRegressor if is_regression else motrbart.MotrBartClassifier
    model, seconds = cpu_timed(
        kind(**{"random_state": 0, "n_jobs": 1} | parameters).fit, split.X, split.y
    )
    predicted = model.predict(split.X_test) if is_regression else model.predict_proba(split.X_test)
    covered = (
        coverage(model.predict_interval(split.X_test), split.y_test) if is_regression else None
    )
    peers = [
        (task, name, other, *peer(other, split, task), None) for other in ("catboost", "lightgbm")
    ]
    return [(task, name, "motrbart", loss(predicted, split), seconds, covered), *peers]


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--tasks", nargs="+", choices=TASKS, default=TASKS)
    a = parser.parse_args()
    cases = [
        (a.data, task, name, a.set)
        for task in a.tasks
        for name in tables.names(a.data, task, "large")
    ]
    rows = [row for result in each(compare, cases, a.jobs) for row in result]
    results = pl.DataFrame(
        rows, ["task", "table", "model", "loss", "seconds", "coverage"], orient="row"
    )
    by_table = (
        ratios(results)
        .filter(pl.col("model") != "catboost")
        .pivot("model", index="table", values=["ratio", "time"])
    )
    covered = results.filter(model="motrbart").select("table", "coverage")
    show("Over CatBoost's", by_table.join(covered, "table", maintain_order="left"))
    show("Scores", scores(results))


if __name__ == "__main__":
    main()
