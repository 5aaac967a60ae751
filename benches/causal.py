"""Errors and coverage of causal effects, beside stochtree's causal forest and EconML's."""

from pathlib import Path
from typing import Any

import causal_data
import causal_peers
import motrbart
import numpy as np
import polars as pl
from common import cached, command_line, coverage, cpu_timed, each, geometric_mean, rmse, show

#: The number of data sets, and for how many of the first each peer runs.
STUDIES = {
    "ihdp": (50, {"stochtree": 10, "econml": 10}),
    "acic": (10, {"stochtree": 5, "econml": 10}),
    "confounded": (200, {"stochtree": 60}),
    "steep": (100, {}),
    "no_effect": (200, {}),
}


def measure(
    folder: Path, name: str, k: int, parameters: dict[str, Any], peers: list[str]
) -> list[dict[str, Any]]:
    study = getattr(causal_data, name)(folder, k)
    model = motrbart.MotrBartCausalRegressor(**{"random_state": k, "n_jobs": 1} | parameters)
    draws = (
        model.fit(study.X, study.y, study.treatment).effect_draws(study.X).reshape(-1, len(study.y))
    )
    effects = {"motrbart": draws.mean(axis=0)} | {
        peer: cached(f"{peer}-{name}-{k}", lambda p=peer: getattr(causal_peers, p)(study))
        for peer, count in STUDIES[name][1].items()
        if k < count and peer in peers
    }
    truth, tails = study.effects, [0.025, 0.975]
    low, high = model.ate_interval(study.X, 0.95)
    rows = [
        {
            "k": k,
            "model": peer,
            "PEHE": rmse(found, truth),
            "ATE error": found.mean() - truth.mean(),
        }
        for peer, found in effects.items()
    ]
    rows[0]["rows covered"] = coverage(np.quantile(draws, tails, axis=0).T, truth)
    rows[0]["ATE covered"] = float(low <= truth.mean() <= high)
    return rows


def report(title: str, results: pl.DataFrame) -> None:
    means = results.group_by("model", maintain_order=True).agg(
        pl.len(),
        pl.mean("PEHE", "rows covered", "ATE covered"),
        (pl.col("ATE error") ** 2).mean().sqrt(),
        pl.mean("ATE error").alias("ATE bias"),
    )
    show(title, means)
    ours = results.filter(model="motrbart")
    for peer in means["model"][1:]:
        both = ours.join(results.filter(model=peer), "k")
        ratios = both["PEHE"] / both["PEHE_right"]
        print(f"PEHE over {peer}'s: {geometric_mean(ratios):.3f}, worst {ratios.max():.3f}")
        errors = rmse(both["ATE error"], 0), rmse(both["ATE error_right"], 0)
        print("RMSE of the average effect on those data sets: {:.3f} and {:.3f}".format(*errors))


def lalonde(folder: Path, parameters: dict[str, Any]) -> None:
    table = pl.read_csv(folder / "lalonde.csv", infer_schema_length=None)
    X, model = (
        table.drop("treat", "re78"),
        motrbart.MotrBartCausalRegressor(random_state=0, **parameters),
    )
    model.fit(X, table["re78"], table["treat"])
    print(f"\nlalonde: {model.ate(X):.0f}, within {model.ate_interval(X, 0.95).round()} at 95%")


def speed(folder: Path) -> None:
    """Whole fits of 500 + 500 sweeps in one chain, given a propensity."""
    for name in ["ihdp", "acic"]:
        study = getattr(causal_data, name)(folder, 0)
        chance = np.random.default_rng(0).uniform(0.2, 0.8, len(study.y))
        model = motrbart.MotrBartCausalRegressor(
            n_chains=1, n_burn=500, n_draws=500, n_jobs=1, random_state=0
        )
        ours = cpu_timed(model.fit, study.X, study.y, study.treatment, chance)[1]
        options = {"propensity_train": chance, "num_gfr": 0, "num_burnin": 500, "num_mcmc": 500}
        theirs = cpu_timed(causal_peers.fit_stochtree, study, **options)[1]
        print(f"{name}: {theirs / ours:.1f} times stochtree's speed")


def main() -> None:
    parser, parts = command_line(__doc__), [*STUDIES, "lalonde", "speed"]
    parser.add_argument("--parts", nargs="+", choices=parts, default=parts)
    parser.add_argument("--most", type=int, default=200, help="data sets of each study")
    parser.add_argument("--peers", nargs="+", choices=["stochtree", "econml"], default=[])
    a = parser.parse_args()
    folder = a.data / "causal"
    for name in filter(STUDIES.__contains__, a.parts):
        cases = [(folder, name, k, a.set, a.peers) for k in range(min(STUDIES[name][0], a.most))]
        results = pl.DataFrame([row for rows in each(measure, cases, a.jobs) for row in rows])
        report(name, results)
        if name == "ihdp" and a.most > 10:
            report("ihdp, the first ten", results.filter(pl.col("k") < 10))
    if "lalonde" in a.parts:
        lalonde(folder, a.set)
    if "speed" in a.parts:
        speed(folder)


if __name__ == "__main__":
    main()
