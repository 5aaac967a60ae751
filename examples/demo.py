"""Fits two of scikit-learn's real data sets, and compares held-out results with boosting's."""

import numpy as np
import polars as pl
from motrbart import MotrBartClassifier, MotrBartRegressor, inspection
from sklearn.datasets import load_breast_cancer, load_diabetes
from sklearn.ensemble import HistGradientBoostingClassifier, HistGradientBoostingRegressor
from sklearn.metrics import log_loss, root_mean_squared_error
from sklearn.model_selection import StratifiedKFold, cross_val_predict, train_test_split

diabetes = load_diabetes()
table = pl.DataFrame(diabetes.data, diabetes.feature_names)
X, X_test, y, y_test = train_test_split(table, diabetes.target, random_state=0)


def report(name: str, predicted: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> None:
    covered = np.mean((lower <= y_test) & (y_test <= upper))
    print(f"{name:<22}{root_mean_squared_error(y_test, predicted):>8.1f}{covered:>16.0%}")


model = MotrBartRegressor(random_state=0).fit(X, y)
print(f"Diabetes progression: {len(y)} training rows and {len(y_test)} held out")
print(f"It chose a {model.family_} response, with {model.variance_} variance.")
print(
    "It checked itself on training rows that its folds held out:", model.validation_, "", sep="\n"
)

bounds = model.predict_interval(X_test, level=0.9)
print(f"{'':<22}{'RMSE':>8}{'90% coverage':>16}")
report("MOTR-BART", model.predict(X_test), *bounds.T)
losses = [{}, {"loss": "quantile", "quantile": 0.05}, {"loss": "quantile", "quantile": 0.95}]
boosted = [HistGradientBoostingRegressor(**loss).fit(X, y).predict(X_test) for loss in losses]
report("histogram boosting", *boosted)

widths = np.ptp(bounds, axis=1)
print(f"\nIts intervals are from {widths.min():.0f} to {widths.max():.0f} points wide.")
leaders = inspection.importance(model, X).head(3)
print("The strongest columns:", ", ".join(leaders["feature"]))

# One test set would hold so few errors that a single tumour could decide the comparison.
X, y = load_breast_cancer(return_X_y=True)
folds = StratifiedKFold(5, shuffle=True, random_state=0)
print(f"\nBreast cancer: log loss on {len(y)} tumours, each held out once")
classifiers = {
    "MOTR-BART": MotrBartClassifier(random_state=0),
    "histogram boosting": HistGradientBoostingClassifier(),
}
for name, classifier in classifiers.items():
    chances = cross_val_predict(classifier, X, y, cv=folds, method="predict_proba")
    print(f"{name:<22}{log_loss(y, chances):>8.3f}")
