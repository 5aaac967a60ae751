"""The defaults on real tables with categories and gaps, beside three other methods."""

import argparse
from typing import Any

import numpy as np
import pandas as pd
import polars as pl
import tables
from common import Floats, show
from scipy import special
from sklearn import ensemble


def encoded(X: pd.DataFrame, X_test: pd.DataFrame) -> list[Floats]:
    """One-hot categories, and median imputation with an indicator of each gap."""
    both = pd.get_dummies(pd.concat([X, X_test]), dtype=float).astype(float)
    gaps = both.loc[:, both.isna().any()].isna().add_suffix("_missing")
    both = pd.concat([both.fillna(both[: len(X)].median()), gaps], axis=1)
    return np.split(both.loc[:, both[: len(X)].nunique() > 1].to_numpy(float), [len(X)])


def boosting(X: pd.DataFrame, y: Any, X_test: pd.DataFrame, is_regression: bool, seed: int) -> Any:
    if not is_regression:
        model = ensemble.HistGradientBoostingClassifier(random_state=seed)
        return model.fit(X, y).predict_proba(X_test), None
    losses = [{}, *({"loss": "quantile", "quantile": q} for q in (0.05, 0.95))]
    models = [ensemble.HistGradientBoostingRegressor(random_state=seed, **loss) for loss in losses]
    mean, *bounds = [model.fit(X, y).predict(X_test) for model in models]
    return mean, np.column_stack(bounds)


def forest(X: pd.DataFrame, y: Any, X_test: pd.DataFrame, is_regression: bool, seed: int) -> Any:
    train, test = encoded(X, X_test)
    if not is_regression:
        model = ensemble.RandomForestClassifier(500, random_state=seed).fit(train, y)
        # Half a vote for every class, or a single unanimous error would decide the log loss.
        votes = 500 * model.predict_proba(test) + 0.5
        return votes / votes.sum(axis=1, keepdims=True), None
    model = ensemble.RandomForestRegressor(500, oob_score=True, random_state=seed).fit(train, y)
    mean = model.predict(test)
    return mean, mean[:, None] + np.quantile(y - model.oob_prediction_, [0.05, 0.95])


def stochtree(X: pd.DataFrame, y: Any, X_test: pd.DataFrame, is_regression: bool, seed: int) -> Any:
    from stochtree import BARTModel, OutcomeModel

    train, test = encoded(X, X_test)

    def sample(response: Floats, **general: Any) -> tuple[Any, Floats]:
        model = BARTModel()
        general = {"random_seed": seed, **general}
        model.sample(
            train, response, num_gfr=0, num_burnin=1000, num_mcmc=1000, general_params=general
        )
        return model, model.predict(test, terms="y_hat")

    if is_regression:
        model, draws = sample(y)
        noisy = np.random.default_rng(seed).normal(draws, np.sqrt(model.global_var_samples))
        return draws.mean(axis=1), np.quantile(noisy, [0.05, 0.95], axis=1).T

    def probability(label: int) -> Floats:
        probit = OutcomeModel(outcome="binary", link="probit")
        _, draws = sample(
            (y == label).astype(int), outcome_model=probit, sample_sigma2_global=False
        )
        return special.ndtr(draws).mean(axis=1)

    if y.max() == 1:
        second = probability(1)
        return np.column_stack([1 - second, second]), None
    # It has no model for unordered classes, so each is fitted against the rest.
    each = np.column_stack([probability(label) for label in range(y.max() + 1)])
    return each / each.sum(axis=1, keepdims=True), None


METHODS = {
    "motrbart": tables.motrbart(),
    "boosting": boosting,
    "forest": forest,
    "stochtree": stochtree,
}


def report(title: str, results: pl.DataFrame) -> None:
    show(
        f"{title}: RMSE or log loss",
        results.pivot("method", index=["table", "task"], values="loss"),
    )
    ours = pl.col("loss").filter(pl.col("method") == "motrbart").first().over("table")
    results = results.with_columns(log_ratio=(pl.col("loss") / ours).log())
    by_task = {
        task: pl.col("log_ratio").filter(pl.col("task") == task).mean().exp()
        for task in ["regression", "binary", "multiclass"]
    }
    summary = results.group_by("method", maintain_order=True).agg(
        all=pl.col("log_ratio").mean().exp(),
        **by_task,
        coverage=pl.mean("coverage"),
        seconds=pl.sum("seconds"),
    )
    show(f"{title}: geometric mean of the loss over motrbart's", summary)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--splits", type=int, default=2)
    parser.add_argument("--without", nargs="+", choices=list(METHODS)[1:], default=[])
    arguments = parser.parse_args()
    methods = {name: method for name, method in METHODS.items() if name not in arguments.without}
    report("Mixed tables", tables.evaluate(methods, tables.MIXED, arguments.splits))
    report("Held-out tables", tables.evaluate(methods, tables.HELD_OUT, arguments.splits))


if __name__ == "__main__":
    main()
