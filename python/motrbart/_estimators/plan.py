"""Chooses the sampler, the length of its run and how many forests are stored."""

from dataclasses import replace

from .._fitted import Choices
from . import held_out
from .training import Training

#: The default `n_draws`. A shorter exact run stores every draw, since it has few to spare.
_USUAL_DRAWS = 1000
#: The longest automatic windows, which leave eight forests in each chain. An interval for an
#: average effect rests on its draws alone, so a causal model keeps more.
_WINDOW, _CAUSAL_WINDOW = 125, 20
#: Regrown forests differ more from one another than exact ones, so four in each chain do as well.
_REGROWN_FORESTS = 4

#: With fewer rows the exact sampler is quick, and as accurate.
_LEAST_REGROWN_ROWS = 400
#: Exact moves refine a regrown forest up to this many rows. Beyond, they are too slow to matter.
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


def sampler(training: Training, choices: Choices) -> Choices:
    """Settles which sampler runs. `regrowing` fills in its details once the model is known."""
    p, n_rows = training.parameters, len(training.y)
    blocking = sorted(training.changed & _EXACT_ONLY)
    if "leaf_features" in training.changed and p["leaf_features"] != "ancestors":
        blocking.append("leaf_features")
    if p["sampler"] == "regrow" and blocking:
        name = blocking[0]
        raise ValueError(
            f"sampler='regrow' does not support {name}={p[name]!r}; use sampler='exact'"
        )
    is_regrown = p["sampler"] == "regrow"
    if p["sampler"] == "auto":
        blocking += sorted(training.changed & _SWEEP_COUNTS)
        least = _LEAST_ROWS_WITH_LATENTS if _has_latents(training, choices) else _LEAST_REGROWN_ROWS
        is_regrown = n_rows >= least and not blocking and not choices.n_propensities
        reason = f"there are {n_rows:,} rows, and regrowing does better from {least:,}"
        if blocking:
            reason = f"{blocking[0]} was set, and is meant for the exact sampler"
        elif choices.n_propensities:
            reason = "the interval of an effect needs the exact posterior"
        choices = choices.because("sampler", "regrow" if is_regrown else "exact", reason)
    window = _regrown_window(training) if is_regrown else exact_window(training, choices)
    if p["window"] == "auto":
        n_stored = p["n_chains"] * p["n_draws"] // window
        reason = (
            f"the model stores {n_stored:,} forests for its {p['n_chains'] * p['n_draws']:,} draws"
        )
        choices = choices.because("window", window, reason)
    return replace(choices, window=window, regrowing=held_out.FIRST_GUESS if is_regrown else None)


def _has_latents(training: Training, choices: Choices) -> bool:
    return choices.likelihood in ("ordinal", "counts") or training.target.upper is not None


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


def _regrown_window(training: Training) -> int:
    return _window(training, min(training.parameters["n_draws"], _USUAL_DRAWS) // _REGROWN_FORESTS)


def regrowing(training: Training, choices: Choices) -> Choices:
    """Settles the prior, the temperature and the length of a regrown run."""
    if choices.regrowing is None:
        return choices
    training = training.without(choices.distrusted)
    has_classes = choices.likelihood in ("probit", "logit") and not choices.n_propensities
    is_refined = not has_classes and len(training.y) <= _MOST_REFINED_ROWS
    if has_classes and training.n_levels > 2:
        choices = replace(choices, likelihood="logit")
    if has_classes:
        recipe = {
            "temperature": 0.1,
            "deviation": 0.6 if choices.likelihood == "probit" else 1.0,
            "refining_sweeps": 0,
        }
        run = {"n_burn": 4, "thin": 2 if len(training.y) <= _MOST_REFINED_ROWS else 1}
    elif is_refined:
        recipe, run = (
            {"temperature": 0.75, "deviation": 0.7, "refining_sweeps": 128},
            {"n_burn": 4, "thin": 1},
        )
    else:
        recipe, run = (
            {"temperature": 0.5, "deviation": 0.3, "refining_sweeps": 0},
            {"n_burn": 3, "thin": 1},
        )
    overrides = {name: value for name, value in run.items() if name not in training.changed}
    for name, value in overrides.items():
        if value != training.parameters[name]:
            choices = choices.because(
                name, value, "a regrown sweep replaces every tree, so few are needed"
            )
    choices = replace(choices, regrowing=recipe | {"max_leaves": 255}, overrides=overrides)
    if has_classes:
        return held_out.tune_classes(training, choices)
    is_plain = (
        choices.likelihood == "continuous"
        and not choices.is_student
        and training.target.upper is None
    )
    if is_plain and choices.has_noise_trees and choices.weighs_mean:
        reason = (
            "regrown trees would fit the rows that they happen to find quiet, and neglect the rest"
        )
        choices = choices.because("rows weighed by their noise", False, reason, weighs_mean=False)
    return held_out.tune_noise(training, choices) if is_plain and not is_refined else choices
