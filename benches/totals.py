"""Whether predictions add up to the total of y, on held-out rows of the skewed real tables."""

import warnings
from pathlib import Path
from typing import Any

import motrbart
import numpy as np
import polars as pl
import tables
from common import command_line, each, show
from scipy.stats import skew
from tables import Split

SETTINGS = {"default": {}, "errors=normal": {"errors": "normal"}, "family=real": {"family": "real"}}
LEAST_SKEWNESS = 1.5


def measure(folder: Path, name: str) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    splits, found = [Split.read(folder, name, k) for k in tables.SPLITS], {"table": name}
    y = np.concatenate([split.y_test for split in splits])
    for title, parameters in SETTINGS.items():
        model = motrbart.MotrBartRegressor(random_state=0, n_jobs=1, **parameters)
        predicted = np.concatenate(
            [model.fit(split.X, split.y).predict(split.X_test) for split in splits]
        )
        found[title] = predicted.sum() / y.sum()
    return found | {"standard error": np.std(y - predicted) * np.sqrt(len(y)) / y.sum()}


def main() -> None:
    a = command_line(__doc__).parse_args()
    skewed = [
        name
        for name in tables.names(a.data, "regression")
        if skew(Split.read(a.data, name, 0).y) > LEAST_SKEWNESS
    ]
    show(
        "The predicted total over the true one",
        pl.DataFrame(each(measure, [(a.data, name) for name in skewed], a.jobs)),
    )


if __name__ == "__main__":
    main()
