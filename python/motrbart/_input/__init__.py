"""From the tables that users have to the matrix of numbers that the core reads."""

from .columns import Column
from .repeats import warn_of_repeated_rows
from .schema import Schema
from .source import Source
from .target import read_class_positions, read_labels, read_values, read_weights

__all__ = [
    "Column",
    "Schema",
    "Source",
    "read_class_positions",
    "read_labels",
    "read_values",
    "read_weights",
    "warn_of_repeated_rows",
]
