"""Calls whose arguments may be Dask collections."""

import functools
import inspect
import sys
from collections.abc import Callable, Mapping
from typing import Any, TypeVar, cast

from .._types import Data, Given
from .partitions import Path, gathered, is_partitioned

Function = TypeVar("Function", bound=Callable[..., Any])

#: The arguments that may have a value for each row of X.
_BY_ROW = {"X", "y", "sample_weight", "weights", "exposure", "treatment", "propensity", "groups"}


class Call:
    """The arguments of a call, with those that run along the rows of X set apart."""

    def __init__(self, function: Callable[..., Any], *values: Any, **options: Any) -> None:
        bound = inspect.signature(function).bind(*values, **options).arguments
        self.others = {name: value for name, value in bound.items() if name not in _BY_ROW}
        self.by_row: dict[Path, Data] = {}
        self._containers: dict[str, type] = {}
        for name, value in bound.items():
            if name in self.others:
                continue
            if isinstance(value, Given) or (isinstance(value, Mapping) and has_partitions(value)):
                self._containers[name] = Given if isinstance(value, Given) else dict
                fields = value._asdict() if isinstance(value, Given) else value
                self.by_row |= {(name, key): field for key, field in fields.items()}
            else:
                self.by_row[name,] = value

    def arguments(self, by_row: Mapping[Path, Data]) -> dict[str, Any]:
        """By name, with these in place of `self.by_row`."""
        found = {path[0]: value for path, value in by_row.items()}
        for name, container in self._containers.items():
            fields = {path[1]: value for path, value in by_row.items() if path[0] == name}
            found[name] = Given(**fields) if container is Given else fields
        return self.others | found


def has_partitions(value: Any) -> bool:
    if isinstance(value, Mapping | Given):
        return any(map(has_partitions, value.values() if isinstance(value, Mapping) else value))
    return is_partitioned(value)


def is_local(values: tuple[Any, ...], options: dict[str, Any]) -> bool:
    return "dask" not in sys.modules or not any(map(has_partitions, [*values, *options.values()]))


def gathers(function: Function) -> Function:
    """Computes a function's Dask arguments together, and calls it on the results."""

    @functools.wraps(function)
    def with_local_rows(*values: Any, **options: Any) -> Any:
        if is_local(values, options):
            return function(*values, **options)
        call = Call(function, *values, **options)
        return function(**call.arguments(gathered(call.by_row)))

    return cast(Function, with_local_rows)
