"""Loss, time and coverage on tables with dates, text and identifiers, beside two CatBoosts."""

from pathlib import Path
from typing import Any

import motrbart
import polars as pl
import tables
from common import command_line, coverage, cpu_timed, each, geometric_mean, show
from real_tables import TASKS, loss, peer
from tables import Split


def compare(
    folder: Path, task: str, name: str, parameters: dict[str, Any], n_seeds: int
) -> dict[str, Any]:
    split, runs = Split.read_arena(folder, name, task != "regression", "messy"), []
    kind = motrbart.MotrBartRegressor if task == "regression" else motrbart.MotrBartClassifier
    for seed in range(n_seeds):
        model = kind(**{"random_state": seed, "n_jobs": 1} | parameters)
        seconds = cpu_timed(model.fit, split.X, split.y)[1]
        predicted = getattr(model, "predict_proba", model.predict)(split.X_test)
        is_number = task == "regression"
        covered = (
            coverage(model.predict_interval(split.X_test), split.y_test) if is_number else None
        )
        runs.append((loss(predicted, split), seconds, covered))
    ours, seconds, covered = pl.DataFrame(runs, orient="row").mean().row(0)
    (plain, plain_seconds), (prepared, _) = (
        peer(other, split, task) for other in ("catboost", "prepared_catboost")
    )
    return {
        "table": name,
        "ratio": ours / min(plain, prepared),
        "better peer": "plain" if plain <= prepared else "prepared",
        "CPU time": seconds / plain_seconds,
        "coverage": covered,
    }


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="fits to each table")
    parser.add_argument("--only", nargs="+", help="the tables to run")
    a = parser.parse_args()
    cases = [
        (a.data, task, name, a.set, a.seeds)
        for task in TASKS
        for name in tables.names(a.data, task, "messy")
        if a.only is None or name in a.only
    ]
    results = pl.DataFrame(each(compare, cases, a.jobs))
    show("Loss over the better peer's, and time over plain CatBoost's", results)
    summary = {
        "score": geometric_mean(results["ratio"]),
        "worst": results["ratio"].max(),
        "CPU time": geometric_mean(results["CPU time"]),
    }
    show("All the tables", pl.DataFrame([summary]))


if __name__ == "__main__":
    main()
