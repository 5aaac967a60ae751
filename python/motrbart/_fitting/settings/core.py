"""Turns parameters and choices into the form that `Settings` in src/settings.rs reads."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from scipy.special import gammaincinv

from ..._fitted import Choices
from ..._fitted.derived import Derived, Smooth, by_column
from ..._input import Schema
from . import constraints, groups, interactions
from .clock import Clock

Parameters = Mapping[str, Any]

#: The shape and rate of the Gamma prior on each tree's scale. Less would let one tree chase a few
#: large values.
_TREE_SHAPE = 3.0
_LEAST_NOISE_LEAF = 20
#: Every ramp climbs, so more of them than the rows can pin down would bend a curve to the prior.
_RAMPS_PER_TREE, _ROWS_PER_RAMP, _LEAST_RAMPS = 2, 12, 10
_NOISE_FOREST = {
    "role": "noise",
    "n_trees": 10,
    "groups": [],
    "constraints": [],
    "n_ramps": 0,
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


@dataclass(frozen=True)
class ModelSettings:
    p: Parameters
    #: The parameters that the user set, which nothing here may replace.
    changed: frozenset[str]
    schema: Schema
    choices: Choices
    n_rows: int
    derived: Sequence[Derived]
    clock: Clock | None

    def for_core(self, n_levels: int) -> dict[str, Any]:
        p, choices = self.p, self.choices
        continuous = {
            "power": choices.power,
            "is_student": choices.is_student,
            "weighs_mean": choices.weighs_mean,
        }
        smooth, has_noise = Smooth.among(self.derived), choices.likelihood == "continuous"
        families = {
            "continuous": {"continuous": continuous},
            "ordinal": {"ordinal": {"n_levels": n_levels}},
        }
        return {
            "n_burn": p["n_burn"],
            "n_draws": p["n_draws"] // choices.window,
            "thin": p["thin"] * (1 if choices.regrowing else choices.window),
            "window": choices.window,
            "regrowing": choices.regrowing,
            "family": families.get(choices.likelihood, choices.likelihood),
            "class_weights": choices.class_weights,
            "noise_prior": _noise_prior(p, smooth) if has_noise else None,
            "forests": [of | {"interactions": self._interactions} for of in self._forests()],
            "drift": self._drift,
        }

    @cached_property
    def _drift(self) -> list[dict[str, int | None]]:
        """A drift could not keep to a monotone time, and a group's acts together with it."""
        if (clock := self.clock) is None or clock.column in self._directions:
            return []
        limit = interactions.read(self.p, self.schema)
        own = [of for of in self.schema.groups if not limit or limit.allows([of, clock.column])]
        periods = sorted({1, clock.period})
        return [{"group": of, "period": period} for of in [None, *own] for period in periods]

    @cached_property
    def _interactions(self) -> dict[str, Any] | None:
        if (limit := interactions.read(self.p, self.schema)) is None:
            return None
        sources = [[position] for position in range(len(self.schema.columns))]
        sources += [column.sources for column in by_column(self.derived)]
        return {"limit": limit.for_core(), "sources": sources}

    @cached_property
    def _directions(self) -> dict[int, int]:
        return constraints.read(self.p, self.schema, self.choices)

    @cached_property
    def _own_columns(self) -> list[int]:
        """Those of X that are neither groups nor the time of a drift."""
        apart = {*self.schema.groups, *self._time}
        return [i for i in range(len(self.schema.columns)) if i not in apart]

    @property
    def _time(self) -> list[int]:
        return [self.clock.column] if self.clock and self._drift else []

    def _forests(self) -> list[dict[str, Any]]:
        choices, end = self.choices, len(self.schema.columns) + len(by_column(self.derived))
        p = self._with(self.p, min_samples_leaf=max(self.p["min_samples_leaf"], choices.least_leaf))
        own_columns = self._own_columns + self._derived_columns(lambda of: not of.is_optional)
        # Only the mean reads the propensities, which come last, and the optional columns.
        all_columns = own_columns + self._derived_columns(
            lambda of: of.kind in choices.derived_kinds
        )
        all_columns += range(end, end + choices.n_propensities)
        of_mean = {**p, "n_trees": 1} if choices.has_arms_apart else p
        forests = [self._forest(of_mean, "mean", all_columns, self._directions)]
        if smooth := self._derived_columns(lambda of: isinstance(of, Smooth)):
            forests[0]["first_fit"] = smooth[0]
        if choices.has_noise_trees:
            # Noise that moved with a constrained column would take the quantiles out of order.
            columns = sorted({*own_columns, *self._time} - {*self._directions, *smooth})
            splits = {"hard": {"min_samples_leaf": max(_LEAST_NOISE_LEAF, 3 * choices.least_leaf)}}
            own = {"columns": columns, "splits": splits, "additive": self.schema.groups or None}
            forests.append(_NOISE_FOREST | own)
        if choices.has_hurdle:
            # An event that is likelier to come makes the time shorter.
            sign = -1 if "errors" not in p and choices.likelihood == "continuous" else 1
            directions = {
                column: sign * direction for column, direction in self._directions.items()
            }
            forests.append(self._forest(p, "zero", own_columns, directions))
        return forests + (self._effect_forests(p) if choices.n_propensities else [])

    def _derived_columns(self, is_wanted: Callable[[Derived], bool]) -> list[int]:
        found = enumerate(by_column(self.derived), len(self.schema.columns))
        return [position for position, column in found if is_wanted(column)]

    def _with(self, p: Parameters, **chosen: Any) -> Parameters:
        return {**p, **{name: value for name, value in chosen.items() if name not in self.changed}}

    def _effect_forests(self, p: Parameters) -> list[dict[str, Any]]:
        choices, columns = self.choices, self._own_columns
        if p["effect_features"] is not None:
            columns = sorted(set(self.schema.positions(p["effect_features"], "effect_features")))
            if shared := [self.schema.names[i] for i in columns if i in self.schema.groups]:
                raise ValueError(
                    f"effect_features has {shared[0]!r}, but an effect cannot vary with a column "
                    "of groups"
                )
        # A score that had seen a row's y would pass for a difference in its effect.
        columns = columns + self._derived_columns(
            lambda of: not of.is_from_y and set(of.sources) <= set(columns)
        )
        own = self._with(p, **_EFFECT_SHRINKAGE)
        if choices.has_arms_apart:
            # Each forest then stands for an arm's whole outcome.
            own = {**own, "n_trees": max(p["n_effect_trees"], p["n_trees"])}
        else:
            own = {**self._with(own, **_EFFECT_DEPTH), "n_trees": p["n_effect_trees"]}
        roles: list[Any] = [
            {"effect": {"centre": centre, "unit": choices.unit}} for centre in choices.centres
        ]
        roles = roles or [{"arm": arm} for arm in range(len(choices.arms or []))]
        return [self._forest(own, role, columns, {}) for role in roles]

    def _forest(
        self, p: Parameters, role: Any, columns: list[int], directions: dict[int, int]
    ) -> dict[str, Any]:
        listed = _listed_slopes(p, self.schema, columns)
        categories = [
            i for i, column in enumerate(self.schema.columns) if column.kind == "category"
        ]
        additive = columns if listed is None else sorted({*listed, *categories} & {*columns})
        # Runs with different optional columns are pooled, so they need the same additive part.
        optional = self._derived_columns(lambda of: of.is_optional)
        additive = [column for column in additive if column not in optional]
        n_ramps = max(_LEAST_RAMPS, self.n_rows // _ROWS_PER_RAMP)
        n_ramps = min(n_ramps, _RAMPS_PER_TREE * p["n_trees"])
        regressors = p["leaf_features"]
        if listed is not None:
            regressors = {"listed": [column for column in listed if column not in directions]}
        splits = {"hard": {"min_samples_leaf": p["min_samples_leaf"]}}
        if p["splits"] == "soft":
            splits = {
                "soft": {"mean_bandwidth": p["bandwidth"], "update_every": p["bandwidth_every"]}
            }
        grouped = groups.read(p, self.schema, directions) if role in ("mean", "zero") else {}
        return {
            **{name: p[name] for name in ["n_trees", "alpha", "beta"]},
            "role": role,
            "columns": sorted({*columns, *self.choices.also_split} - directions.keys()),
            "additive": additive if p["additive"] else None,
            "groups": [{"column": i, "slopes": slopes} for i, slopes in grouped.items()],
            "constraints": [{"column": i, "is_rising": sign > 0} for i, sign in directions.items()],
            "n_ramps": n_ramps if directions else 0,
            "regressors": regressors,
            "leaf_prior": _leaf_prior(p, self.choices),
            "split_prior": _split_prior(p),
            "splits": splits,
            "move_probabilities": p["move_probabilities"],
            "moves_per_visit": _moves_per_visit(p, self.choices),
        }


def _is_plain_bart(p: Parameters) -> bool:
    return bool(p["leaf"] == "constant" and p["leaf_prior"] == "fixed")


def joins_lines(p: Parameters, choices: Choices) -> bool:
    """Soft trees have no jumps, and only exact sweeps follow this prior."""
    has_jumping_lines = p["leaf"] == "linear" and p["splits"] == "hard"
    has_exact_sweeps = choices.regrowing is None or choices.is_refined
    return bool(p["leaf_prior"] == "joined" and has_jumping_lines and has_exact_sweeps)


def _leaf_prior(p: Parameters, choices: Choices) -> Any:
    gamma, is_joined = {"shape": p["tau_shape"], "rate": p["tau_rate"]}, joins_lines(p, choices)
    joining = {"is_joined": is_joined, "starts_smooth": is_joined and choices.starts_smooth}
    adaptive = {"adaptive": gamma | joining | {"tree_shape": _TREE_SHAPE}}
    return {
        "joined": adaptive,
        "adaptive": adaptive,
        "learned": {"learned": gamma},
        "fixed": {"bart": {"k": p["k"]}} if _is_plain_bart(p) else "fixed",
    }[p["leaf_prior"]]


def _split_prior(p: Parameters) -> Any:
    if p["split_prior"] == "uniform":
        return "uniform"
    concentration = p["split_concentration"]
    return "learned" if concentration == "learned" else {"dirichlet": concentration}


def _moves_per_visit(p: Parameters, choices: Choices) -> int:
    """Later moves of a visit find the tree's sums in place, and its draws are stored once."""
    # The other priors are the paper's, and keep its sampler. Separable classes need every tree to
    # follow each draw of their latents, and a few trees cannot wait their turn.
    is_suited = p["leaf_prior"] in ("joined", "adaptive") and not choices.has_classes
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


def _noise_prior(p: Parameters, smooth: Smooth | None) -> dict[str, Any]:
    df, scale = p["sigma_df"], p["sigma_scale"] or (smooth and smooth.variances[0])
    if scale is not None or not _is_plain_bart(p):
        return {
            "df": df,
            "scale": 0.1 if scale is None else scale,
            "is_calibrated": False,
        }
    chi_square = 2 * gammaincinv(df / 2, 1 - p["sigma_quantile"])
    # Rounded, so that SciPy's last digits cannot change a seed's draws.
    return {"df": df, "scale": float(f"{chi_square / df:.8e}"), "is_calibrated": True}
