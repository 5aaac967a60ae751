"""Prediction time beside the peers at 4,000 draws, and one-row latency beside boosting."""

import argparse
from statistics import median

import polars as pl
import sweeps
from common import friedman, show, timed
from motrbart import MotrBartRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from threadpoolctl import threadpool_limits

N_ROWS, N_DRAWS = 100_000, 4000
#: The peers hold draws × rows in memory, so they get their rows in batches.
BATCH = 1000


def one_row() -> None:
    X, y, _ = friedman(1000)
    rows = []
    for kind, table in [("array", X), ("Polars frame", pl.DataFrame(X))]:
        models = {
            "motrbart": MotrBartRegressor(random_state=0),
            "boosting": HistGradientBoostingRegressor(),
        }
        predictors = {name: model.fit(table, y).predict for name, model in models.items()}
        times: dict[str, list[float]] = {name: [] for name in models}
        for row in range(500):
            for name, predict in predictors.items():
                times[name].append(timed(predict, table[row : row + 1])[1])
        rows.append(
            {"input": kind, **{f"{name}, µs": 1e6 * median(times[name]) for name in models}}
        )
    show("One row", pl.DataFrame(rows))


def many_rows(peer_rows: int) -> None:
    (X, y, _), X_new = friedman(1000), friedman(N_ROWS, seed=1)[0]
    model = MotrBartRegressor(random_state=0).fit(X, y)
    seconds = {"motrbart": median(timed(model.predict, X_new)[1] for _ in range(3))}
    bartz, stochtree = (
        sweeps.fit_bartz(X, y, 500, N_DRAWS),
        sweeps.fit_stochtree(X, y, 500, N_DRAWS),
    )
    batches = [X_new[start : start + BATCH] for start in range(0, peer_rows, BATCH)]
    peers = {
        "bartz": lambda rows: sweeps.timed_jax(lambda: bartz.predict(rows.T.astype("f4")))[1],
        "stochtree": lambda rows: timed(
            lambda: stochtree.predict(rows, type="mean", terms="y_hat")
        )[1],
    }
    for name, time_batch in peers.items():
        seconds[name] = median(map(time_batch, batches)) * N_ROWS / BATCH
    rows = [
        {"method": name, "seconds": time, "times ours": time / seconds["motrbart"]}
        for name, time in seconds.items()
    ]
    show(
        f"predict on {N_ROWS:,} rows (peers: the median of {len(batches)} batches, scaled)",
        pl.DataFrame(rows),
    )
    interval_seconds = timed(model.predict_interval, X_new[:10_000])[1]
    print(f"\npredict_interval: {interval_seconds * 100:.0f} µs per row")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer-rows", type=int, default=N_ROWS, help="rows that the peers predict")
    arguments = parser.parse_args()
    sweeps.pin_to_one_core()
    with threadpool_limits(1):
        one_row()
    many_rows(arguments.peer_rows)


if __name__ == "__main__":
    main()
