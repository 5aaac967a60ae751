"""The graph's inputs: text for each category or number with a unit, and doubles for the rest."""

from typing import Any, NamedTuple

from .._fitted import Fitted
from .._fitted.derived import Numbers
from .._input import Column
from . import derived, text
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
    given, texts = [], {}
    for position, column in enumerate(fitted.schema.columns):
        if obstacle := _obstacle(column, fitted.features[position]):
            raise ValueError(
                f"to_onnx cannot export the column {column.name!r} at position {position}: "
                f"{obstacle}"
            )
        if column.kind != "category" and column.unit is None:
            given.append(graph.input(column.name))
            continue
        texts[position] = own = graph.input(column.name, is_text=True)
        given.append(
            text.number(graph, own, column.unit) if column.unit else _codes(graph, column, own)
        )
    completions = Completions(graph, fitted, given)
    values_by_line = completions.values
    for of in fitted.derived:
        if isinstance(of, Numbers):
            (source,) = of.sources
            unknown = float(len(fitted.schema.columns[source].levels))
            is_new = completions.by_line(graph("Equal", given[source], unknown))
            for unit, by_slot in zip(of.units, of.by_slot.T, strict=True):
                read = completions.by_line(text.number(graph, texts[source], unit))
                known = graph("Gather", by_slot, graph.as_index(values_by_line[source]))
                values_by_line.append(graph("Where", is_new, read, known))
        else:
            values_by_line += derived.values(graph, of, values_by_line)
    routed, filled = [], []
    for column, feature, values in zip(
        fitted.columns, fitted.features, values_by_line, strict=True
    ):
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
    if column.is_concealed:
        return (
            "a graph cannot read its words; name it in categorical_features, or set "
            "text_features=None, and fit again"
        )
    if not all(map(_is_portable, column.labels)):
        return "a label holds a null character or is not valid Unicode"
    if "" in column.codes and feature["has_missing"]:
        return "it has both empty and missing text, which a graph cannot tell apart; recode one"
    return None


def _is_portable(name: str) -> bool:
    return "\0" not in name and name.encode(errors="replace").decode() == name


def _codes(graph: Graph, column: Column, labels: str) -> str:
    """An unknown label gets the code after the levels, and a missing value the last slot."""
    missing = len(column.labels) + 1
    spellings = [spelling for own in column.spellings() for spelling in own]
    codes = {"": missing} | {of: int(column.code(of) or 0) for of in spellings}
    found = graph(
        "LabelEncoder",
        labels,
        keys_strings=list(codes),
        values_int64s=list(codes.values()),
        default_int64=len(column.levels),
    )
    return graph.as_double(found)
