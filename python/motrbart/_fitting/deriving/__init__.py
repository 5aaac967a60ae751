"""Learns derived columns. What comes from y is learned from the rows that a fold fits alone."""

from . import smooth
from .search import with_optional_columns
from .usual import concealed, in_folds, with_usual_columns

__all__ = ["concealed", "in_folds", "smooth", "with_optional_columns", "with_usual_columns"]
