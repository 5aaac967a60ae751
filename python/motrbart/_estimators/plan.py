"""Chooses the sampler, the length of its run and how many forests are stored."""

from dataclasses import replace
from typing import Any, NamedTuple

from .._fitted import Choices
from . import constraints, held_out
from .family import Family
from .training import Training

#: The default `n_draws`. A shorter exact run stores every draw, since it has few to spare.
_USUAL_DRAWS = 1000
#: The longest automatic windows, which leave eight forests in each chain. An interval for an
#: average effect rests on its draws alone, so a causal model keeps more.
_WINDOW, _CAUSAL_WINDOW = 125, 20
#: Regrown forests differ more from one another than exact ones, so four in each chain do as well.
#: A small probability needs more.
_REGROWN_FORESTS, _REGROWN_CLASS_FORESTS = 4, 8

#: With fewer rows the exact sampler is quick, and as accurate.
_LEAST_REGROWN_ROWS, _LEAST_REGROWN_CLASS_ROWS = 1000, 500
#: Up to this many rows of two classes, the exact sampler gets a trial too.
_MOST_EXACT_CLASS_ROWS = 50_000
#: It runs if its pilots' loss over the regrown ones' is below a limit. That is above one, since a
#: whole exact fit improves more on its pilots. It is stricter where exact moves take long.
_EXACT_LIMIT, _LARGE_EXACT_LIMIT = 1.02, 1.01
#: Exact moves refine any regression up to this many rows. Beyond, large trees take too long.
_MOST_REFINED_ROWS = 8000
#: Families whose regrowing leans on latents gain from it only on tables of this size.
_LEAST_ROWS_WITH_LATENTS = 20_000

#: Regrowing has no place for these, so setting one calls for the exact sampler.
_EXACT_ONLY = {
    "splits", "leaf_prior", "split_prior", "split_concentration", "tau_shape", "tau_rate", "k",
    "bandwidth", "bandwidth_every", "move_probabilities",
}  # fmt: skip
#: These count sweeps, and a regrown sweep costs as much as dozens of exact ones.
_SWEEP_COUNTS = {"n_burn", "thin"}


class Recipe(NamedTuple):
    """The first five are `Regrowing` in src/settings.rs. Benchmarks chose them all."""

    temperature: float
    deviation: float
    slope_shrinkage: float
    max_leaves: int
    refining_sweeps: int
    #: Values for parameters that were left at their defaults.
    run: dict[str, Any]

    def for_core(self) -> dict[str, float]:
        return {name: value for name, value in self._asdict().items() if name != "run"}


_REFINED = Recipe(0.75, 0.7, 1.0, 255, 80, {"n_burn": 4})
#: Many small steps under a cold likelihood, as in boosting.
_LARGE = Recipe(0.42, 0.23, 1.0, 255, 0, {"n_burn": 3, "n_trees": 30})
#: Held-out rows may prefer these changes, as they do where a simple function has plain noise.
_WARM: dict[str, Any] = {"temperature": 0.75, "deviation": 0.6}
#: If so, and its trees have no more leaves than this, exact moves are worth their time.
_MOST_SIMPLE_LEAVES = 16
#: Refining sweeps times rows, which take about as long as boosting does on 50,000 rows. Fewer
#: sweeps than the least do no good.
_REFINING_BUDGET, _LEAST_LARGE_REFINING, _MOST_LARGE_REFINING = 8_000_000, 32, 160
#: On average, in the trees of `_LARGE`. Smaller leaves take longer and predict no better.
_LEAST_ROWS_PER_LEAF = 112
#: A narrow prior that stays fixed, for a faint signal under skewed noise.
_CAUTIOUS = Recipe(1.0, 0.15, 1.0, 255, 0, {"n_burn": 4})
#: Parts that are each monotone cannot cancel one another's errors, so they take longer to settle.
_CONSTRAINED_RUN = {"n_burn": 6}
#: Held-out rows replace these temperatures.
_CLASS_RUN = {"n_burn": 3, "n_trees": 30, "beta": 1.25}
_PROBIT = Recipe(0.15, 0.6, 2.0, 128, 0, _CLASS_RUN)
_LOGIT = _PROBIT._replace(deviation=1.0)
#: A leaf holds a line for every class, so there are fewer leaves.
_MANY_CLASSES = Recipe(0.1, 1.3, 3.0, 64, 0, _CLASS_RUN)


