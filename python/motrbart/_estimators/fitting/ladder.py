"""The candidates for a fit, from the exact sampler down to the coldest regrowing."""

import math
from dataclasses import replace

from ..._fitted import Choices
from ..settings import constraints
from . import budget, windows
from .training import Training

#: The rungs below the exact sampler. Each has a temperature, which divides the log-likelihood. The
#: warm ones end with exact sweeps, which are slow to undo a large tree, so their leaves are few.
#: The first is about as accurate as the exact sampler, and runs only in its place.
_WARM = {1.0: 4, 0.4: 16}
#: Even two exact sweeps would undo these.
_COLD = (0.3, 0.1, 0.03, 0.01)
#: Where the errors are so skewed that leaves had to grow, the other rungs may all chase the largest
#: values. One more then weakens the likelihood, and has a prior as narrow as the coldest's.
#: Held-out rows seldom show that fault clearly, so this rung comes first and wins a tie.
_HOT = 3.0
#: Regrown sweeps before the first stored forest. Parts that are each monotone cannot cancel one
#: another's errors, so a constrained forest gets twice as many.
_N_BURN = 3
#: The logistic curve is about the probit's, stretched by this much.
LOGIT_SCALE = 1.7

#: Regrowing has no place for these, so setting one calls for the exact sampler.
_EXACT_ONLY = {
    "splits", "leaf_prior", "split_prior", "split_concentration", "tau_shape", "tau_rate", "k",
    "bandwidth", "bandwidth_every", "move_probabilities",
}  # fmt: skip
#: These count sweeps, and a regrown sweep costs as much as dozens of exact ones.
_SWEEP_COUNTS = {"n_burn", "thin"}


def refuse_conflicts(training: Training) -> None:
    p, names = training.parameters, _exact_only(training)
    # Either is some estimator's default, and suits the exact sweeps that follow regrowing.
    if p["leaf_prior"] in ("joined", "adaptive"):
        names = [name for name in names if name != "leaf_prior"]
    if p["sampler"] == "regrow" and names:
        raise ValueError(
            f"sampler='regrow' does not support {names[0]}={p[names[0]]!r}; use sampler='exact'"
        )


def candidates(training: Training, choices: Choices) -> list[Choices]:
    """Those that the parameters allow and the budget affords, with the safest first."""
    p, choices = training.parameters, windows.choose(training, choices)
    if p["sampler"] == "exact":
        return [choices]
    if p["sampler"] == "auto" and (reason := _reason_to_stay_exact(training, choices)):
        return [choices.because("sampler", "exact", reason)]
    if choices.has_noise_trees and choices.is_mildly_uneven and not choices.is_student:
        reason = "the weights would gain little, and would neglect the rows that are hard to fit"
        choices = choices.because("rows weighed by their noise", False, reason, weighs_mean=False)
    temperatures = [*_WARM, *_COLD]
    regrown = [_regrown(training, choices, rung) for rung in temperatures]
    if choices.n_propensities:
        return regrown[:1]
    is_affordable = p["n_burn"] + windows.USUAL_DRAWS <= budget.exact_sweeps(training)
    ladder = [choices, *regrown[1:]] if p["sampler"] == "auto" and is_affordable else regrown
    return [_regrown(training, choices, _HOT), *ladder] if choices.least_leaf else ladder


def temperature(candidate: Choices) -> float:
    return 1.0 if candidate.regrowing is None else candidate.regrowing["temperature"]


def name(candidate: Choices) -> str:
    return "exact" if candidate.regrowing is None else f"temperature {temperature(candidate):g}"


def waits_its_turn(candidate: Choices) -> bool:
    """The colder a rung, the more it costs. So a cold one runs only if the last did well."""
    return temperature(candidate) in _COLD


def _exact_only(training: Training) -> list[str]:
    """The parameters that were set, and that regrowing has no place for."""
    found = sorted(training.changed & _EXACT_ONLY)
    if "leaf_features" in training.changed and training.parameters["leaf_features"] != "ancestors":
        found.append("leaf_features")
    return found


def _reason_to_stay_exact(training: Training, choices: Choices) -> str | None:
    if names := _exact_only(training) + sorted(training.changed & _SWEEP_COUNTS):
        return f"{names[0]} was set, and is meant for the exact sampler"
    return "the interval of an effect needs the exact posterior" if choices.n_propensities else None


def _regrown(training: Training, choices: Choices, temperature: float) -> Choices:
    if training.n_latents > 1:
        choices = replace(choices, likelihood="logit")
    # A colder forest has more leaves, so it needs a narrower prior on them.
    deviation = math.sqrt(math.sqrt(_COLD[-1] if temperature == _HOT else temperature))
    leaves = round(_WARM.get(temperature, 0) * budget.fineness(training))
    regrowing = {
        "temperature": temperature,
        "deviation": deviation * (LOGIT_SCALE if choices.likelihood == "logit" else 1),
        "max_leaves": leaves or budget.max_leaves(training),
        "refining_sweeps": budget.refining_sweeps(training) if temperature in _WARM else 0,
    }
    choices = windows.choose(training, replace(choices, regrowing=regrowing))
    choices = replace(choices, copies=windows.copies(training, choices))
    if "n_burn" in training.changed:
        return choices
    is_constrained = constraints.read(training.parameters, training.schema, choices)
    n_burn, reason = _N_BURN * (2 if is_constrained else 1), "a regrown sweep replaces every tree"
    return choices.because("n_burn", n_burn, reason, overrides={"n_burn": n_burn})
