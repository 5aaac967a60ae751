"""Runs a function on every partition. Tasks keep no state, so Dask can repeat any that it loses."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .._input.messages import collected, warn

#: The results that one task adds up.
_FAN_IN = 8


def shared(value: Any) -> Any:
    """One node of the graph, however many tasks take it."""
    import dask

    return dask.delayed(_unboxed)(dask.delayed([value], traverse=False))


def _unboxed(box: list[Any]) -> Any:
    return box[0]


def each(work: Callable[..., Any], pieces: Sequence[Sequence[Any]], *common: Any) -> list[Any]:
    """Delayed calls on the `common` arguments and each partition's own, which an error names."""
    import dask

    nodes = shared(work), *map(shared, common)
    return [dask.delayed(_named)(number, *nodes, *own) for number, own in enumerate(pieces)]


def _named(number: int, work: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return work(*arguments)
    except (ValueError, TypeError) as error:
        kind = ValueError if isinstance(error, ValueError) else TypeError
        raise kind(f"in partition {number}: {error}") from None


def results(work: Callable[..., Any], pieces: Sequence[Sequence[Any]], *common: Any) -> list[Any]:
    """By partition. The first partition that warns does so here."""
    import dask

    found = dask.compute(*each(_with_warnings, pieces, work, *common), optimize_graph=False)
    warned = [(number, messages) for number, (_, messages) in enumerate(found) if messages]
    for number, messages in warned[:1]:
        others = f" ({len(warned) - 1} other partitions warn too)" if warned[1:] else ""
        for message in messages:
            warn(f"in partition {number}: {message}{others}")
    return [result for result, _ in found]


def _with_warnings(work: Callable[..., Any], *arguments: Any) -> tuple[Any, list[str]]:
    with collected() as messages:
        return work(*arguments), messages


def computed(calls: Sequence[tuple[Any, ...]]) -> list[Any]:
    """Each of the `calls` is a function and its arguments, among which may be a whole sample."""
    import dask

    with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 PB"}):
        delayed = [dask.delayed(work)(*arguments) for work, *arguments in calls]
        return list(dask.compute(*delayed, optimize_graph=False))


def total(parts: list[Any]) -> Any:
    """Added in an order that follows from the partitions, and never from the workers."""
    import dask

    while len(parts) > 1:
        parts = [dask.delayed(sum)(parts[i : i + _FAN_IN]) for i in range(0, len(parts), _FAN_IN)]
    return parts[0].compute()


@contextmanager
def kept(parts: list[Any]) -> Iterator[list[Any]]:
    """In the workers' memory while this lasts. Without a cluster, each use reads them again."""
    from dask.base import get_scheduler

    # A scheduler that the user has named takes the place of an open client.
    client: Any = getattr(get_scheduler(), "__self__", None)
    if not hasattr(client, "persist"):
        yield parts
        return
    parts = client.persist(parts)
    try:
        yield parts
    finally:
        client.cancel(parts)
