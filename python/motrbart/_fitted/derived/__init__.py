"""Columns that are computed from those of X, and follow them in the core's table.

A row's values depend neither on its batch nor on the processor.
"""

from .arithmetic import OPERATIONS, Direction, Pair, Wait
from .base import Derived
from .calendar import Calendar
from .levels import Cross, Levels
from .smooth import Smooth
from .stored import decode, encode
from .table import by_column, described, extended, formulas
from .text import Numbers, Words

__all__ = [
    "OPERATIONS",
    "Calendar",
    "Cross",
    "Derived",
    "Direction",
    "Levels",
    "Numbers",
    "Pair",
    "Smooth",
    "Wait",
    "Words",
    "by_column",
    "decode",
    "described",
    "encode",
    "extended",
    "formulas",
]
