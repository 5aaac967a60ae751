"""Error, coverage and time on real series, beside exponential smoothing and LightGBM on lags."""

from pathlib import Path
from typing import Any

import forecast_peers
import motrbart
import numpy as np
import polars as pl
import series
from common import cached, command_line, coverage, cpu_timed, each, geometric_mean, show
from series import Backtest

_ERRORS = ["ours", "ETS", "LightGBM"]


def peers(backtest: Backtest) -> dict[str, float]:
    (ets, seconds), (lightgbm, _) = (
        cached(f"forecast-{of.__name__}-{backtest.key}", lambda of=of: cpu_timed(of, backtest))
        for of in (forecast_peers.ets, forecast_peers.lightgbm)
    )
    return {
        "naive": backtest.scaled_error(backtest.future["naive"]),
        "ETS": backtest.scaled_error(ets[0]),
        "LightGBM": backtest.scaled_error(lightgbm[0]),
        "ETS covers": coverage(ets[1], backtest.future["response"].to_numpy()),
        "ETS seconds": seconds,
    }


def compare(folder: Path, name: str, origin: int, parameters: dict[str, Any]) -> dict[str, Any]:
    backtest = Backtest.read(folder, name, origin)
    past, future = backtest.past, backtest.future
    X, y, step = future[backtest.columns], future["response"].to_numpy(), future["step"].to_numpy()
    groups = "series" if past["series"].n_unique() > 1 else None
    settings = {"time": "time", "groups": groups, "random_state": 0, "n_jobs": 1}
    model = motrbart.MotrBartRegressor(**settings | parameters)

    def forecast() -> Any:
        model.fit(past[backtest.columns], past["response"])
        return model.predict(X), model.predict_interval(X)

    (predicted, bounds), seconds = cpu_timed(forecast)
    samples = model.sample(X, 500, random_state=0)
    totals = samples.reshape(-1, backtest.horizon, samples.shape[1]).sum(axis=0)
    return peers(backtest) | {
        "set": name,
        "ours": backtest.scaled_error(predicted),
        "covers": coverage(bounds, y),
        "first step": coverage(bounds[step == 1], y[step == 1]),
        "last step": coverage(bounds[step == step.max()], y[step == step.max()]),
        "totals": coverage(np.quantile(totals, [0.05, 0.95], 1).T, np.bincount(step, y)[1:]),
        "seconds": seconds,
    }


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--only", nargs="+", help="the sets to run")
    a = parser.parse_args()
    names = a.only or series.names(a.data)
    cases = [(a.data, name, i, a.set) for name in names for i in range(series.N_ORIGINS)]
    means = pl.DataFrame(each(compare, cases, a.jobs)).group_by("set", maintain_order=True).mean()
    results = means.select(
        "set",
        pl.col(_ERRORS) / pl.col("naive"),
        "covers",
        "first step",
        "last step",
        "totals",
        "ETS covers",
        "seconds",
        (pl.col("seconds") / pl.col("ETS seconds")).alias("CPU time"),
    )
    show("Error over the seasonal naive one's, coverage, and time over that of ETS", results)
    ratios = {name: geometric_mean(results[name]) for name in [*_ERRORS, "CPU time"]}
    show("All the sets", results.drop("set").mean().with_columns(**ratios))


if __name__ == "__main__":
    main()
