"""How the levels of a category are spelled as text.

A model stores one label for each level. A request may spell that level in other ways, as JSON has
to, and `plain` takes every such spelling to the same text.
"""

import datetime as dt
import re
from collections.abc import Iterable
from contextlib import suppress
from decimal import Decimal
from enum import Enum
from numbers import Integral, Real
from typing import Any, Literal, TypeAlias

import numpy as np

from . import clock

#: What the values of a category were, unless they were text or exact numbers.
LabelType: TypeAlias = Literal["boolean", "date", "duration", "time", "float"]

NUMBER_TYPES = (Real, Decimal, np.bool_)
_BOOLEANS = {"false": "0", "true": "1", "False": "0", "True": "1"}
_WHOLE_NUMBER = re.compile(r"(-?[0-9]+)\.0+")


def is_gap(value: object) -> bool:
    """None, NaN, NaT, or pandas' NA, which is not even unequal to itself."""
    if value is None or type(value).__name__ == "NAType":
        return True
    unequal: object = value != value
    return unequal is True or unequal is np.True_


def label(value: Any) -> str | None:
    """A value as text, with 3 and 3.0 the same level."""
    if isinstance(value, Enum):
        return label(value.value)
    if is_gap(value):
        return None
    if isinstance(value, Integral):
        return str(int(value))
    if isinstance(value, NUMBER_TYPES):
        return repr(float(value) + 0.0).removesuffix(".0")
    return str(value)


def labels(objects: list[Any]) -> list[str | None]:
    known = {value: value if type(value) is str else label(value) for value in set(objects)}
    return list(map(known.get, objects))


def type_of(objects: Iterable[Any]) -> LabelType | None:
    kinds: dict[LabelType, Any] = {
        "boolean": bool | np.bool_,
        "date": dt.date,
        "duration": dt.timedelta,
        "time": dt.time,
    }
    types = {type(value) for value in objects if not is_gap(value)}
    fitting = (name for name, kind in kinds.items() if all(issubclass(of, kind) for of in types))
    return next(fitting, None) if types else None


def plain(text: str) -> str:
    """A boolean as its number, "3.0" as "3", and a date, a time or a duration as its seconds."""
    if whole := _WHOLE_NUMBER.fullmatch(text):
        return whole[1]
    for kind in clock.KINDS:
        with suppress(ValueError):
            return str(label(clock.seconds(clock.parse(text, kind, is_strict=True))))
    return _BOOLEANS.get(text, text)


def spellings(stored: str, label_type: LabelType | None) -> list[str]:
    """The usual ways to write a level, with that of JSON and ISO 8601 first."""
    number = plain(stored)
    words = [word for word, digit in _BOOLEANS.items() if digit == number]
    if label_type == "boolean":
        return [*words, stored]
    if label_type in (None, "float"):
        is_whole = number.lstrip("-").isdecimal()
        return list(dict.fromkeys([stored, *words, *[number, f"{number}.0"] * is_whole]))
    return [*clock.spellings(float(number), label_type), stored, number]
