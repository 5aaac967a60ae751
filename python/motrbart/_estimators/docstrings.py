"""Completes docstrings from text that several estimators share."""

import inspect
import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

from .._parameters.definitions import PARAMETERS
from .._parameters.values import defaults

_Documented = TypeVar("_Documented", bound=Callable[..., Any])
_Class = TypeVar("_Class", bound=type)

_KEYWORDS = {
    "sample_weight": "Each row's weight, as in `fit`. It is one unless given.",
    "exposure": "Each row's time or size at risk, or the name of the column of X that holds it.",
    "treatment": "Each row's arm or dose, or the name of the column of X that holds it.",
    "propensity": "Each row's propensity, which is needed only if `fit` was given one.",
}


def _entry(heading: str, description: str) -> str:
    return f"{heading}\n{textwrap.indent(textwrap.fill(description, 84), '    ')}\n"


def _type_of(parameter: inspect.Parameter) -> str:
    """The description says what a parameter with a more intricate type takes."""
    is_plain = parameter.annotation in (int, float, bool)
    kind = parameter.annotation.__name__ if is_plain else "as described"
    return f"{kind}, default={parameter.default!r}"


def with_parameters(kind: _Class) -> _Class:
    """Lists an estimator's parameters in its docstring, before the examples, and makes their
    defaults readable on the class."""
    for name, default in defaults(kind).items():
        setattr(kind, name, default)
    entries = [
        _entry(f"{name} : {_type_of(parameter)}", PARAMETERS[name].description)
        for name, parameter in inspect.signature(kind).parameters.items()
    ]
    summary, heading, examples = inspect.cleandoc(kind.__doc__ or "").partition("Examples\n")
    kind.__doc__ = f"{summary}Parameters\n----------\n{''.join(entries)}\n{heading}{examples}"
    return kind


def extends(shared: Callable[..., Any]) -> Callable[[_Documented], _Documented]:
    """Gives a method the docstring of `shared`, with the keywords that the method adds."""

    def document(method: _Documented) -> _Documented:
        known = inspect.signature(shared).parameters
        added = [name for name in inspect.signature(method).parameters if name not in known]
        kinds = "float or array of shape (rows,), optional"
        entries = "".join(_entry(f"{name} : {kinds}", _KEYWORDS[name]) for name in added)
        text = inspect.cleandoc(shared.__doc__ or "").replace(
            "\nReturns\n", f"{entries}\nReturns\n"
        )
        if "treatment" in added:
            text = re.sub(r"(model\.\w+\([^()]*)\)", r"\1, treatment=1)", text)
        method.__doc__ = text
        return method

    return document
