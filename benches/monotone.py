"""Constrained fits on real tables, beside constrained boosting and our own free fit."""

from itertools import product
from pathlib import Path
from typing import Any

import motrbart
import numpy as np
import polars as pl
from catboost import CatBoostClassifier, CatBoostRegressor
from common import cached, command_line, cpu_timed, each, geometric_mean, rmse, show
from lightgbm import LGBMClassifier, LGBMRegressor
from real_tables import loss
from tables import Split

#: Each direction follows from the subject, and none from the data.
CONSTRAINTS = {
    "diamonds": {"carat": 1},
    "saratoga": {"livingArea": 1, "landValue": 1, "bathrooms": 1, "lotSize": 1},
    "ames": {
        "Gr_Liv_Area": 1,
        "Lot_Area": 1,
        "Total_Bsmt_SF": 1,
        "Garage_Area": 1,
        "Year_Built": 1,
    },
    "concrete": {"cement": 1, "age": 1, "water": -1},
    "car_prices": {"Mileage": -1},
    "cps1988": {"education": 1},
    "credit_data": {"Income": -1, "Assets": -1, "Seniority": -1, "Amount": 1},
    "pima": {"plas": 1, "mass": 1, "pedi": 1},
    "abalone": {"Shell weight": 1},
    "california": {"medianIncome": 1},
    "no2": {"cars_per_hour": 1, "wind_speed": -1},
    "wind": {"CLO": 1, "BEL": 1},
    "health_insurance": {"kidslt6": -1},
    "college": {"Expend": 1, "Room.Board": 1},
    "deliveries": {"distance": 1},
    "medical_spending": {"lc": -1, "ndisease": 1},
    "budget_food": {"totexp": -1},
    "midwest": {"percbelowpoverty": -1},
    "credit_g": {"duration": 1},
    "churn": {"number_customer_service_calls": 1},
    "attrition": {"DistanceFromHome": 1, "MonthlyIncome": -1},
}
LARGE_CONSTRAINTS = {
    "kc_house": {"sqft_living": 1, "grade": 1, "view": 1, "condition": 1},
    "diamonds_full": {"carat": 1},
    "california_full": {"medianIncome": 1},
    "adult": {"education_years": 1, "hours": 1},
    "electricity": {"nswprice": 1, "nswdemand": 1},
}
#: Their second class, in sorted order, is the good outcome.
REVERSED = {"credit_data", "credit_g"}
CLASSES = {"credit_data", "pima", "credit_g", "churn", "attrition", "adult", "electricity"}


def boosted(split: Split, directions: list[int], has_classes: bool) -> list[Any]:
    lightgbm = (LGBMClassifier if has_classes else LGBMRegressor)(
        monotone_constraints=directions, n_jobs=1, verbose=-1, random_state=0
    )
    catboost = (CatBoostClassifier if has_classes else CatBoostRegressor)(
        monotone_constraints=directions,
        cat_features=split.text,
        thread_count=1,
        verbose=0,
        allow_writing_files=False,
        random_seed=0,
    )
    found = []
    for model, (X, X_test) in [(lightgbm, split.with_categories()), (catboost, split.with_text())]:
        found.append(
            getattr(model.fit(X, split.y), "predict_proba" if has_classes else "predict")(X_test)
        )
    return found


def compare(
    folder: Path, name: str, k: int, seed: int, parameters: dict[str, Any]
) -> dict[str, Any]:
    split = Split.read(folder, name, k) if name in CONSTRAINTS else Split.read_large(folder, name)
    signs, has_classes = (CONSTRAINTS | LARGE_CONSTRAINTS)[name], name in CLASSES
    directions = [
        signs.get(column, 0) * (-1 if name in REVERSED else 1) for column in split.X.columns
    ]
    assert np.count_nonzero(directions) == len(signs), name
    found: dict[str, Any] = {"table": name}
    for title, constraint in [("constrained", directions), ("free", None)]:
        kind = motrbart.MotrBartClassifier if has_classes else motrbart.MotrBartRegressor
        model, seconds = cpu_timed(
            kind(monotonic_cst=constraint, random_state=seed, n_jobs=1, **parameters).fit,
            split.X,
            split.y,
        )
        predicted = getattr(model, "predict_proba", model.predict)(split.X_test)
        found |= {title: loss(predicted, split), f"{title} seconds": seconds}
    peers = cached(f"monotone-{split.key}", lambda: boosted(split, directions, has_classes))
    return found | {"lightgbm": loss(peers[0], split), "catboost": loss(peers[1], split)}


def small_sample(seed: int) -> float:
    """With 200 rows and a monotone truth: the constrained error over the free one."""
    rng = np.random.default_rng(seed)
    X = rng.random((2200, 5))
    truth = (
        2 / (1 + np.exp(-12 * (X[:, 0] - 0.5)))
        + 2 * X[:, 1] * X[:, 2]
        + np.sqrt(X[:, 3])
        - (X[:, 4] > 0.6)
    )
    y, errors = (truth + 0.7 * rng.normal(size=2200))[:200], []
    for constraint in ([1, 1, 1, 1, -1], None):
        model = motrbart.MotrBartRegressor(monotonic_cst=constraint, random_state=seed, n_jobs=1)
        errors.append(rmse(model.fit(X[:200], y).predict(X[200:]), truth[200:]))
    return errors[0] / errors[1]


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--splits", nargs="+", type=int, default=[0, 1, 2, 3])
    parser.add_argument("--seeds", nargs="+", type=int, default=[10, 11, 12], help="of our fits")
    a = parser.parse_args()
    splits = [*product(CONSTRAINTS, a.splits), *product(LARGE_CONSTRAINTS, [0])]
    cases = [(a.data, name, k, seed, a.set) for seed in a.seeds for name, k in splits]
    means = pl.DataFrame(each(compare, cases, a.jobs)).group_by("table", maintain_order=True).mean()
    ratios = means.select(
        "table",
        over_the_better_peer=pl.col("constrained") / pl.min_horizontal("lightgbm", "catboost"),
        over_free=pl.col("constrained") / pl.col("free"),
        time_over_free=pl.col("constrained seconds") / pl.col("free seconds"),
    )
    show("The constrained fit", ratios)
    for title, names in [
        ("small", CONSTRAINTS),
        ("large", LARGE_CONSTRAINTS),
        ("all", ratios["table"]),
    ]:
        own = ratios.filter(pl.col("table").is_in(list(names))).drop("table")
        print(f"Geometric means, {title}:", *(f"{geometric_mean(column):.3f}" for column in own))
    small = each(small_sample, [(seed,) for seed in range(1000, 1300)], a.jobs)
    print(f"200 rows, over the free fit: {geometric_mean(small):.3f}")


if __name__ == "__main__":
    main()
