"""The time to predict and the size of the file, as ratios to CatBoost's, on one thread."""

import tempfile
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import motrbart
import numpy as np
import polars as pl
import tables
from catboost import CatBoostClassifier, CatBoostRegressor, Pool
from common import cached, command_line, each, show, timed
from motrbart import inspection
from real_tables import TASKS
from tables import Split

BATCH_ROWS, EXPLAINED_ROWS = 20_000, 200


def fastest(works: list[Callable[[], Any]], repeats: int) -> list[float]:
    """Each one's least time. They take turns, so that a slow spell of the machine hits them alike.

    The first call may lay the model out, so it is not counted.
    """
    rounds = [[timed(work)[1] for work in works] for _ in range(1 + repeats)]
    return [min(times) for times in zip(*rounds[1:], strict=True)]


def fit_all(folder: Path, collection: str, task: str, name: str) -> tuple[Any, ...]:
    split = Split.read_large(folder, name) if collection == "large" else Split.read(folder, name, 0)
    (X, X_test), options = split.with_text(), {"random_state": 0, "n_jobs": 1}
    is_regression = task == "regression"
    peer = (CatBoostRegressor if is_regression else CatBoostClassifier)(
        cat_features=split.text, thread_count=1, verbose=0, allow_writing_files=False, random_seed=0
    )
    warnings.simplefilter("ignore")
    ours = (motrbart.MotrBartRegressor if is_regression else motrbart.MotrBartClassifier)(**options)
    return (
        name,
        X_test,
        ours.fit(X, split.y),
        cached(f"catboost-model-{split.key}", lambda: peer.fit(X, split.y)),
    )


def sizes(ours: Any, peer: Any) -> float:
    with tempfile.TemporaryDirectory() as folder:
        ours.save(own := Path(folder, "ours"))
        peer.save_model(other := Path(folder, "peer"))
        return own.stat().st_size / other.stat().st_size


def measure(name: str, X: Any, ours: Any, peer: Any, explains: bool) -> dict[str, Any]:
    batch, frame = X.iloc[np.arange(BATCH_ROWS) % len(X)], X.iloc[:1]
    method = "predict_proba" if hasattr(ours, "classes_") else "predict"

    def ratio(model: Any, rows: Any, repeats: int) -> float:
        own, theirs = getattr(model, method), getattr(peer, method)
        times = fastest([lambda: own(rows), lambda: theirs(rows, thread_count=1)], repeats)
        return times[0] / times[1]

    seconds, of_intervals = fastest(
        [lambda: getattr(ours, method)(batch), lambda: ours.predict_interval(batch)], 5
    )
    found = {
        "table": name,
        "µs per row": 1e6 * seconds / BATCH_ROWS,
        "batch": ratio(ours, batch, 5),
        "interval over predict": of_intervals / seconds,
        "file": sizes(ours, peer),
        "row of a frame": ratio(ours, frame, 50),
    }
    if explains:
        rows = batch.iloc[:EXPLAINED_ROWS]
        pool = Pool(rows, cat_features=peer.get_cat_feature_indices())
        theirs = timed(
            lambda: peer.get_feature_importance(pool, type="ShapValues", thread_count=1)
        )[1]
        found["Shapley"] = timed(inspection.contributions, ours, rows)[1] / theirs
    # As if it had been fitted to an array, since an array for named columns gets a warning.
    ours.feature_names_in_ = None
    return found | {"row of an array": ratio(ours, frame.to_numpy(), 50)}


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--collection", choices=["tables", "large"], default="tables")
    parser.add_argument(
        "--shapley", action="store_true", help=f"also explain {EXPLAINED_ROWS} rows"
    )
    a = parser.parse_args()
    cases = [
        (a.data, a.collection, task, name)
        for task in TASKS
        for name in tables.names(a.data, task, a.collection)
    ]
    warnings.simplefilter("ignore")
    results = pl.DataFrame(
        [measure(*models, a.shapley) for models in each(fit_all, cases, a.jobs)],
        infer_schema_length=None,
    )
    show("Over CatBoost's", results)
    numbers = results.drop("table").cast(pl.Float64)
    show("The median table, and then the worst", pl.concat([numbers.median(), numbers.max()]))


if __name__ == "__main__":
    main()
