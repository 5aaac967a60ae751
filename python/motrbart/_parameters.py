"""Checks the estimators' parameters and turns them into the core's settings."""

import secrets
from collections.abc import Callable, Mapping
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaincinv

from ._input import Schema


class Rule(NamedTuple):
    allowed: str
    holds: Callable[[Any], bool]

    def __or__(self, other: "Rule") -> "Rule":
        return Rule(f"{self.allowed} or {other.allowed}", lambda x: self.holds(x) or other.holds(x))

    def check(self, name: str, value: Any) -> None:
        if not self.holds(value):
            raise ValueError(f"{name} must be {self.allowed}, not {value!r}")


def _is(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", None) == 1


def integer(low: int, high: int = 2**40) -> Rule:
    reach = f"of at least {low} (and at most 2**40)" if high == 2**40 else f"from {low} to {high}"
    return Rule(f"an integer {reach}", lambda x: _is(x, Integral) and low <= x <= high)


def _number(low: float, high: float) -> Rule:
    return Rule(f"a number from {low:g} to {high:g}", lambda x: _is(x, Real) and low <= x <= high)


def one_of(*options: str) -> Rule:
    return Rule(" or ".join(map(repr, options)), lambda x: isinstance(x, str) and x in options)


def _are_move_probabilities(value: Any) -> bool:
    return (
        _is_list(value)
        and len(value) == 4
        and all(_number(0, 1).holds(probability) for probability in value)
        and abs(sum(value) - 1) < 1e-6
        and min(list(value)[:2]) > 0
    )


FRACTION = Rule("a number strictly between 0 and 1", lambda x: _is(x, Real) and 0 < x < 1)
_POSITIVE = _number(1e-12, 1e12)
_NONE = Rule("None", lambda x: x is None)
_BOOLEAN = Rule("a bool", lambda x: isinstance(x, bool | np.bool_))
_COLUMNS = Rule(
    "a list of column names or positions",
    lambda x: _is_list(x) and all(isinstance(item, str) or _is(item, Integral) for item in x),
)

#: What a chain's draws depend on, besides the seed.
_MODEL_RULES = {
    "n_trees": integer(1, 100_000),
    "n_chains": integer(1, 10_000),
    "n_burn": integer(0),
    "thin": integer(1, 1_000_000),
    "leaf": one_of("linear", "constant"),
    "leaf_features": one_of("tree", "ancestors", "all") | _COLUMNS,
    "leaf_prior": one_of("learned", "fixed"),
    "split_prior": one_of("dirichlet", "uniform"),
    "splits": one_of("hard", "soft"),
    "alpha": FRACTION,
    "beta": _number(0, 100),
    "min_samples_leaf": integer(1),
    "max_bins": integer(2, 255),
    "categorical_features": one_of("from_dtype") | _COLUMNS,
    "tau_shape": _POSITIVE,
    "tau_rate": _POSITIVE,
    "k": _POSITIVE,
    "sigma_df": _number(0.1, 1e12),
    "sigma_scale": _POSITIVE | _NONE,
    "sigma_quantile": FRACTION,
    "split_concentration": one_of("learned") | _POSITIVE,
    "bandwidth": _POSITIVE,
    "bandwidth_every": integer(1),
    "move_probabilities": Rule(
        "four probabilities (grow, prune, change, swap) that sum to 1, the first two positive",
        _are_move_probabilities,
    ),
}
RULES = {
    **_MODEL_RULES,
    "n_draws": integer(1),
    "extrapolation": one_of("linear", "clip"),
    "random_state": _NONE
    | integer(0, 2**64 - 1)
    | Rule(
        "a NumPy Generator or RandomState",
        lambda x: isinstance(x, np.random.Generator | np.random.RandomState),
    ),
    "n_jobs": _NONE | Rule("a non-zero integer", lambda x: _is(x, Integral) and x != 0),
    "warm_start": _BOOLEAN,
    "progress": one_of("auto") | _BOOLEAN,
}

_MOTR = {
    "n_trees": 10,
    "leaf": "linear",
    "min_samples_leaf": 6,
    "tau_shape": 1.0,
    "tau_rate": 1.0,
    "split_concentration": 1.0,
}
_BART = {"leaf": "constant", "leaf_prior": "fixed", "split_prior": "uniform"}
_PAPER = {
    "motr": _MOTR,
    "motr_fixed": {**_MOTR, "leaf_prior": "fixed", "split_prior": "uniform"},
    "bart_10": {**_BART, "n_trees": 10},
    "bart_200": {**_BART, "n_trees": 200},
}


def paper_parameters(name: str) -> dict[str, Any]:
    one_of(*_PAPER).check("name", name)
    return {"n_chains": 1, "n_burn": 1000, "n_draws": 5000, **_PAPER[name]}


def plain_parameters(parameters: Mapping[str, Any]) -> dict[str, Any]:
    """Checked, and with NumPy's numbers and any sequences as JSON would give them back."""

    def plain(value: Any) -> Any:
        if _is_list(value):
            return [plain(item) for item in value]
        return value.item() if isinstance(value, np.generic) else value

    for name, rule in RULES.items():
        rule.check(name, parameters[name])
    return {name: plain(parameters[name]) for name in RULES}


def model_parameters(parameters: Mapping[str, Any]) -> dict[str, Any]:
    return {name: parameters[name] for name in _MODEL_RULES}


def draw_seed(random_state: Any) -> int:
    if random_state is None:
        return secrets.randbits(63)
    if isinstance(random_state, int):
        return random_state
    return int.from_bytes(random_state.bytes(8), "little") >> 1


def core_settings(p: Mapping[str, Any], schema: Schema) -> dict[str, Any]:
    """The form that `Settings` in src/settings.rs reads."""
    is_plain_bart = p["leaf"] == "constant" and p["leaf_prior"] == "fixed"
    leaf_prior: Any = {"bart": {"k": p["k"]}} if is_plain_bart else "fixed"
    if p["leaf_prior"] == "learned":
        leaf_prior = {"learned": {"shape": p["tau_shape"], "rate": p["tau_rate"]}}

    split_prior = p["split_prior"]
    if split_prior == "dirichlet":
        concentration = p["split_concentration"]
        split_prior = "learned" if concentration == "learned" else {"dirichlet": concentration}

    splits = {"hard": {"min_samples_leaf": p["min_samples_leaf"]}}
    if p["splits"] == "soft":
        splits = {"soft": {"mean_bandwidth": p["bandwidth"], "update_every": p["bandwidth_every"]}}

    unchanged = "n_trees n_burn n_draws thin alpha beta max_bins move_probabilities"
    return {
        **{name: p[name] for name in unchanged.split()},
        "regressors": _regressors(p, schema),
        "leaf_prior": leaf_prior,
        "noise_prior": _noise_prior(p, is_plain_bart),
        "split_prior": split_prior,
        "splits": splits,
    }


def _regressors(p: Mapping[str, Any], schema: Schema) -> Any:
    chosen = p["leaf_features"]
    if p["leaf"] == "constant":
        return {"listed": []}
    if chosen == "all":
        return {"listed": list(range(len(schema.columns)))}
    if isinstance(chosen, str):
        return chosen
    positions = schema.positions(chosen, "leaf_features")
    for column in (schema.columns[position] for position in positions):
        if column.kind == "category":
            raise ValueError(
                f"leaf_features has {column.name!r}, but a category cannot have a slope"
            )
    return {"listed": positions}


def _noise_prior(p: Mapping[str, Any], is_plain_bart: bool) -> dict[str, Any]:
    df, scale = p["sigma_df"], p["sigma_scale"]
    if scale is not None or not is_plain_bart:
        return {"df": df, "scale": 0.1 if scale is None else scale, "is_calibrated": False}
    chi_square = 2 * gammaincinv(df / 2, 1 - p["sigma_quantile"])
    # Rounded, so that SciPy's last digits cannot change a seed's draws.
    return {"df": df, "scale": float(f"{chi_square / df:.8e}"), "is_calibrated": True}
