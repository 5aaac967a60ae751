"""A small model of every family, on the mixed table."""

from functools import cache
from typing import Any, NamedTuple

import motrbart
import numpy as np
import polars as pl
from support import QUICK, messy, mixed


class Case(NamedTuple):
    model: Any
    X: pl.DataFrame
    y: Any
    #: What `fit` and the answers take by row.
    given: dict

    def fit(self):
        return self.model.fit(self.X, self.y, **self.given)

    def head(self, n_rows):
        """X, y and the keywords for the first rows."""
        return self.X[:n_rows], self.y[:n_rows], {k: v[:n_rows] for k, v in self.given.items()}


def case(name, n_rows=300, **parameters):
    (X, signal), rng = mixed(n_rows=n_rows), np.random.default_rng(1)
    noise = rng.normal(size=n_rows) * X["size"].to_numpy() / 100
    # NumPy's last bits differ between processors, and a stored model resumes only on its own data.
    signal, cubed, amounts = np.round([signal, noise**3, np.exp(signal / 3 + noise / 4)], 6)
    weights = np.linspace(0.5, 2, n_rows)
    arm, dose = rng.random(n_rows) < 0.4, rng.normal(3, 2, n_rows)
    end, ranks = rng.uniform(1, 15, n_rows), np.digitize(signal + noise, [2, 4, 6])
    times = pl.DataFrame({"time": np.minimum(amounts, end), "event": amounts < end})
    trees, weighted = {"variance": "trees"}, {"sample_weight": weights}
    kind, y, own, given = {
        "uneven": ("Regressor", signal + noise, trees, weighted),
        "student": ("Regressor", signal + cubed, {"errors": "student"}, {}),
        "positive": ("Regressor", amounts, {"family": "positive", **trees}, {}),
        "positive_student": (
            "Regressor",
            amounts,
            {"family": "positive", "errors": "student"},
            weighted,
        ),
        "hurdle": ("Regressor", amounts * (signal + noise > 4), {"family": "nonnegative"}, {}),
        "binary": ("Classifier", ranks > 1, {}, {}),
        "multiclass": ("Classifier", ranks, {}, {}),
        "weighted_binary": ("Classifier", ranks > 1, {"class_weight": "balanced"}, {}),
        "weighted_multiclass": ("Classifier", ranks, {"class_weight": {0: 2.5}}, {}),
        "counts": ("CountRegressor", rng.poisson(amounts * weights), {}, {"exposure": weights}),
        "ordinal": ("OrdinalClassifier", ranks, {}, {}),
        "survival": ("Survival", times, trees, {}),
        "causal": ("CausalRegressor", signal + arm + noise, trees, {"treatment": arm}),
        "causal_dose": ("CausalRegressor", signal + dose / 2, {}, {"treatment": dose}),
        "causal_binary": ("CausalRegressor", signal + arm + noise > 4, {}, {"treatment": arm}),
    }[name]
    size = {"n_draws": 40} | ({"n_trees": 10} if kind.endswith("Classifier") else {})
    model = getattr(motrbart, f"MotrBart{kind}")(**{**QUICK, **size, **own, **parameters})
    return Case(model, X, y, given)


CONTINUOUS = [
    "uneven",
    "student",
    "positive",
    "positive_student",
    "hurdle",
    "survival",
    "causal",
    "causal_dose",
]
DISCRETE = ["weighted_binary", "weighted_multiclass", "counts", "ordinal", "causal_binary"]
FAMILIES = CONTINUOUS + DISCRETE


@cache
def fitted_case(name, splits="hard"):
    """Tests must not change it."""
    found = case(name, splits=splits)
    found.fit()
    return found


def newer_cases():
    """By name, models that need what the third format added."""
    small, regrown = {"n_trees": 3, "n_draws": 4}, {"sampler": "regrow", "n_burn": 2}
    arms = np.array(["a", "b", "c"])[np.arange(300) % 3]
    zeros = case("counts", **small)
    return {
        "windows": case("positive", **small, window=2),
        "regrown": case("uneven", **small | regrown, window=2),
        "regrown_classes": case("multiclass", **small | regrown),
        "monotone": case("binary", **small, monotonic_cst={"size": 1}),
        "arms": case("causal", **small)._replace(
            given={"treatment": arms}, model=_with_arms(small)
        ),
        "extra_zeros": zeros._replace(y=(zeros.y + 9) * (np.arange(300) % 2)),
    }


def cases_of_version_5():
    """By name, models that need what the fifth format added."""
    small = {"n_trees": 3, "n_draws": 4, "sampler": "regrow", "n_burn": 2}
    amounts = case("hurdle", **small)
    weights = {"sample_weight": np.round(0.5 ** np.linspace(6, 0, 300), 6)}
    X, y = messy(600)
    few = pl.DataFrame({"x": np.arange(12) / 4})
    smooth = motrbart.MotrBartRegressor(n_trees=3, n_draws=4, random_state=0)
    return {
        "messy": case("uneven", **small)._replace(X=X, y=y, given={}),
        "smooth": Case(smooth, few, np.sin(few["x"].to_numpy()).round(6), {}),
        "weighted_amounts": amounts._replace(given=weights),
        "panel": case("hurdle", **small, time="sold", groups="town"),
        "pooled_groups": case("multiclass", **small, groups="town"),
    }


def cases_of_version_4():
    """By name, models that need what the fourth format added."""
    small = {"n_trees": 3, "n_draws": 4}
    derived = case("uneven", n_rows=600, **small, effort="high", interaction_cst="pairwise")
    kinds = pl.Series("kind", [chr(ord("a") + row % 23) for row in range(600)])
    X = derived.X.with_columns(kinds)
    ratio = (X["size"] / (X["age"].fill_null(9) + 5)).clip(0, 9).to_numpy()
    cross = (np.arange(600) % 23 + X["town"].rank("dense").fill_null(0).to_numpy()) % 3
    return {
        "derived": derived._replace(X=X, y=derived.y + ratio + 4 * cross + np.arange(600) % 23),
        "groups": case("counts", **small, groups="town", group_slopes={"town": ["size"]}),
        "forecast": case("binary", **small, time="sold", sampler="regrow", n_burn=2),
    }


def _with_arms(size):
    return motrbart.MotrBartCausalRegressor(**QUICK | size, n_effect_trees=2, control="a")


def stored_answers(model, example):
    """What a fixture records."""
    X, y, given = example.head(6)
    found = [
        model.predict_draws(X, **given),
        model.predict_interval(X, **given),
        model.log_density(X, y, **given),
    ]
    return [array.tolist() for array in found]