def sampler(training: Training, choices: Choices, family: Family) -> Choices:
    """Settles which sampler runs. `regrowing` fills in its details once the model is known."""
    p, n_rows = training.parameters, len(training.y)
    blocking = _exact_only(training)
    if p["sampler"] == "regrow" and blocking:
        name = blocking[0]
        raise ValueError(
            f"sampler='regrow' does not support {name}={p[name]!r}; use sampler='exact'"
        )
    is_regrown = p["sampler"] == "regrow"
    if p["sampler"] == "auto":
        blocking += sorted(training.changed & _SWEEP_COUNTS)
        least = _least_rows(choices, family)
        is_regrown = n_rows >= least and not blocking and not choices.n_propensities
        reason = f"there are {n_rows:,} rows, and regrowing does better from {least:,}"
        if blocking:
            reason = f"{blocking[0]} was set, and is meant for the exact sampler"
        elif choices.n_propensities:
            reason = "the interval of an effect needs the exact posterior"
        choices = choices.because("sampler", "regrow" if is_regrown else "exact", reason)
    return _with_window(
        training, replace(choices, regrowing=_LARGE.for_core() if is_regrown else None)
    )


def _exact_only(training: Training) -> list[str]:
    """The parameters that were set, and that regrowing has no place for."""
    found = sorted(training.changed & _EXACT_ONLY)
    if "leaf_features" in training.changed and training.parameters["leaf_features"] != "ancestors":
        found.append("leaf_features")
    return found


def _may_turn_to_regrowing(training: Training, choices: Choices) -> bool:
    is_left_open = not _exact_only(training) and not training.changed & {"sampler", *_SWEEP_COUNTS}
    return is_left_open and not choices.n_propensities and training.target.upper is None


def _with_window(training: Training, choices: Choices) -> Choices:
    window = (
        _regrown_window(training, choices) if choices.regrowing else exact_window(training, choices)
    )
    if training.parameters["window"] != "auto" or window == 1:
        return replace(
            choices,
            window=window,
            reasons={name: why for name, why in choices.reasons.items() if name != "window"},
        )
    reason = "that many draws share each stored forest, which keeps the model small and fast"
    return choices.because("window", window, reason, window=window)


def _least_rows(choices: Choices, family: Family) -> int:
    if family.regrows_slowly:
        return _LEAST_ROWS_WITH_LATENTS
    return _LEAST_REGROWN_CLASS_ROWS if _has_classes(choices) else _LEAST_REGROWN_ROWS


def _window(training: Training, longest: int) -> int:
    """The user's, or else the longest that divides `n_draws`."""
    window, n_draws = training.parameters["window"], training.parameters["n_draws"]
    if window == "auto":
        return next(length for length in range(max(1, longest), 0, -1) if n_draws % length == 0)
    if n_draws % window:
        raise ValueError(f"window must divide n_draws, but {window} does not divide {n_draws}")
    return int(window)


def exact_window(training: Training, choices: Choices) -> int:
    longest = _CAUSAL_WINDOW if choices.n_propensities else _WINDOW
    return _window(training, longest if training.parameters["n_draws"] >= _USUAL_DRAWS else 1)


