"""Draws the forecast of one firm's investment, from a panel of eleven."""

import sys

import polars as pl
from matplotlib import pyplot
from motrbart import MotrBartRegressor, plot
from statsmodels.datasets import grunfeld

firms = pl.from_pandas(grunfeld.load_pandas().data)
past, future = firms.filter(pl.col("year") < 1952), firms.filter(pl.col("year") >= 1952)
X, y = past.drop("invest"), past["invest"]
model = MotrBartRegressor(time="year", groups="firm", random_state=0).fit(X, y)
plot.forecast(model, X, y, future, series="General Motors")
pyplot.savefig(sys.argv[1] if len(sys.argv) > 1 else "forecast.png", dpi=110)
