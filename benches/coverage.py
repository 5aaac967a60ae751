"""How often 90% intervals hold what people report, on simulated tables with a known truth."""

import argparse
import warnings
from typing import Any

import motrbart
import numpy as np
import polars as pl
from common import Floats, coverage, each, rmse, show
from motrbart import inspection
from scipy import special

if __name__ == "coverage":
    # Numba would take this file for the package of that name, when another benchmark runs.
    raise ImportError("this is a benchmark, and not coverage.py")

FAMILIES = ["number", "amount", "class", "count"]
ROWS_PER_GROUP, POPULATION = 20, 1000
#: The standard deviation of the logarithm of an amount's noise, and a count's dispersion.
SIGMA, DISPERSION = 0.5, 4


def people(rng: np.random.Generator, n_rows: int, schools: Any, tilt: float) -> pl.DataFrame:
    """With a `tilt`, the young are scarce, as in a sample that has to be reweighted."""
    return pl.DataFrame(
        {
            "age": 20 + 45 * rng.beta(1 + tilt, 1, n_rows),
            "price": rng.uniform(8, 14, n_rows),
            "skill": rng.normal(size=n_rows),
            "idle": rng.normal(size=n_rows),
            "region": rng.choice(list("NESW"), n_rows),
            "school": schools,
        }
    )


def latent(X: pl.DataFrame, effects: Floats) -> Floats:
    age, price, skill = (X[name].to_numpy() for name in ("age", "price", "skill"))
    is_north = (X["region"] == "N").to_numpy()
    own = np.tanh((age - 35) / 12) * (0.5 + 0.3 * is_north) + 0.4 * np.sin(skill * 1.5)
    return own - 0.1 * (price - 11) * (1 + 0.5 * np.tanh(skill)) + effects[X["school"].to_numpy()]


def mean_of(family: str, f: Floats) -> Floats:
    return {"number": f, "class": special.expit(2 * f)}.get(family, 3 * np.exp(f))


def observe(family: str, mean: Floats, rng: np.random.Generator) -> Floats:
    if family == "number":
        return mean + rng.normal(0, SIGMA, len(mean))
    if family == "amount":
        return mean * np.exp(rng.normal(-(SIGMA**2) / 2, SIGMA, len(mean)))
    if family == "class":
        return (rng.random(len(mean)) < mean).astype(int)
    return rng.poisson(mean * rng.gamma(DISPERSION, 1 / DISPERSION, len(mean)))


def estimator(family: str, seed: int) -> Any:
    options = {"groups": "school", "random_state": seed, "n_jobs": 1}
    if family in ("number", "amount"):
        return motrbart.MotrBartRegressor(
            family="real" if family == "number" else "positive", **options
        )
    return (motrbart.MotrBartClassifier if family == "class" else motrbart.MotrBartCountRegressor)(
        **options
    )


def held(frame: pl.DataFrame, X: pl.DataFrame, truth: Floats) -> float:
    """The share of a frame's groups whose intervals hold their true means."""
    keys = frame.columns[:-3]
    both = frame.join(X.with_columns(truth=truth).group_by(keys).agg(pl.mean("truth")), keys)
    return coverage(both.select("lower", "upper").to_numpy(), both["truth"].to_numpy())


def measure(family: str, n_rows: int, seed: int) -> dict[str, Any]:
    warnings.simplefilter("ignore")
    rng, n_groups = np.random.default_rng([seed, n_rows]), n_rows // ROWS_PER_GROUP
    effects = rng.normal(0, 0.4, n_groups + POPULATION)
    X = people(rng, n_rows, np.arange(n_rows) % n_groups, 0.5)
    known = people(rng, POPULATION, rng.integers(n_groups, size=POPULATION), 0)
    known, new = (
        known.with_columns(is_young=pl.col("age") < 32),
        known.with_columns(school=n_groups + np.arange(POPULATION)),
    )

    def truth(rows: pl.DataFrame) -> Floats:
        return mean_of(family, latent(rows, effects))

    model = estimator(family, seed).fit(X, observe(family, truth(X), rng))
    change = truth(known.with_columns(price=12.0)) - truth(known.with_columns(price=10.0))
    totals = model.sample(known, 400, random_state=seed).sum(axis=0)
    total = observe(family, truth(known), rng).sum()
    if family == "class":
        # A class has no interval of its own, so a new group is judged by its probability.
        bands, of_new = (model.predict_interval(rows) for rows in (known, new))
        predicted, wanted = model.predict_proba(known)[:, 1], truth(new)
    else:
        bands, of_new = model.predict_interval(known, noise=False), model.predict_interval(new)
        predicted, wanted = model.predict(known), observe(family, truth(new), rng)
    widths = bands[:, 1] - bands[:, 0]
    return {
        "rows": n_rows,
        "family": family,
        "group means": held(
            inspection.average(model, known, by=["region", "is_young"]), known, truth(known)
        ),
        "contrasts": held(
            inspection.contrast(model, known, "price", [10, 12], by="region"), known, change
        ),
        "totals": float(np.quantile(totals, 0.05) <= total <= np.quantile(totals, 0.95)),
        "rows of new groups": coverage(of_new, wanted),
        "bands": coverage(bands, truth(known)),
        "width over need": rmse(widths, 0) / 3.29 / rmse(predicted, truth(known)),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", nargs="+", type=int, default=[1000, 10_000, 100_000])
    parser.add_argument(
        "--tables", nargs="+", type=int, default=[100, 100, 5], help="for each size"
    )
    parser.add_argument("--jobs", type=int, default=-1, help="fits at a time, on one thread each")
    a = parser.parse_args()
    for n_rows, n_tables in zip(a.rows, a.tables, strict=True):
        cases = [(family, n_rows, seed) for family in FAMILIES for seed in range(n_tables)]
        results = pl.DataFrame(each(measure, cases, a.jobs))
        show(
            f"Means over {n_tables} tables",
            results.group_by("rows", "family", maintain_order=True).mean(),
        )


if __name__ == "__main__":
    main()
