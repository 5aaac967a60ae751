"""Reads times to an event, which may be censored."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import narwhals.stable.v2 as nw
import numpy as np

from .._types import Data, Floats
from .messages import some_of
from .source import Source
from .target import read_numbers, read_vector, refuse_rows
from .values import read

#: The names that are read for each column, in any case.
_NAMES = {
    "time": ["time", "duration", "stop", "exit"],
    "event": ["event", "status", "observed"],
    "entry": ["entry", "start"],
    "lower": ["lower"],
    "upper": ["upper"],
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names}
_FORMS = (
    "y must be a table with columns 'time' and 'event', or 'lower' and 'upper' for times known "
    "only to lie in an interval, and perhaps 'entry'; or scikit-survival's structured array. The "
    f"names that are read, in any case, are {', '.join(map(repr, _ROLES))}"
)


class Times(NamedTuple):
    #: The least and the most that each time can be.
    lower: Floats
    upper: Floats
    #: When each row came under observation, unless all did at zero.
    entry: Floats | None
    #: Whether they came as durations, and so count seconds.
    are_durations: bool


def _columns(y: Data) -> Mapping[Any, Any]:
    frame = nw.from_native(y, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, nw.DataFrame):
        return {name: frame.get_column(name).to_native() for name in frame.columns}
    if isinstance(y, Mapping):
        return y
    array = np.asarray(y)
    fields = {name: array[name] for name in array.dtype.names or ()}
    flags = [name for name, values in fields.items() if values.dtype == bool]
    if len(fields) == 2 and len(flags) == 1 and not _says_censored(flags[0]):
        return {"event" if name in flags else "time": values for name, values in fields.items()}
    return dict(zip(["time", "event"], array.T, strict=True)) if array.shape[1:] == (2,) else fields


def _says_censored(name: Any) -> bool:
    # scikit-survival's own data sets call the event "cens" and "censor".
    return any(word in str(name).lower() for word in ("censored", "censoring", "alive"))


def _by_role(y: Data) -> dict[str, Any]:
    columns = _columns(y)
    if flags := list(filter(_says_censored, columns)):
        raise ValueError(
            f"y has the flag {flags[0]!r}, but it needs the event, which is true where the row was "
            "not censored; pass the opposite of that flag under the name 'event'"
        )
    if unknown := [name for name in columns if str(name).lower() not in _ROLES]:
        raise ValueError(f"y has columns that are not read, {some_of(unknown)}; {_FORMS}")
    roles = {_ROLES[str(name).lower()]: values for name, values in columns.items()}
    if len(roles) < len(columns) or roles.keys() - {"entry"} not in (
        {"time", "event"},
        {"lower", "upper"},
    ):
        raise ValueError(_FORMS)
    return roles


def read_spans(data: Data, role: str, source: Source) -> tuple[Floats, str, str]:
    """Numbers or durations, their title and their kind. Only `upper` may have missing values."""
    vector, title = read_vector(data, role, source)
    column = read(vector, role)
    if column.kind not in ("number", "duration", "empty"):
        raise ValueError(f"{title} must be numeric or a duration, but has type {vector.dtype}")
    values = np.require(column.floats(), np.float64, ["C", "A"])
    if role != "upper":
        refuse_rows(np.isnan(values), title, "NaN or null")
        refuse_rows(np.isinf(values), title, "infinity")
    return values, title, column.kind


def read_times(y: Data, source: Source) -> Times:
    if y is None:
        read_vector(y, "y", source)
    columns = _by_role(y)
    spans = {
        role: read_spans(data, role, source) for role, data in columns.items() if role != "event"
    }
    kinds = {kind for *_, kind in spans.values()} - {"empty"}
    if len(kinds) > 1:
        raise ValueError("y mixes durations with plain numbers; give all its times in one way")
    lower, title, _ = spans["time" if "time" in spans else "lower"]
    if "event" in columns:
        upper = _upper_from_event(lower, title, read_numbers(columns["event"], "event", source))
    else:
        upper = np.where(np.isnan(spans["upper"][0]), np.inf, spans["upper"][0])
        refuse_rows(lower < 0, title, "a negative time")
        refuse_rows(upper < lower, "upper", "a time before lower")
        is_unknown = (lower == 0) & np.isin(upper, [0, np.inf])
        refuse_rows(is_unknown, "upper", "no positive, finite time where lower is 0")
    entry, title, _ = spans.get("entry", (np.zeros(len(lower)), "entry", ""))
    refuse_rows(entry < 0, title, "a negative time")
    refuse_rows(
        (entry > lower) | (entry >= upper), title, "a time that is not before the row's own"
    )
    return Times(lower, upper, entry if entry.any() else None, kinds == {"duration"})


def _upper_from_event(time: Floats, title: str, event: tuple[Floats, str]) -> Floats:
    advice = (
        "give an event at time zero as half the smallest unit of time, and drop a row that is "
        "censored at zero"
    )
    refuse_rows(time <= 0, title, f"a value that is not positive ({advice})")
    flags, flags_title = event
    refuse_rows((flags != 0) & (flags != 1), flags_title, "a value other than 0, 1 or a boolean")
    return np.where(flags == 1, time, np.inf)
