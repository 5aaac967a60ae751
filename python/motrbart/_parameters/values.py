"""Reads an estimator's parameters, and puts them in the form in which they are saved."""

import functools
import inspect
from collections.abc import Mapping, Set
from typing import Any

import numpy as np

from .._rules import is_list
from .definitions import PARAMETERS


def public_class(kind: type) -> type:
    """`kind` itself, or the estimator of this package that a user derived it from."""
    return next(base for base in kind.__mro__ if base.__module__.startswith("motrbart."))


def defaults(kind: type) -> dict[str, Any]:
    """As the constructor has them."""
    return _read_defaults(kind)


@functools.cache
def _read_defaults(kind: type) -> dict[str, Any]:
    parameters = inspect.signature(public_class(kind)).parameters
    return {name: parameter.default for name, parameter in parameters.items()}


def checked(model: Any) -> dict[str, Any]:
    """Every parameter, in the form in which JSON would give it back."""
    values = {}
    for name in defaults(type(model)):
        value = getattr(model, name)
        PARAMETERS[name].rule.check(name, value)
        values[name] = _plain(value)
    return values


def changed(kind: type, values: dict[str, Any]) -> frozenset[str]:
    """The names of those `checked` values that are not the default. No choice overrides them."""
    usual = {name: _plain(value) for name, value in defaults(kind).items()}
    return frozenset(name for name in usual.keys() & values.keys() if values[name] != usual[name])


def defining(values: dict[str, Any]) -> dict[str, Any]:
    """Those on which the chains' draws depend."""
    return {name: value for name, value in values.items() if PARAMETERS[name].shapes_chains}


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        # JSON would turn the keys into text.
        return {"items": _plain(list(value.items()))}
    if isinstance(value, Set):
        return _plain(sorted(value, key=str))
    if is_list(value):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def restored(kind: type, stored: dict[str, Any]) -> dict[str, Any]:
    """The reverse of `checked`."""
    values = dict(stored)
    for name, value in values.items():
        if isinstance(value, dict):
            values[name] = dict(value["items"])
        elif isinstance(defaults(kind).get(name), tuple):
            values[name] = tuple(value)
    return values
