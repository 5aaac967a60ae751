"""Learns derived columns from the rows that a pilot has fitted, and from no others."""

from .columns import derive, relearned

__all__ = ["derive", "relearned"]
