"""Fits and predicts a table that is spread over Dask's partitions, where they lie."""

from .fitting import fits_partitions
from .predicting import by_partition

__all__ = ["by_partition", "fits_partitions"]
