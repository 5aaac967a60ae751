"""Dask's frames and arrays. Dask is imported only by a user who passes one."""

import math
import sys
from typing import Any

from .. import _memory as memory
from .._types import Data


def is_partitioned(data: Data) -> bool:
    return "dask" in sys.modules and hasattr(data, "to_delayed") and hasattr(data, "npartitions")


def partitions(data: Data) -> list[Any]:
    """Delayed pieces of whole rows, in order."""
    if not hasattr(data, "chunks"):
        # A full optimisation would merge files by the columns that it reads, so unlike for X and y.
        return list(data.simplify().to_delayed(optimize_graph=False))
    whole_rows = data.rechunk({1: -1}) if data.numblocks[1:] > (1,) else data
    return list(whole_rows.to_delayed().ravel())


def gathered(data: Data) -> Data:
    """A Dask collection as one table in this process. Anything else stays as it is."""
    if not is_partitioned(data):
        return data
    import dask

    shapes = dask.compute(*(piece.shape for piece in partitions(data)))
    # The pieces, the whole and its encoding all exist at once.
    memory.require(
        3 * 8 * sum(map(math.prod, shapes)),
        "gathering the partitions",
        "only the regressor, the classifier and counts can fit a table where it lies, and only "
        "with a partitioned y and the parameters that the manual's page on Dask lists",
    )
    return data.compute()


def aligned(**arguments: Data) -> list[list[Any]]:
    """By partition, each argument's piece. One that is not partitioned goes to every partition."""
    pieces = {name: partitions(of) for name, of in arguments.items() if is_partitioned(of)}
    count = len(pieces["X"])
    for name, own in pieces.items():
        if len(own) != count:
            raise ValueError(
                f"X has {count} partitions and {name} has {len(own)}, so partition "
                f"{min(count, len(own))} is the first without a partner; cut them alike"
            )
    columns = [pieces.get(name, [value] * count) for name, value in arguments.items()]
    return list(map(list, zip(*columns, strict=True)))
