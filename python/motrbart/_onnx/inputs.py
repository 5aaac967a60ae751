"""The graph's inputs: a double for each number or time, and text for each category."""

from typing import Any, NamedTuple

from .._fitted import Fitted
from .._input import Column
from . import derived
from .graph import PREFIX, Graph
from .unknowns import Completions


class Inputs(NamedTuple):
    """Values of shape (lines, columns), in which a category is its code."""

    #: What splits see, with NaN only where a rule has learned a side for it.
    routed: str
    #: What slopes see before their bounds, with no NaN.
    filled: str
    completions: Completions


def declare(graph: Graph, fitted: Fitted) -> Inputs:
    given = []
    for position, column in enumerate(fitted.schema.columns):
        if obstacle := _obstacle(column, fitted.features[position]):
            raise ValueError(
                f"to_onnx cannot export the column {column.name!r} at position {position}: "
                f"{obstacle}"
            )
        is_category = column.kind == "category"
        given.append(_codes(graph, column) if is_category else graph.input(column.name))
    completions = Completions(graph, fitted, given)
    given = completions.values
    given += [derived.values(graph, column, given) for column in fitted.derived]
    routed, filled = [], []
    for column, feature, values in zip(fitted.columns, fitted.features, given, strict=True):
        if column.kind == "category":
            filled.append(values)
        else:
            filled.append(
                graph("Where", derived.is_missing(graph, values), feature["mean"], values)
            )
        routed.append(values if feature["has_missing"] else filled[-1])
    return Inputs(graph("Concat", *routed, axis=1), graph("Concat", *filled, axis=1), completions)


def describe(fitted: Fitted) -> dict[str, Any]:
    """For each category, the text of each level and that of a missing value."""
    return {
        column.name: {
            "levels": [texts[0] for texts in column.spellings()],
            "missing": None if "" in column.codes else "",
        }
        for column in fitted.schema.columns
        if column.kind == "category"
    }


def _obstacle(column: Column, feature: dict[str, Any]) -> str | None:
    if not column.name or column.name.startswith(PREFIX) or not _is_portable(column.name):
        return "a graph's input cannot have that name; rename it through feature_names_in_"
    if not all(map(_is_portable, column.labels)):
        return "a label holds a null character or is not valid Unicode"
    if "" in column.codes and feature["has_missing"]:
        return "it has both empty and missing text, which a graph cannot tell apart; recode one"
    return None


def _is_portable(text: str) -> bool:
    return "\0" not in text and text.encode(errors="replace").decode() == text


def _codes(graph: Graph, column: Column) -> str:
    """An unknown label gets the code after the levels, and a missing value the last slot."""
    missing = len(column.labels) + 1
    texts = [text for texts in column.spellings() for text in texts]
    codes = {"": missing} | {text: int(column.code(text) or 0) for text in texts}
    found = graph(
        "LabelEncoder",
        graph.input(column.name, is_text=True),
        keys_strings=list(codes),
        values_int64s=list(codes.values()),
        default_int64=len(column.levels),
    )
    return graph.as_double(found)
