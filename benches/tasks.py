"""What the benchmarks of counts, ordered classes and survival share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import motrbart
import numpy as np
import polars as pl
import tables
from common import cached, command_line, cpu_timed, each, geometric_mean, show
from tables import Split

#: By the name of the measure.
Scores = dict[str, float]
#: Gives its scores, and the processor time of its fit.
Ours = Callable[[Split, dict[str, Any]], tuple[Scores, float]]
Peers = dict[str, Callable[[Split], Scores]]
ONE_THREAD = {"random_state": 0, "n_jobs": 1}


def _measure(
    folder: Path, name: str, k: int, ours: Ours, peers: Peers, parameters: dict[str, Any]
) -> list[dict[str, Any]]:
    split = Split.read(folder, name, k)
    scores, seconds = ours(split, ONE_THREAD | parameters)
    if k == 0:
        y = np.asarray(split.y, float).reshape(split.X.height, -1)[:, 0]
        regressor = cpu_timed(motrbart.MotrBartRegressor(**ONE_THREAD).fit, split.X, y)[1]
        scores["time over the regressor's"] = seconds / regressor
    results = {"motrbart": scores} | {
        model: peer(split)
        if model.startswith("our")
        else cached(f"{model}-{split.key}", lambda p=peer: p(split))
        for model, peer in peers.items()
    }
    return [
        {"table": name, "model": model, "measure": measure, "value": float(value)}
        for model, scores in results.items()
        for measure, value in scores.items()
    ]


def run(description: str | None, task: str, ours: Ours, peers: Peers) -> None:
    parser = command_line(description)
    parser.add_argument("--splits", nargs="+", type=int, default=tables.SPLITS)
    a = parser.parse_args()
    cases = [
        (a.data, name, k, ours, peers, a.set)
        for name in tables.names(a.data, task)
        for k in a.splits
    ]
    results = pl.DataFrame([row for rows in each(_measure, cases, a.jobs) for row in rows])
    for (measure,), group in results.group_by("measure", maintain_order=True):
        wide = group.pivot("model", index="table", values="value", aggregate_function="mean")
        show(str(measure), wide)
        for peer in wide.columns[2:]:
            ratios = wide["motrbart"] / wide[peer]
            print(f"Over {peer}: {geometric_mean(ratios):.3f}, at most {ratios.max():.3f}")
