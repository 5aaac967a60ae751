"""Predictions for each partition, gathered as one array."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np

from ..._input.partitions import aligned, is_partitioned
from . import tasks

_Method = TypeVar("_Method", bound=Callable[..., Any])


def can_follow(argument: Any) -> bool:
    """Whether it has a piece for each partition of X, or is the same for all."""
    return argument is None or np.isscalar(argument) or is_partitioned(argument)


def by_partition(method: _Method) -> _Method:
    @functools.wraps(method)
    def answer(model: Any, X: Any, *arguments: Any, **options: Any) -> Any:
        if not is_partitioned(X) or not all(map(can_follow, [*arguments, *options.values()])):
            return method(model, X, *arguments, **options)
        _, *given = (
            inspect.signature(method).bind(model, X, *arguments, **options).arguments.items()
        )
        names = [name for name, _ in given]
        found = tasks.results(_call, aligned(**dict(given)), model, answer, names)
        if isinstance(found[0], tuple):
            return tuple(map(np.concatenate, zip(*found, strict=True)))
        return np.concatenate(found)

    return cast(_Method, answer)


def _call(model: Any, method: Callable[..., Any], names: list[str], *values: Any) -> Any:
    return method(model, **dict(zip(names, values, strict=True)))
