"""Brings what an earlier release saved up to date. Nothing else in the package knows of those."""

import operator
import re
from typing import Any

import numpy as np

from .._input.labels import plain
from .derived.stored import packed
from .reference import Reference
from .validation import none_held_out

_ALL = "Regressor Classifier CountRegressor OrdinalClassifier Survival CausalRegressor"
_NOT_CAUSAL = _ALL.removesuffix(" CausalRegressor")
#: The values that stand for parameters which came later, with the estimators that have those.
_LATER_PARAMETERS: list[tuple[str, dict[str, Any]]] = [
    ("Regressor", {"family": "real", "variance": "constant", "errors": "normal"}),
    ("Classifier", {"class_weight": None}),
    (_ALL, {"additive": False, "trim_regressors": False, "sampler": "exact", "window": 1}),
    (_ALL, {"groups": None, "group_slopes": None}),
    (_NOT_CAUSAL, {"monotonic_cst": None, "interaction_cst": None}),
    (_ALL, {"text_features": "auto"}),
    (_NOT_CAUSAL, {"effort": "normal", "time": None}),
]
#: These changed no answer once the fit had ended.
_RETIRED_CHOICES = {
    "is_very_uneven", "is_mostly_skewed_noise", "calibration", "optimism", "keeps_parameters",
    "is_mildly_uneven", "copies",
}  # fmt: skip
#: Until version 5, a new level of a category with no more levels than this was a missing value.
_FEW_LEVELS = 20
_DAY = 86_400
#: As `StandIns.encode` writes it.
_ONE_NAN = "AAAAAAAA+H8="


def of_parameters(parameters: dict[str, Any], estimator: str) -> dict[str, Any]:
    """Entries that are not parameters pass through, so this serves a pickle's state too."""
    found = dict(parameters)
    for estimators, values in _LATER_PARAMETERS:
        if estimator.removeprefix("MotrBart") in estimators.split():
            found = values | found
    moves = found.get("move_probabilities")
    if hasattr(moves, "__len__") and len(moves) == 4:  # type: ignore[arg-type]
        found["move_probabilities"] = (list if isinstance(moves, list) else tuple)([*moves, 0.0])  # type: ignore[misc]
    return found


def of_metadata(metadata: dict[str, Any]) -> dict[str, Any]:
    """Each step is recognised by a key that its version lacks."""
    steps = {
        "estimator": _from_version_1,
        "validation": _from_version_3,
        "stand_ins": _from_version_4,
    }
    for key, step in steps.items():
        if key not in metadata:
            metadata = metadata | step(metadata)
    return metadata


def _from_version_1(metadata: dict[str, Any]) -> dict[str, Any]:
    is_regression = metadata["classes"] is None
    return {
        "estimator": "MotrBartRegressor" if is_regression else "MotrBartClassifier",
        "choices": {"likelihood": "continuous" if is_regression else "probit"},
        "helpers": [],
    }


def _from_version_3(metadata: dict[str, Any]) -> dict[str, Any]:
    validation = none_held_out("the release that fitted this model did not check it")
    return {"validation": validation, "derived": [], "effects": None}


def _from_version_4(metadata: dict[str, Any]) -> dict[str, Any]:
    estimator, choices = metadata["estimator"], metadata["choices"]
    columns = list(map(_with_label_type, metadata["schema"]["columns"]))
    few_levels = [
        position
        for position, column in enumerate(columns)
        if column["kind"] == "category"
        and not column.get("is_pooled")
        and len(column["levels"]) <= _FEW_LEVELS
    ]
    return {
        "choices": {name: of for name, of in choices.items() if name not in _RETIRED_CHOICES},
        "parameters": metadata["parameters"] and of_parameters(metadata["parameters"], estimator),
        "fit_parameters": of_parameters(metadata["fit_parameters"], estimator),
        "schema": metadata["schema"] | {"columns": columns},
        "derived": [_as_levels(of) if of["kind"] == "count" else of for of in metadata["derived"]],
        "stand_ins": {"missing": [], "new_levels": [[of, _ONE_NAN] for of in few_levels]},
        "reference": Reference().encode(),
    }


def _as_levels(count: dict[str, Any]) -> dict[str, Any]:
    counts = np.array([0, *map(operator.index, count["counts"])], "<f4")
    return {
        "kind": "levels",
        "sources": count["sources"],
        "n_slots": [len(counts) - 1],
        "outputs": [],
        "known": packed(np.arange(-1, len(counts) - 1, dtype="<i8")),
        "statistics": packed(counts[:, None]),
    }


def _with_label_type(column: dict[str, Any]) -> dict[str, Any]:
    """Versions 1 to 3 do not say what a category's values were, so this goes by its labels."""
    numbers = [plain(label) for label in column["levels"]]
    if column.get("label_type") or column.get("rare") or not numbers:
        return column
    # Version 1 read whole numbers as floats if their column had nulls.
    if any(re.fullmatch(r"-?\d(\.\d+)?e\+\d+", label) for label in column["levels"]):
        return column | {"label_type": "float"}
    are_days = all(re.fullmatch(r"[0-9]{8,10}", of) and not int(of) % _DAY for of in numbers)
    return column | {"label_type": "date"} if are_days else column
