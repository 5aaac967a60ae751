"""High effort: learns derived columns from the rows that a fold fits, and from no others."""

from .search import with_derived_columns

__all__ = ["with_derived_columns"]
