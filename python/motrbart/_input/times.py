"""Reads times to an event, which may be censored."""

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np

from .._types import Data, Floats
from .source import Source
from .target import read_numbers, read_vector, refuse_rows
from .values import read

_FORMS = (
    "y must be a table with columns 'time' and 'event', or 'lower' and 'upper' for times known "
    "only to lie in an interval, or scikit-survival's structured array"
)


def _columns(y: Data) -> Mapping[str, Any]:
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
    if len(fields) == 2 and len(flags) == 1:
        return {"event" if name in flags else "time": values for name, values in fields.items()}
    return dict(zip(["time", "event"], array.T, strict=True)) if array.shape[1:] == (2,) else fields


def read_times(y: Data, source: Source) -> tuple[Floats, Floats]:
    """The least and the most that each time can be."""
    if y is None:
        read_vector(y, "y", source)
    columns = _columns(y)
    if columns.keys() >= {"time", "event"}:
        time, title = read_numbers(columns["time"], "time", source)
        refuse_rows(
            time <= 0,
            title,
            "a value that is not positive (give an event at time zero as half the smallest unit of "
            "time, and drop a row that is censored at zero)",
        )
        event, title = read_numbers(columns["event"], "event", source)
        refuse_rows((event != 0) & (event != 1), title, "a value other than 0, 1 or a boolean")
        return time, np.where(event == 1, time, np.inf)
    if not columns.keys() >= {"lower", "upper"}:
        raise ValueError(_FORMS)
    lower, title = read_numbers(columns["lower"], "lower", source)
    values = read(read_vector(columns["upper"], "upper", source)[0], "upper")
    if values.kind not in ("number", "empty"):
        raise ValueError("upper must be numeric; convert it")
    upper = np.where(np.isnan(values.floats()), np.inf, values.floats())
    refuse_rows(lower < 0, title, "a negative time")
    refuse_rows(upper < lower, "upper", "a time before lower")
    refuse_rows(
        (lower == 0) & np.isin(upper, [0, np.inf]),
        "upper",
        "no positive, finite time where lower is 0",
    )
    return lower, upper
