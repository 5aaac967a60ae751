"""Intervals in gaps and past the edge of real tables, and the regret of a search."""

import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest.mock import patch

import motrbart
import numpy as np
import polars as pl
import search
import shift_peers
import shifted
from common import cached, command_line, coverage, cpu_timed, each, geometric_mean, show
from scipy.stats import norm
from tables import Split

PEERS = ["gaussian_process", "ngboost", "conformal_lightgbm"]
_N_SEEDS, _N_TIMED_ROWS = 20, 20_000


def measure(split: Split, has_classes: bool, is_plain: bool) -> dict[str, Any]:
    """A plain fit has neither the spread nor the smooth column, which no parameter turns off."""
    kind = motrbart.MotrBartClassifier if has_classes else motrbart.MotrBartRegressor
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))
        if is_plain:
            stack.enter_context(patch("motrbart._fitting.steps.with_spread", lambda *of: of[:3:2]))
            stack.enter_context(patch("motrbart._fitting.deriving.smooth._is_allowed", _never))
        model, seconds = cpu_timed(kind(random_state=0, n_jobs=1).fit, split.X, split.y)
        X, y, many = split.X_test, split.y_test, np.arange(_N_TIMED_ROWS) % len(split.y_test)
        return {
            "model": "without" if is_plain else "motrbart",
            "covers": None if has_classes else coverage(model.predict_interval(X), y),
            "log density": model.log_density(X, y).mean(),
            "is smooth": model.derived_features_["formula"].str.starts_with("smooth(").any(),
            "fit": seconds,
            "predict": min(cpu_timed(model.predict, X[many])[1] for _ in range(2)),
        }


def _never(*arguments: Any) -> bool:
    return False


def of_peer(split: Split, name: str) -> dict[str, Any]:
    fit = norm(*cached(f"shift-{name}-{split.key}", lambda: getattr(shift_peers, name)(split)))
    covers = coverage(np.column_stack(fit.interval(0.9)), split.y_test)
    return {"model": name, "covers": covers, "log density": fit.logpdf(split.y_test).mean()}


def compare(folder: Path, collection: str, name: str, kind: str, k: int) -> list[dict[str, Any]]:
    if (split := shifted.read(folder, collection, name, kind, k)) is None:
        return []
    has_classes = collection in ("binary", "multiclass")
    rows = [measure(split, has_classes, is_plain) for is_plain in (False, True)]
    rows += [] if has_classes else [of_peer(split, peer) for peer in PEERS]
    case = {"tables": "classes" if has_classes else collection, "name": name, "split": kind}
    return [case | row | {"behind": rows[0]["log density"] - row["log density"]} for row in rows]


def tables(folder: Path, k: int, jobs: int) -> None:
    cases = [
        (folder, collection, name, kind, k)
        for collection in ("uci", "regression", "binary", "multiclass")
        for name in shifted.names(folder, collection)
        for kind in shifted.KINDS
    ]
    results = pl.DataFrame([row for rows in each(compare, cases, jobs) for row in rows])
    numbers = results.filter(pl.col("tables") != "classes").with_columns(tables=pl.lit("both"))
    groups = pl.concat([results, numbers]).group_by("tables", "split", "model", maintain_order=True)
    summary = groups.agg(
        pl.mean("covers"),
        pl.min("covers").alias("worst"),
        pl.col("name").sort_by("covers").first().alias("worst table"),
        pl.median("behind").alias("median behind"),
        pl.min("behind").alias("most ahead"),
    )
    show("Coverage of 90% intervals, and how far the log density is behind ours", summary)
    ours, plain = (results.filter(model=name) for name in ("motrbart", "without"))
    for name in ("fit", "predict"):
        ratios = ours[name] / plain[name]
        print(f"{name}: {geometric_mean(ratios):.3f} times as long, and {ratios.max():.2f} at most")
    print(f"{(ours['is smooth']).sum()} of {ours.height} fits have a smooth column")


def regret(surrogate: str, name: str, seed: int) -> dict[str, Any]:
    def run() -> float:
        return search.regret(getattr(search, surrogate), name, seed)

    found = run() if surrogate == "ours" else cached(f"search-{surrogate}-{name}-{seed}", run)
    return {"problem": name, "surrogate": surrogate, "regret": found}


def searches(jobs: int) -> None:
    cases = [
        (surrogate, name, seed)
        for surrogate in ("ours", "gaussian_process", "random_search")
        for name in search.PROBLEMS
        for seed in range(_N_SEEDS)
    ]
    results = pl.DataFrame(each(regret, cases, jobs))
    for summary in ("median", "mean"):
        by_problem = results.pivot("surrogate", index="problem", aggregate_function=summary)
        show(f"The {summary} regret", by_problem)


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--only", choices=["tables", "searches"])
    parser.add_argument("--column", type=int, default=0, help="the rank of the one that is cut")
    a = parser.parse_args()
    if a.only != "searches":
        tables(a.data, a.column, a.jobs)
    if a.only != "tables":
        searches(a.jobs)


if __name__ == "__main__":
    main()
