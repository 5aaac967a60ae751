"""Fits scikit-learn's diabetes data, and compares held-out error and coverage with baselines."""

import time

import numpy as np
from motrbart import MotrBartRegressor
from sklearn.datasets import load_diabetes
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.metrics import root_mean_squared_error
from sklearn.model_selection import train_test_split

X, X_test, y, y_test = train_test_split(*load_diabetes(return_X_y=True), random_state=0)


def report(name: str, predicted: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    covered = np.mean((lower <= y_test) & (y_test <= upper))
    print(f"{name:<22}{root_mean_squared_error(y_test, predicted):>8.1f}{covered:>16.0%}")


started = time.perf_counter()
model = MotrBartRegressor(random_state=0).fit(X, y)
print(f"Diabetes progression: {len(y)} training rows and {len(y_test)} held out")
print(f"4 chains of 2,000 sweeps took {time.perf_counter() - started:.2f} s\n")

print(f"{'':<22}{'RMSE':>8}{'90% coverage':>16}")
report("MOTR-BART", model.predict(X_test), *model.predict_interval(X_test, level=0.9).T)
losses = [{}, {"loss": "quantile", "quantile": 0.05}, {"loss": "quantile", "quantile": 0.95}]
boosted = [HistGradientBoostingRegressor(**loss).fit(X, y).predict(X_test) for loss in losses]
report("histogram boosting", *boosted)
report("the training mean", np.full(len(y_test), y.mean()), *np.quantile(y, [0.05, 0.95]))
