"""The recipes for a fit's members: the exact sampler, or regrowing at several temperatures."""

import math
from dataclasses import replace

from .._fitted import Choices
from . import budget, windows
from .calibration import LOGIT_SCALE
from .settings import constraints
from .training import Training

#: A temperature divides the log-likelihood. Warm forests end with exact sweeps, which are slow to
#: undo a large tree, so each has a limit on its leaves. The first is close to the exact posterior.
_WARM = {1.0: 4, 0.4: 16}
#: Even two exact sweeps would undo these.
_COLD = (0.3, 0.1, 0.01)
_AT_LOW_EFFORT = (0.3, 0.03)
#: Where the errors are so skewed that leaves had to grow, the other recipes may all chase the
#: largest values. This one weakens the likelihood, and has the narrow prior of the coldest.
_HOT = 3.0
#: Regrown sweeps before the first stored forest. Parts that are each monotone cannot cancel one
#: another's errors, so a constrained forest gets twice as many.
_N_BURN = 3

#: Regrowing has no place for these, so setting one calls for the exact sampler.
_EXACT_ONLY = {
    "splits", "leaf_prior", "split_prior", "split_concentration", "tau_shape", "tau_rate", "k",
    "bandwidth", "bandwidth_every", "move_probabilities",
}  # fmt: skip
#: These count sweeps, and a regrown sweep costs as much as dozens of exact ones.
_SWEEP_COUNTS = {"n_burn", "thin"}
FOR_EXACT = _EXACT_ONLY | _SWEEP_COUNTS


def refuse_conflicts(training: Training) -> None:
    p, names = training.parameters, _exact_only(training)
    # Either is some estimator's default, and suits the exact sweeps that follow regrowing.
    if p["leaf_prior"] in ("joined", "adaptive"):
        names = [name for name in names if name != "leaf_prior"]
    if p["sampler"] == "regrow" and names:
        raise ValueError(
            f"sampler='regrow' does not support {names[0]}={p[names[0]]!r}; use sampler='exact'"
        )


def recipes(training: Training, choices: Choices) -> list[Choices]:
    """Those that the parameters allow. The first serves if no rows can be held out."""
    if reason := reason_to_be_exact(training, choices):
        exact = windows.choose(training, choices)
        is_chosen = training.parameters["sampler"] == "auto"
        return [exact.because("sampler", "exact", reason) if is_chosen else exact]
    is_low = training.effort == "low"
    temperatures = [*(_AT_LOW_EFFORT if is_low else [*_WARM, *_COLD])]
    temperatures += [_HOT] * bool(choices.least_leaf)
    # The interval of an effect needs the posterior, so a causal model is never cooled.
    temperatures = temperatures[:1] if choices.n_propensities else temperatures
    regrown = [_regrown(training, choices, temperature) for temperature in temperatures]
    # A short exact chain updates a drift too seldom for it to settle.
    is_open = training.parameters["sampler"] == "auto" and not (training.clock or is_low)
    return [_short_exact_chain(training, regrown[0]), *regrown] if is_open else regrown


def _short_exact_chain(training: Training, regrown: Choices) -> Choices:
    """It follows a smooth curve best, and finds a few columns among many."""
    n_burn = budget.exact_sweeps(training)
    return replace(regrown, regrowing=None, overrides={"n_burn": n_burn, "thin": 1 + n_burn // 8})


def is_exact(recipe: Choices) -> bool:
    """Whether it gives the exact posterior of all the rows, and not the members of a pool."""
    return recipe.regrowing is None and not recipe.overrides


def of_pool(training: Training, members: list[Choices]) -> Choices:
    """The recipe that describes a pool: its coldest, and at best the warmest regrown one."""
    coldest = min(members, key=temperature)
    return coldest if coldest.regrowing or is_exact(coldest) else _regrown(training, coldest, 1.0)


def reason_to_be_exact(training: Training, choices: Choices) -> str | None:
    if (sampler := training.parameters["sampler"]) != "auto":
        return "it was asked for" if sampler == "exact" else None
    if names := _exact_only(training) + sorted(training.changed & _SWEEP_COUNTS):
        return f"{names[0]} was set, and is meant for the exact sampler"
    if len(training.y) < budget.LEAST_ROWS:
        return "there are too few rows to hold any out"
    return "the interval of an effect needs the exact posterior" if choices.n_propensities else None


def asks_for_exact(training: Training) -> bool:
    """Whether the user has named the exact sampler, or has counted its sweeps."""
    sampler = training.parameters["sampler"]
    return sampler == "exact" or (sampler == "auto" and bool(training.changed & _SWEEP_COUNTS))


def for_folds(training: Training, recipe: Choices) -> Choices:
    """A short run. It does not depend on `n_draws` or `n_chains`, so a longer fit chooses alike."""
    overrides = recipe.overrides | {"n_draws": 2}
    if is_exact(recipe):
        n_burn = training.parameters["n_burn"]
        overrides = {"n_burn": (n_burn + 1) // 2, "thin": 1 + n_burn // 32, "n_draws": 8}
    return replace(recipe, overrides=overrides, window=1, class_weights=[])


def temperature(recipe: Choices) -> float:
    return 1.0 if recipe.regrowing is None else recipe.regrowing["temperature"]


def name(recipe: Choices) -> str:
    sampler = "exact chains" if recipe.regrowing is None else f"temperature {temperature(recipe):g}"
    return (
        f"{sampler} with {' and '.join(recipe.derived_kinds)}" if recipe.derived_kinds else sampler
    )


def _exact_only(training: Training) -> list[str]:
    """The parameters that were set, and that regrowing has no place for."""
    names = sorted(training.changed & _EXACT_ONLY)
    if "leaf_features" in training.changed and training.parameters["leaf_features"] != "ancestors":
        names.append("leaf_features")
    return names


def _regrown(training: Training, choices: Choices, temperature: float) -> Choices:
    if training.n_latents > 1:
        choices = replace(choices, likelihood="logit")
    # A colder forest has more leaves, so it needs a narrower prior on them.
    deviation = math.sqrt(math.sqrt(_COLD[-1] if temperature == _HOT else temperature))
    regrowing = {
        "temperature": temperature,
        "deviation": deviation * (LOGIT_SCALE if choices.likelihood == "logit" else 1),
        "max_leaves": _WARM.get(temperature) or budget.max_leaves(training),
        "refining_sweeps": budget.refining_sweeps(training) if temperature in _WARM else 0,
    }
    choices = windows.choose(training, replace(choices, regrowing=regrowing))
    if "n_burn" in training.changed:
        return choices
    is_constrained = constraints.read(training.parameters, training.schema, choices)
    n_burn = _N_BURN * (2 if is_constrained else 1)
    reason = "this is for any regrown members, whose sweeps replace every tree"
    return choices.because("n_burn", n_burn, reason, overrides={"n_burn": n_burn})
