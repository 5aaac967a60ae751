"""Dask's frames and arrays. Dask is imported only by a user who passes one.

A disk or peer-to-peer shuffle orders its rows differently each time that it runs. So collections
whose rows belong together are lowered to one graph, and are only ever computed together.
"""

import math
import sys
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from .. import _memory as memory
from .._types import Data

#: An argument's name, followed by a field or a key if the argument has several columns.
Path: TypeAlias = tuple[Any, ...]

#: Dask's names for the results of such shuffles, and for the tasks that show them yet to run.
_SHUFFLES = {"diskshuffle", "p2pshuffle", "hashjoinp2p"}
_BARRIERS = {"zpartd", "shuffle-barrier"}


def is_partitioned(data: Data) -> bool:
    # A frame's columns are attributes too, so this asks the type.
    return "dask" in sys.modules and hasattr(type(data), "to_delayed")


def can_follow(argument: Data) -> bool:
    """Whether it has a piece for each partition of X, or is the same for all."""
    is_scalar = isinstance(argument, str) or not hasattr(argument, "__len__")
    return is_scalar or is_partitioned(argument)


def _is_array(collection: Data) -> bool:
    return hasattr(type(collection), "chunks")


def _lowered(collection: Data) -> list[Any]:
    """Delayed pieces of whole rows. Optimising would give each collection a shuffle of its own."""
    if not _is_array(collection):
        return list(collection.to_delayed(optimize_graph=False))
    whole_rows = collection.rechunk({1: -1}) if collection.numblocks[1:] > (1,) else collection
    return list(whole_rows.to_delayed(optimize_graph=False).ravel())


def _task_names(pieces: list[Any]) -> dict[str, str]:
    """By name, the kind of each layer of tasks behind these pieces."""
    from dask.utils import key_split

    names = {key[0] if isinstance(key, tuple) else key for key in pieces[0].__dask_graph__()}
    return {name: key_split(name) for name in names}


def _unordered_shuffles(pieces: list[Any]) -> set[str]:
    names = _task_names(pieces)
    is_pending = _BARRIERS.intersection(names.values())
    return {name for name, kind in names.items() if is_pending and kind in _SHUFFLES}


def has_unstable_order(collection: Data) -> bool:
    """Whether its rows may come in another order each time that the user computes it."""
    return bool(_unordered_shuffles(_lowered(collection)))


def _partitions(arguments: Mapping[Path, Data]) -> dict[Path, list[Any]]:
    """The pieces of those that are partitioned. Raises if their rows cannot be kept in step."""
    import dask

    collections = {path: data for path, data in arguments.items() if is_partitioned(data)}
    # A shuffle by tasks keeps one order, so a seed repeats the fit.
    with dask.config.set({"dataframe.shuffle.method": "tasks"}):
        pieces = {path: _lowered(data) for path, data in collections.items()}
        kinds = {kind for own in pieces.values() for kind in _task_names(own).values()}
        if not any("shuffle" in kind or "join" in kind for kind in kinds):
            # This reads only the columns in use. A full optimisation would also merge files.
            return {
                path: pieces[path] if _is_array(data) else _lowered(data.simplify())
                for path, data in collections.items()
            }
    shuffles = {path: _unordered_shuffles(own) for path, own in pieces.items()}
    if local := [path for path, data in arguments.items() if not can_follow(data)]:
        shuffles = {path: _unordered_shuffles(_lowered(of)) for path, of in collections.items()}
        shuffles[local[0]] = set()
    first, *others = shuffles
    for other in others:
        if shuffles[other] != shuffles[first]:
            raise ValueError(
                f"the rows of {first[-1]} and {other[-1]} cannot be paired: they do not come from "
                "one Dask shuffle, and a shuffle or a join orders its rows differently each time "
                "that it runs. Pass both as columns of one Dask frame, or persist that frame first"
            )
    return pieces


def aligned(arguments: Mapping[Path, Data], *, is_reused: bool = False) -> list[list[Any]]:
    """By partition, each argument's piece. One that is not partitioned goes to every partition."""
    import dask

    pieces = _partitions(arguments)
    count = len(next(iter(pieces.values())))
    for path, own in pieces.items():
        if len(own) != count:
            raise ValueError(
                f"X has {count} partitions and {path[-1]} has {len(own)}, so partition "
                f"{min(count, len(own))} is the first without a partner; cut them alike"
            )
    if is_reused and any(map(_unordered_shuffles, pieces.values())):
        (pieces,) = dask.persist(pieces, optimize_graph=False)
    columns = [pieces.get(path, [value] * count) for path, value in arguments.items()]
    return list(map(list, zip(*columns, strict=True)))


def concatenated(pieces: Sequence[Data]) -> Data:
    if isinstance(pieces[0], np.ndarray):
        return np.concatenate(pieces)
    # Unlike pandas' own, this keeps a category whose levels differ between the pieces.
    from dask.dataframe.dispatch import concat

    return concat([piece for piece in pieces if len(piece)] or pieces[:1])


def gathered(arguments: Mapping[Path, Data]) -> dict[Path, Data]:
    """With each Dask collection as one table in this process."""
    import dask

    pieces = _partitions(arguments)
    shapes = [piece.shape for own in pieces.values() for piece in own]
    # The pieces, the whole and its encoding all exist at once.
    memory.require(
        3 * 8 * sum(map(math.prod, dask.compute(*shapes, optimize_graph=False))),
        "gathering the partitions",
        "only the regressor, the classifier and counts can fit a table where it lies, and only "
        "with a partitioned y and the parameters that the manual's page on Dask lists",
    )
    (computed,) = dask.compute(pieces, optimize_graph=False)
    return {**arguments, **{path: concatenated(own) for path, own in computed.items()}}
