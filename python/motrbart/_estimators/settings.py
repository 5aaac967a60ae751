"""Turns parameters into the form that `Settings` in src/settings.rs reads."""

from collections.abc import Mapping
from typing import Any

from scipy.special import gammaincinv

from .._fitted import Choices
from .._input import Schema

Parameters = Mapping[str, Any]

#: The shape and rate of the Gamma prior on each tree's scale. Less would let one tree chase a few
#: large values.
_TREE_SHAPE = 3.0
_LEAST_NOISE_LEAF = 20
_NOISE_FOREST = {
    "role": "noise",
    "n_trees": 10,
    "additive": None,
    "regressors": {"listed": []},
    "leaf_prior": "fixed",
    # A sparse prior would lock in whatever columns the first splits happen to take.
    "split_prior": "uniform",
    "alpha": 0.95,
    "beta": 2.0,
    "move_probabilities": [0.3, 0.3, 0.15, 0.0, 0.25],
    "moves_per_visit": 1,
}
#: An effect's leaves may be shrunk far harder than the outcome's, down to one shared effect.
_EFFECT_SHRINKAGE = {"tau_shape": 0.5, "tau_rate": 1e-3}
_EFFECT_DEPTH = {"alpha": 0.95, "beta": 2.0}


def core_settings(
    p: Parameters, schema: Schema, choices: Choices, n_levels: int = 0
) -> dict[str, Any]:
    p = {**p, "min_samples_leaf": max(p["min_samples_leaf"], choices.least_leaf)}
    of_mean = p | {"n_trees": 1} if choices.has_arms_apart else p
    own_columns = list(range(len(schema.columns)))
    # Only the mean reads a propensity, which follows the columns of X.
    n_read = len(own_columns) + bool(choices.centres)
    forests = [_forest(of_mean, schema, choices, "mean", list(range(n_read)))]
    if choices.has_noise_trees:
        splits = {"hard": {"min_samples_leaf": max(_LEAST_NOISE_LEAF, 3 * choices.least_leaf)}}
        forests.append(_NOISE_FOREST | {"columns": own_columns, "splits": splits})
    if choices.has_hurdle:
        forests.append(_forest(p, schema, choices, "zero", own_columns))
    if choices.centres:
        forests += _effect_forests(p, schema, choices)
    families = {
        "continuous": {"continuous": {"power": choices.power, "is_student": choices.is_student}},
        "ordinal": {"ordinal": {"n_levels": n_levels}},
    }
    return {
        **{name: p[name] for name in ["n_burn", "n_draws", "thin", "max_bins"]},
        "trims_regressors": p["trim_regressors"],
        "family": families.get(choices.likelihood, choices.likelihood),
        "class_weights": choices.class_weights,
        "noise_prior": _noise_prior(p) if choices.likelihood == "continuous" else None,
        "forests": forests,
    }


def _effect_forests(p: Parameters, schema: Schema, choices: Choices) -> list[dict[str, Any]]:
    columns = list(range(len(schema.columns)))
    if p["effect_features"] is not None:
        columns = sorted(set(schema.positions(p["effect_features"], "effect_features")))
    own = {**p, **_EFFECT_SHRINKAGE}
    if choices.has_arms_apart:
        # Each forest then stands for an arm's whole outcome.
        own |= {"n_trees": max(p["n_effect_trees"], p["n_trees"])}
    else:
        own |= {"n_trees": p["n_effect_trees"], **_EFFECT_DEPTH}
    roles = [{"effect": {"centre": centre, "unit": choices.unit}} for centre in choices.centres]
    return [_forest(own, schema, choices, role, columns) for role in roles]


def _is_plain_bart(p: Parameters) -> bool:
    return bool(p["leaf"] == "constant" and p["leaf_prior"] == "fixed")


def _forest(
    p: Parameters, schema: Schema, choices: Choices, role: Any, columns: list[int]
) -> dict[str, Any]:
    gamma = {"shape": p["tau_shape"], "rate": p["tau_rate"]}
    leaf_priors = {
        "adaptive": {"adaptive": gamma | {"tree_shape": _TREE_SHAPE}},
        "learned": {"learned": gamma},
        "fixed": {"bart": {"k": p["k"]}} if _is_plain_bart(p) else "fixed",
    }
    split_prior = p["split_prior"]
    if split_prior == "dirichlet":
        concentration = p["split_concentration"]
        split_prior = "learned" if concentration == "learned" else {"dirichlet": concentration}
    splits = {"hard": {"min_samples_leaf": p["min_samples_leaf"]}}
    if p["splits"] == "soft":
        splits = {"soft": {"mean_bandwidth": p["bandwidth"], "update_every": p["bandwidth_every"]}}

    listed = _listed_slopes(p, schema, columns)
    categories = [i for i, column in enumerate(schema.columns) if column.kind == "category"]
    additive = columns if listed is None else sorted({*listed, *categories} & {*columns})
    return {
        **{name: p[name] for name in ["n_trees", "alpha", "beta"]},
        "role": role,
        "columns": columns,
        "additive": additive if p["additive"] else None,
        "regressors": p["leaf_features"] if listed is None else {"listed": listed},
        "leaf_prior": leaf_priors[p["leaf_prior"]],
        "split_prior": split_prior,
        "splits": splits,
        "move_probabilities": [*p["move_probabilities"], 0.0][:5],
        "moves_per_visit": _moves_per_visit(p, choices),
    }


def _moves_per_visit(p: Parameters, choices: Choices) -> int:
    """Later moves of a visit find the tree's sums in place, and its draws are stored once."""
    # The other priors are the paper's, and keep its sampler. Separable classes need every tree to
    # follow each draw of their latents, and a few trees cannot wait their turn.
    is_suited = p["leaf_prior"] == "adaptive" and choices.likelihood in ("continuous", "counts")
    return 4 if is_suited and p["n_trees"] >= 16 else 1


def _listed_slopes(p: Parameters, schema: Schema, columns: list[int]) -> list[int] | None:
    """None where the trees' splits decide."""
    chosen = p["leaf_features"]
    if p["leaf"] == "constant":
        return []
    if isinstance(chosen, str):
        return columns if chosen == "all" else None
    positions = schema.positions(chosen, "leaf_features")
    for column in (schema.columns[position] for position in positions):
        if column.kind == "category":
            raise ValueError(
                f"leaf_features has {column.name!r}, but a category cannot have a slope"
            )
    return [position for position in positions if position in columns]


def _noise_prior(p: Parameters) -> dict[str, Any]:
    df, scale = p["sigma_df"], p["sigma_scale"]
    if scale is not None or not _is_plain_bart(p):
        return {
            "df": df,
            "scale": 0.1 if scale is None else scale,
            "is_calibrated": False,
        }
    chi_square = 2 * gammaincinv(df / 2, 1 - p["sigma_quantile"])
    # Rounded, so that SciPy's last digits cannot change a seed's draws.
    return {"df": df, "scale": float(f"{chi_square / df:.8e}"), "is_calibrated": True}
