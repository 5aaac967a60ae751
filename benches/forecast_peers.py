"""The forecasters' own defaults: exponential smoothing, and LightGBM on lags."""

import pandas as pd
import polars as pl
from common import Floats
from series import Backtest

#: Exponential smoothing takes no longer season than this.
_LONGEST_SEASON = 24
_HOURS_IN_A_WEEK = 168


def _filled(backtest: Backtest) -> pd.DataFrame:
    """Neither peer takes gaps, so they are interpolated."""
    past = backtest.past.filter(pl.col("series").is_in(backtest.future["series"].implode()))
    grid = past.group_by("series").agg(step=pl.int_range(pl.col("step").min(), 1)).explode("step")
    rows = grid.join(past, ["series", "step"], "left").sort("series", "step")
    return _renamed(
        rows.select(pl.exclude("time")).with_columns(
            pl.exclude("series", "step").cast(float).interpolate().over("series")
        )
    )


def _renamed(rows: pl.DataFrame) -> pd.DataFrame:
    return rows.rename({"series": "unique_id", "step": "ds", "response": "y"}).to_pandas()


def ets(backtest: Backtest) -> tuple[Floats, Floats]:
    """The means and the 90% intervals of `AutoETS`, behind `MSTL` for a long season."""
    from statsforecast import StatsForecast
    from statsforecast.models import MSTL, AutoETS, SeasonalNaive

    season = backtest.season
    seasons = [24, season] if season == _HOURS_IN_A_WEEK else season
    model = (AutoETS if season <= _LONGEST_SEASON else MSTL)(seasons, alias="ets")
    forecaster = StatsForecast([model], freq=1, fallback_model=SeasonalNaive(season))
    past = _filled(backtest)[["unique_id", "ds", "y"]]
    found = forecaster.forecast(backtest.horizon, past, level=[90])
    return found["ets"].to_numpy(), found[["ets-lo-90", "ets-hi-90"]].to_numpy()


def lightgbm(backtest: Backtest) -> tuple[Floats, None]:
    """One recursive model of all the series, each standardised, with the covariates."""
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.target_transforms import LocalStandardScaler

    season = backtest.season
    forecaster = MLForecast(
        {"lightgbm": LGBMRegressor(verbose=-1, n_jobs=1)},
        freq=1,
        lags=sorted({*range(1, min(season, _LONGEST_SEASON) + 1), season, season + 1}),
        date_features=[],
        target_transforms=[LocalStandardScaler()],
    )
    past = _filled(backtest)
    future = _renamed(backtest.future)[past.columns].drop(columns="y")
    past["phase"], future["phase"] = past["ds"] % season, future["ds"] % season
    future = future.astype(past.dtypes.drop("y").to_dict())
    found = forecaster.fit(past, static_features=[]).predict(backtest.horizon, X_df=future)
    return found["lightgbm"].to_numpy(), None
