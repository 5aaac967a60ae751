"""Answers for each partition, gathered as one array."""

import copy
import functools
import itertools
import operator
from collections.abc import Callable
from typing import Any, cast

import numpy as np

from .._input.calls import Call, Function, gathers, is_local
from .._input.messages import warn
from .._input.partitions import aligned, can_follow, has_unstable_order, is_partitioned
from . import tasks


def by_partition(
    axis: int = 0, *, is_numbered: bool = False, is_reduced: bool = False
) -> Callable[[Function], Function]:
    """Runs a method on the workers, and joins its arrays along `axis`.

    If it `is_numbered`, X is a `Given` that learns the position of its first row. If it
    `is_reduced`, the caller sums over the rows, so their order does not matter.
    """

    def decorate(method: Function) -> Function:
        @functools.wraps(method)
        def answer(*values: Any, **options: Any) -> Any:
            if is_local(values, options):
                return method(*values, **options)
            call = Call(method, *values, **options)
            X = call.by_row.get(("X",), call.by_row.get(("X", "X")))
            if not (is_partitioned(X) and all(map(can_follow, call.by_row.values()))):
                return gathers(method)(*values, **options)
            if not is_reduced and has_unstable_order(X):
                warn(
                    "X comes from a Dask shuffle or join, whose rows change their order each time "
                    "that it runs, so this array will not line up with X. Persist X first, or "
                    "keep the index with map_partitions"
                )
            found = _answers(answer, call, is_numbered)
            if isinstance(found[0], tuple):
                return tuple(np.concatenate(own, axis) for own in zip(*found, strict=True))
            return np.concatenate(found, axis)

        return cast(Function, answer)

    return decorate


def _answers(method: Callable[..., Any], call: Call, is_numbered: bool) -> list[Any]:
    """Those of the partitions that have rows, or else that of an empty table."""
    import dask

    pieces, paths = aligned(call.by_row), list(call.by_row)
    if is_numbered:
        lengths = [dask.delayed(len)(own[paths.index(("X", "X"))]) for own in pieces[:-1]]
        starts = itertools.accumulate(lengths, dask.delayed(operator.add), initial=0)
        for own, start in zip(pieces, starts, strict=True):
            own[paths.index(("X", "first"))] = start
    outline = copy.copy(call)
    outline.by_row = dict.fromkeys(paths)
    found = [own for own in tasks.results(_call, pieces, method, outline, True) if own is not None]
    return found or tasks.results(_call, pieces[:1], method, outline, False)


def _call(method: Callable[..., Any], outline: Call, skips_empty: bool, *values: Any) -> Any:
    if skips_empty and not any(len(value) for value in values if not can_follow(value)):
        return None
    return method(**outline.arguments(dict(zip(outline.by_row, values, strict=True))))
