"""How many draws share each stored forest."""

import math
from dataclasses import replace

from .._fitted import Choices
from .training import Training

#: The default `n_draws`. A shorter exact run stores every draw, since it has few to spare.
_USUAL_DRAWS = 1000
#: The forests that a chain stores among that many. An interval for an average effect rests on its
#: draws alone, and needs more.
_FORESTS, _CAUSAL_FORESTS, _FEWEST_FORESTS = 8, 50, 2


def length(training: Training, choices: Choices) -> int:
    """The user's, or else the longest that divides `n_draws` and leaves enough forests."""
    window, n_draws = training.parameters["window"], training.parameters["n_draws"]
    if window != "auto":
        if n_draws % window:
            raise ValueError(f"window must divide n_draws, but {window} does not divide {n_draws}")
        return int(window)
    if choices.regrowing is None and n_draws < _USUAL_DRAWS:
        return 1
    longest = _longest(training, choices)
    return next(window for window in range(longest, 0, -1) if n_draws % window == 0)


def n_forests(training: Training, choices: Choices) -> int:
    """The distinct forests of a regrown chain. Where no long window divides `n_draws`, several
    windows share one, since growing one for each would take many times as long."""
    p = training.parameters
    longest = _longest(training, choices) if p["window"] == "auto" else choices.window
    return math.ceil(int(p["n_draws"]) / longest)


def _longest(training: Training, choices: Choices) -> int:
    # Regrown forests differ more from one another, so half as many do, but for a small probability.
    is_halved = not choices.has_classes and training.effort != "high"
    n_forests = _FORESTS // 2 if choices.regrowing and is_halved else _FORESTS
    n_forests = _FEWEST_FORESTS if choices.regrowing and training.effort == "low" else n_forests
    n_draws = min(training.parameters["n_draws"], _USUAL_DRAWS)
    return max(1, n_draws // (_CAUSAL_FORESTS if choices.n_propensities else n_forests))


def choose(training: Training, choices: Choices) -> Choices:
    window = length(training, choices)
    if training.parameters["window"] != "auto" or window == 1:
        reasons = {name: why for name, why in choices.reasons.items() if name != "window"}
        return replace(choices, window=window, reasons=reasons)
    reason = "that many draws share each stored forest, which keeps the model small and fast"
    return choices.because("window", window, reason, window=window)
