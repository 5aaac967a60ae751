"""From the tables that users have to the matrix of numbers that the core reads."""

from .schema import Column, Schema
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
]