def _regrown_window(training: Training, choices: Choices) -> int:
    n_forests = _REGROWN_CLASS_FORESTS if _has_classes(choices) else _REGROWN_FORESTS
    if choices.n_propensities:
        n_forests = _USUAL_DRAWS // _CAUSAL_WINDOW
    return _window(training, min(training.parameters["n_draws"], _USUAL_DRAWS) // n_forests)


def regrowing(training: Training, choices: Choices) -> Choices:
    """Settles the prior, the temperature and the length of a regrown run."""
    if choices.is_mostly_skewed_noise and _may_turn_to_regrowing(training, choices):
        reason = "y is mostly skewed noise, whose largest values the exact sampler would chase"
        choices = choices.because("sampler", "regrow", reason, regrowing=_CAUTIOUS.for_core())
    # A pilot may have changed the sampler.
    choices = _with_window(training, choices)
    if choices.regrowing is None:
        return choices
    training = training.without(choices.distrusted)
    if _has_classes(choices) and training.n_levels > 2:
        choices = replace(choices, likelihood="logit")
    recipe = _recipe(training, choices)
    run = recipe.run | (_CONSTRAINED_RUN if _is_constrained(training) else {})
    overrides = {name: value for name, value in run.items() if name not in training.changed}
    unsettled = choices
    for name, value in overrides.items():
        choices = choices.because(
            name, value, "a regrown sweep replaces every tree, so this suits it better"
        )
    choices = replace(choices, regrowing=recipe.for_core(), overrides=overrides)
    if _has_classes(choices):
        return _classes(training, choices, unsettled)
    if (
        choices.likelihood != "continuous"
        or choices.is_student
        or training.target.upper is not None
    ):
        return choices
    if (
        recipe.refining_sweeps
        and choices.has_noise_trees
        and choices.weighs_mean
        and choices.power is None
        and not choices.is_very_uneven
    ):
        reason = "on so few rows, regrown trees would neglect those that they first find noisy"
        choices = choices.because("rows weighed by their noise", False, reason, weighs_mean=False)
    if len(training.y) <= _MOST_REFINED_ROWS:
        return choices
    return _large_regression(training, choices, recipe)


def _classes(training: Training, regrown: Choices, unsettled: Choices) -> Choices:
    """Regrowing suits classes with a sharp and intricate border, and exact moves the rest."""
    tuned = held_out.tune_classes(training, regrown)
    if tuned is None:
        return regrown
    # Weights and further classes bring the logit link, whose exact sweeps are slow.
    is_affordable = regrown.likelihood == "probit" and len(training.y) <= _MOST_EXACT_CLASS_ROWS
    if "sampler" in training.changed or not is_affordable:
        return tuned.choices
    exact = replace(unsettled, regrowing=None)
    exact_loss = tuned.exact_loss(exact)
    limit = _EXACT_LIMIT if len(training.y) <= _MOST_REFINED_ROWS else _LARGE_EXACT_LIMIT
    reason = (
        f"on held-out rows, regrown pilots had a total log loss of {tuned.loss:.1f} and exact ones "
        f"of {exact_loss:.1f}; the exact sampler runs unless its loss is {limit - 1:.0%} higher"
    )
    if exact_loss < limit * tuned.loss:
        return _with_window(training, exact.because("sampler", "exact", reason))
    return tuned.choices.because("sampler", "regrow", reason)


def _large_regression(training: Training, choices: Choices, cold: Recipe) -> Choices:
    warm = cold._replace(**_WARM).for_core()
    pilot = held_out.best_pilot(training, choices, [cold.for_core(), warm])
    if pilot is None:
        return choices
    sweeps = min(_MOST_LARGE_REFINING, _REFINING_BUDGET // len(training.y))
    is_simple = pilot.choices.regrowing == warm and pilot.leaves_per_tree() <= _MOST_SIMPLE_LEAVES
    if is_simple and _suits_exact_moves(training, choices) and sweeps >= _LEAST_LARGE_REFINING:
        reason = "a pilot with small trees did best on held-out rows, and exact moves improve those"
        refined = warm | {"temperature": 1.0, "refining_sweeps": sweeps}
        return choices.because("refining sweeps", sweeps, reason, regrowing=refined)
    return pilot.with_optimism()


def _suits_exact_moves(training: Training, choices: Choices) -> bool:
    # Uneven noise needs the pilot's calibration, which a refined fit does not get. Exact moves
    # would chase skewed noise, and cannot split on a constrained column.
    is_plain = not choices.has_noise_trees and not choices.is_mostly_skewed_noise
    return is_plain and not _is_constrained(training)


def _is_constrained(training: Training) -> bool:
    return bool(constraints.read(training.parameters, training.schema, Choices("continuous")))


def _has_classes(choices: Choices) -> bool:
    return choices.likelihood in ("probit", "logit") and not choices.n_propensities


def _recipe(training: Training, choices: Choices) -> Recipe:
    if choices.likelihood == "logit":
        return _MANY_CLASSES if training.n_levels > 2 else _LOGIT
    if _has_classes(choices):
        return _PROBIT
    if len(training.y) <= _MOST_REFINED_ROWS:
        return _CAUTIOUS if choices.is_mostly_skewed_noise else _REFINED
    return _LARGE._replace(
        max_leaves=min(_LARGE.max_leaves, len(training.y) // _LEAST_ROWS_PER_LEAF)
    )
