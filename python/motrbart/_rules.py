"""What an argument may be, and the error that says so."""

from collections.abc import Callable
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np


class Rule(NamedTuple):
    allowed: str
    holds: Callable[[Any], bool]

    def __or__(self, other: "Rule") -> "Rule":
        return Rule(f"{self.allowed} or {other.allowed}", lambda x: self.holds(x) or other.holds(x))

    def check(self, name: str, value: Any) -> None:
        if not self.holds(value):
            raise ValueError(f"{name} must be {self.allowed}, not {value!r:.200}")


def is_a(value: Any, kind: type) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool)


def is_list(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", None) == 1


def integer(low: int, high: int = 2**40) -> Rule:
    reach = f"of at least {low} (and at most 2**40)" if high == 2**40 else f"from {low} to {high}"
    return Rule(f"an integer {reach}", lambda x: is_a(x, Integral) and low <= x <= high)


def number(low: float, high: float) -> Rule:
    return Rule(f"a number from {low:g} to {high:g}", lambda x: is_a(x, Real) and low <= x <= high)


def one_of(*options: str) -> Rule:
    return Rule(" or ".join(map(repr, options)), lambda x: isinstance(x, str) and x in options)


FRACTION = Rule("a number strictly between 0 and 1", lambda x: is_a(x, Real) and 0 < x < 1)
POSITIVE = number(1e-12, 1e12)
NONE = Rule("None", lambda x: x is None)
BOOLEAN = Rule("a bool", lambda x: isinstance(x, bool | np.bool_))
COLUMN = Rule("a column's name or position", lambda x: isinstance(x, str) or is_a(x, Integral))
COLUMNS = Rule(
    "a list of column names or positions", lambda x: is_list(x) and all(map(COLUMN.holds, x))
)
MASK = Rule("a list of bools", lambda x: is_list(x) and all(map(BOOLEAN.holds, x)))
LABEL = Rule("text, a number or a bool", lambda x: isinstance(x, str | Real | np.bool_))
SEED = integer(0, 2**64 - 1)
RANDOM_STATE = (
    NONE
    | SEED
    | Rule(
        "a NumPy Generator or RandomState",
        lambda x: isinstance(x, np.random.Generator | np.random.RandomState),
    )
)
JOBS = NONE | Rule("a non-zero integer", lambda x: is_a(x, Integral) and x != 0)
PROGRESS = one_of("auto") | BOOLEAN


def tails(level: float) -> tuple[float, float]:
    """The quantiles that bound a central interval."""
    FRACTION.check("level", level)
    return (1 - float(level)) / 2, (1 + float(level)) / 2
