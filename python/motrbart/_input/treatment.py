"""Reads a treatment: two or more arms, or a dose."""

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._types import Data, Floats
from .messages import some_of, warn
from .source import Source
from .target import for_each_row, read_labels, read_vector

_MAX_ARMS = 20
#: This many whole numbers, or fewer, may as well be the codes of arms as doses.
_FEW_DOSES = 6
#: A dose is a stray if it lies this many ranges of the common ones beyond them.
_STRAY = 5


def _labels(treatment: Data, source: Source) -> Any:
    return read_labels(for_each_row(treatment, source), source, "treatment", allow_fractions=True)


def _is_categorical(treatment: Data, source: Source) -> bool:
    dtype = read_vector(for_each_row(treatment, source), "treatment", source)[0].dtype
    is_declared = isinstance(dtype, nw.Categorical | nw.Enum)
    return is_declared or hasattr(treatment, "categories")


def learn_arms(treatment: Data, source: Source, control: Any) -> list[Any] | None:
    """The arms' labels with the control's first, or None for a dose."""
    labels, counts = np.unique(_labels(treatment, source), return_counts=True)
    found = labels.tolist()
    if len(found) < 2:
        raise ValueError(
            f"treatment has only one arm, {some_of(found)}, so there is nothing to compare"
        )
    is_number = labels.dtype.kind in "iuf" and not _is_categorical(treatment, source)
    if len(found) > 2 and is_number and control is None:
        _warn_of_doubtful_doses(labels.astype(float), counts)
        return None
    if len(found) > _MAX_ARMS:
        raise ValueError(
            f"treatment has {len(found)} arms and the limit is {_MAX_ARMS}; a dose must be "
            "numeric, with control=None"
        )
    if control is None and found != list(range(len(found))):
        raise ValueError(f"treatment has the labels {some_of(found)}; name one of them as control=")
    if control is not None and control not in found:
        raise ValueError(f"control is {control!r}, but treatment has the labels {some_of(found)}")
    if counts.min() < 2:
        lone = found[counts.argmin()]
        raise ValueError(f"treatment has an arm with one row, {lone!r}; each needs at least two")
    first = found.pop(0 if control is None else found.index(control))
    return [first, *found]


def _warn_of_doubtful_doses(doses: Floats, counts: Any) -> None:
    shares = np.cumsum(counts) / counts.sum()
    low, high = doses[np.searchsorted(shares, [0.05, 0.95])]
    is_common = (low <= doses) & (doses <= high)
    is_stray = np.abs(doses - doses.clip(low, high)) > _STRAY * (high - low)
    shown = [int(dose) if dose % 1 == 0 else dose for dose in doses.tolist()]
    if low < high and is_common.sum() <= _FEW_DOSES and is_stray.any():
        strays = [shown[place] for place in np.flatnonzero(is_stray)]
        warn(
            f"treatment is mostly from {low:g} to {high:g}, but {counts[is_stray].sum()} rows hold "
            f"the stray value {some_of(strays)}. It is read as a dose, in which those rows weigh "
            "heavily; drop them if that is a code for unknown"
        )
    elif len(doses) <= _FEW_DOSES and (doses % 1 == 0).all():
        warn(
            f"treatment has only the whole numbers {some_of(shown, _FEW_DOSES)}, and is read as a "
            "dose with a straight-line effect. If they are the codes of separate arms, name one "
            "as control= or pass them as a categorical"
        )


def read_treatment(treatment: Data, source: Source, arms: list[Any] | None) -> Floats:
    """The dose, or the number of each row's arm."""
    labels = _labels(treatment, source)
    if arms is None:
        if labels.dtype.kind not in "biuf":
            raise ValueError("treatment must be numeric, since the model was fitted to a dose")
        return np.array(labels, dtype=float)
    found, places = np.unique(labels, return_inverse=True)
    if unknown := [label for label in found.tolist() if label not in arms]:
        raise ValueError(f"treatment has {some_of(unknown)}, but the arms are {some_of(arms)}")
    return np.array([arms.index(label) for label in found.tolist()], dtype=float)[places]


def refuse_copy(table: Floats, names: list[str], treatment: Floats) -> None:
    """Raises if a column is the treatment, under whatever coding."""
    centred = treatment - treatment.mean()
    for name, column in zip(names, table.T, strict=True):
        with np.errstate(all="ignore"):
            own = column - column.mean()
            correlation = own @ centred / np.linalg.norm(own) / np.linalg.norm(centred)
        if abs(correlation) > 1 - 1e-9:
            raise ValueError(f"column {name!r} of X is the treatment itself; drop it from X")
