"""Refuses a warm start that would not continue the same chains."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._fitted import Fitted
from .._fitted.derived import Smooth
from .._input import Column, Schema
from . import windows
from .calibration import SHIFTS
from .training import Training

_ADVICE = "set warm_start=False to start again"


def check_same_parameters(fitted: Fitted, parameters: dict[str, Any]) -> None:
    before = dict(fitted.parameters)
    if isinstance(parameters["random_state"], int):
        before["random_state"] = fitted.seed
    for name, value in before.items():
        if parameters.get(name) != value:
            raise ValueError(
                f"warm_start continues the same chains, but {name} changed from {value!r} to "
                f"{parameters.get(name)!r}; {_ADVICE}"
            )
    if parameters["n_draws"] < (n_draws := fitted.shape[1]):
        raise ValueError(
            f"with warm_start, n_draws is the new total and must be at least {n_draws}, "
            f"not {parameters['n_draws']}"
        )


def check_same_data(
    fitted: Fitted, schema: Schema, fingerprint: str, classes: NDArray[Any] | None
) -> None:
    is_same = (_concealed(fitted.schema), fitted.fingerprint) == (_concealed(schema), fingerprint)
    if not (is_same and np.array_equal(np.asarray(fitted.classes), np.asarray(classes))):
        refuse_other_data()


def _concealed(schema: Schema) -> list[Column]:
    return [column.concealed([True] * len(column.labels)) for column in schema.columns]


def refuse_other_data() -> None:
    raise ValueError(
        "warm_start continues the same chains, but X, y or what else fit was given differ from "
        f"the data that they were fitted to; {_ADVICE}"
    )


def can_continue(fitted: Fitted, training: Training) -> bool:
    """If not, the chains run again from their seed, which also gives the bits of one longer fit."""
    is_as_drawn = fitted.choices.regrowing is None and training.time is None
    is_as_drawn &= training.effort != "high" and not Smooth.among(fitted.derived)
    is_as_drawn &= fitted.choices.weight_exponent == 1 and SHIFTS not in fitted.choices.reasons
    return is_as_drawn and fitted.choices.window == windows.length(training, fitted.choices)
