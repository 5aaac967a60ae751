"""Lets each parameter's type, default, rule and description be written once, as a field."""

import dataclasses
import inspect
import re
import textwrap
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeVar, dataclass_transform

import numpy as np

from .._rules import Rule, is_list

_Class = TypeVar("_Class", bound=type)
_NEVER_ABSENT: Any = object()
#: The public classes by name, which is how a saved file refers to one.
ESTIMATORS: dict[str, Any] = {}


class Spec(NamedTuple):
    rule: Rule
    description: str
    #: Whether a chain's draws depend on it.
    shapes_chains: bool
    #: The value that stands for it in a model saved before it existed.
    earlier: Any


def parameter(
    *, default: Any, rule: Rule, doc: str, shapes_chains: bool = True, earlier: Any = _NEVER_ABSENT
) -> Any:
    return dataclasses.field(
        default=default, metadata={"spec": Spec(rule, doc, shapes_chains, earlier)}
    )


def redefault(group: type, name: str, *, default: Any) -> Any:
    """A parameter of `group`, with another default."""
    return dataclasses.field(default=default, metadata={"spec": specs(group)[name]})


def specs(kind: Any) -> dict[str, Spec]:
    return {field.name: field.metadata["spec"] for field in dataclasses.fields(kind)}


@dataclass_transform(
    kw_only_default=True, eq_default=False, field_specifiers=(parameter, redefault)
)
def parameter_group(kind: _Class) -> _Class:
    dataclasses.dataclass(kw_only=True, eq=False, repr=False)(kind)
    return kind


@dataclass_transform(
    kw_only_default=True, eq_default=False, field_specifiers=(parameter, redefault)
)
def public_estimator(kind: _Class) -> _Class:
    """Makes the constructor, and lists the parameters in the docstring."""
    kind = parameter_group(kind)
    entries = [
        f"{name} : default={getattr(kind, name)!r}\n"
        + textwrap.indent(
            textwrap.fill(re.sub(r"\[(.*?)\]\(.*?\)", r"\1", spec.description), 84), "    "
        )
        for name, spec in specs(kind).items()
    ]
    kind.__doc__ = "\n".join(
        [inspect.cleandoc(kind.__doc__ or ""), "", "Parameters", "-" * 10, *entries]
    )
    # Pickles name a class by its module, and the private modules are free to move.
    kind.__module__ = "motrbart"
    ESTIMATORS[kind.__name__] = kind
    return kind


def earlier_values(kind: Any) -> dict[str, Any]:
    return {
        name: spec.earlier
        for name, spec in specs(kind).items()
        if spec.earlier is not _NEVER_ABSENT
    }


def checked(model: Any) -> dict[str, Any]:
    """Every parameter, in the form in which JSON would give it back."""
    values = {}
    for name, spec in specs(model).items():
        spec.rule.check(name, value := getattr(model, name))
        values[name] = _plain(value)
    return values


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        # JSON would turn the keys into text.
        return {"items": _plain(list(value.items()))}
    if is_list(value):
        return [_plain(item) for item in value]
    return value.item() if isinstance(value, np.generic) else value


def restored(kind: Any, stored: dict[str, Any]) -> dict[str, Any]:
    """The reverse of `checked`."""

    def restore(name: str, value: Any) -> Any:
        if isinstance(value, dict):
            return dict(value["items"])
        return tuple(value) if isinstance(getattr(kind, name, None), tuple) else value

    return {name: restore(name, value) for name, value in (earlier_values(kind) | stored).items()}
