"""Reads a treatment: two arms, or a dose."""

from typing import Any

import numpy as np

from .._types import Data, Floats
from .messages import some_of
from .source import Source
from .target import for_each_row, read_labels


def _labels(treatment: Data, source: Source) -> Any:
    return read_labels(for_each_row(treatment, source), source, "treatment", allow_fractions=True)


def learn_arms(treatment: Data, source: Source, control: Any) -> list[Any] | None:
    """The control's label and the treated arm's, or None for a dose."""
    labels = np.unique(_labels(treatment, source))
    found = labels.tolist()
    if len(found) < 2:
        raise ValueError(
            f"treatment has only one arm, {some_of(found)}, so there is nothing to compare"
        )
    if len(found) > 2:
        if labels.dtype.kind not in "iuf" or control is not None:
            raise ValueError(
                f"treatment has {len(found)} values ({some_of(found)}), but it must be two "
                "arms, or a numeric dose with control=None"
            )
        return None
    if control is None and found != [0, 1]:
        raise ValueError(f"treatment has the labels {some_of(found)}; name one of them as control=")
    if control is not None and control not in found:
        raise ValueError(f"control is {control!r}, but treatment has the labels {some_of(found)}")
    return list(found[::-1] if control == found[1] else found)


def read_treatment(treatment: Data, source: Source, arms: list[Any] | None) -> Floats:
    """The dose, or one for the treated arm and zero for the control."""
    labels = _labels(treatment, source)
    if arms is None:
        if labels.dtype.kind not in "biuf":
            raise ValueError("treatment must be numeric, since the model was fitted to a dose")
        return np.array(labels, dtype=float)
    if unknown := sorted(set(labels.tolist()) - set(arms)):
        raise ValueError(f"treatment has {some_of(unknown)}, but the arms are {some_of(arms)}")
    return np.array(labels == arms[1], dtype=float)


def refuse_copy(table: Floats, names: list[str], treatment: Floats) -> None:
    """Raises if a column is the treatment, under whatever coding."""
    centred = treatment - treatment.mean()
    for name, column in zip(names, table.T, strict=True):
        with np.errstate(all="ignore"):
            own = column - column.mean()
            correlation = own @ centred / np.linalg.norm(own) / np.linalg.norm(centred)
        if abs(correlation) > 1 - 1e-9:
            raise ValueError(f"column {name!r} of X is the treatment itself; drop it from X")
