"""Derived columns in the form that JSON holds."""

import base64
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ..._input import Schema
from .arithmetic import Direction, Pair, Wait
from .base import Derived
from .calendar import Calendar
from .levels import Cross, Levels
from .smooth import Smooth
from .text import Numbers, Words

_KINDS: dict[str, Any] = {
    of.kind: of for of in (Calendar, Wait, Numbers, Words, Levels, Direction, Pair, Cross, Smooth)
}
_DTYPES = {name: name for name in ("<i8", "<u8", "<f4", "<f8")}


def packed(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value
    data = base64.b64encode(value.tobytes()).decode()
    return {"dtype": value.dtype.str, "shape": value.shape, "data": data}


def _unpacked(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    flat = np.frombuffer(base64.b64decode(value["data"]), _DTYPES[value["dtype"]])
    return flat.reshape(value["shape"])


def encode(column: Derived) -> dict[str, Any]:
    return {"kind": column.kind} | {
        of.name: packed(getattr(column, of.name)) for of in fields(column)
    }


def decode(stored: dict[str, Any], schema: Schema) -> Derived:
    """Raises unless it can be computed from the schema's columns."""
    arguments = {name: _unpacked(value) for name, value in stored.items() if name != "kind"}
    column: Derived = _KINDS[stored["kind"]](**arguments)
    column = replace(column, sources=schema.positions(column.sources, "a derived column"))
    if not column.is_valid([schema.columns[source] for source in column.sources]):
        raise ValueError("derived")
    return column
