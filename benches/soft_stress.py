"""Soft splits against hard ones where their sums are hardest to keep accurate."""

import numpy as np
import polars as pl
from common import friedman, rmse, show, timed
from motrbart import MotrBartRegressor

#: Rows, copies of each column, and whether y has noise.
CASES = {
    "100,000 rows": (100_000, 1, True),
    "duplicated columns": (1000, 2, True),
    "noise-free y": (1000, 1, False),
}


def main() -> None:
    X_new, _, expected = friedman(2000, seed=1)
    rows = []
    for case, (n_rows, copies, is_noisy) in CASES.items():
        X, y, truth = friedman(n_rows)
        row: dict[str, object] = {"case": case}
        for splits in ["hard", "soft"]:
            model = MotrBartRegressor(splits=splits, n_chains=2, n_draws=500, random_state=0)
            _, seconds = timed(model.fit, np.tile(X, copies), y if is_noisy else truth)
            row[f"{splits} RMSE"] = rmse(model.predict(np.tile(X_new, copies)), expected)
            row[f"{splits} seconds"] = seconds
        rows.append(row)
    show("RMSE against the true Friedman function", pl.DataFrame(rows))


if __name__ == "__main__":
    main()
