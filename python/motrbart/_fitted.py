"""Everything that a fit produces, as one immutable value, and its saved form."""

import json
import os
import secrets
import shutil
from contextlib import suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._input import Column, Schema
from ._input.values import Kind
from ._parameters import RULES, model_parameters, plain_parameters


@dataclass(frozen=True)
class Fitted:
    posterior: _core.Posterior
    schema: Schema
    classes: NDArray[Any] | None
    seed: int
    fingerprint: str
    #: As they were at the fit.
    parameters: dict[str, Any]

    def encode(self, current_parameters: dict[str, Any]) -> bytes:
        """`current_parameters` are the estimator's, which may have been set since the fit."""
        classes = self.classes
        metadata = {
            "package_version": _core.VERSION,
            "parameters": self._storable(current_parameters),
            "fit_parameters": model_parameters(self.parameters),
            "seed": self.seed,
            "fingerprint": self.fingerprint,
            "schema": asdict(self.schema),
            "classes": None if classes is None else classes.tolist(),
            "class_dtype": None if classes is None else classes.dtype.str,
        }
        return self.posterior.encode(json.dumps(metadata))

    def _storable(self, parameters: dict[str, Any]) -> dict[str, Any]:
        if isinstance(parameters["random_state"], int | None):
            return parameters
        return {**parameters, "random_state": self.seed}

    def check_continuation(self, parameters: dict[str, Any]) -> None:
        """Raises unless a fit with `parameters` is a longer run of these chains."""
        before = model_parameters(self.parameters)
        if isinstance(parameters["random_state"], int):
            before["random_state"] = self.seed
        for name, value in before.items():
            if parameters[name] != value:
                raise ValueError(
                    f"warm_start continues the same chains, but {name} changed from {value!r} to "
                    f"{parameters[name]!r}; set warm_start=False to start again"
                )
        if parameters["n_draws"] < (n_draws := self.posterior.shape[1]):
            raise ValueError(
                f"with warm_start, n_draws is the new total and must be at least {n_draws}, "
                f"not {parameters['n_draws']}"
            )

    def __reduce__(self) -> tuple[Any, tuple[bytes]]:
        return unpickle, (self.encode(self.parameters),)


def unpickle(payload: bytes) -> Fitted:
    """Pickles name this function, so it stays here."""
    return decode(payload)[0]


def decode(payload: bytes) -> tuple[Fitted, dict[str, Any]]:
    """The fit, and the estimator's parameters when it was saved."""
    posterior, text = _core.Posterior.decode(payload)
    try:
        metadata = json.loads(text)
        columns = [Column(**column) for column in metadata["schema"]["columns"]]
        fitted = Fitted(
            posterior,
            Schema(columns, metadata["schema"]["labelled_by"]),
            _decode_classes(metadata["classes"], metadata["class_dtype"]),
            metadata["seed"],
            metadata["fingerprint"],
            plain_parameters(metadata["parameters"] | metadata["fit_parameters"]),
        )
        _check_agreement(fitted)
        return fitted, plain_parameters(metadata["parameters"])
    except (LookupError, TypeError, ValueError, OverflowError, RecursionError) as error:
        raise ValueError(f"it is damaged: its description is invalid ({error!r:.200})") from None


def _decode_classes(labels: Any, dtype: Any) -> NDArray[Any] | None:
    if labels is None:
        return None
    if (
        not all(isinstance(label, str | int | float) for label in labels)
        or dtype[1] not in "biufUO"
    ):
        raise ValueError("classes")
    # The width of a text type is taken from the labels, never on trust.
    return np.array(labels, dtype=str if dtype[1] == "U" else np.dtype(dtype[:3]))


def _check_agreement(fitted: Fitted) -> None:
    posterior, classes = fitted.posterior, fitted.classes
    for column, feature in zip(fitted.schema.columns, posterior.features(), strict=True):
        if (
            column.kind not in get_args(Kind)
            or not all(isinstance(text, str) for text in [column.name, *column.levels])
            or column.levels != sorted(set(column.levels))
            or feature.get("n_levels")
            != (len(column.labels) if column.kind == "category" else None)
        ):
            raise ValueError("columns")
    n_classes = None if posterior.is_regression else (max(2, posterior.shape[2]),)
    if n_classes != (None if classes is None else classes.shape):
        raise ValueError("classes")
    if posterior.training_effects() is None or len(set(fitted.schema.names)) < len(
        fitted.schema.names
    ):
        raise ValueError("columns")
    RULES["random_state"].check("seed", fitted.seed + 0)


def write_atomically(path: str | os.PathLike[str], payload: bytes) -> None:
    """Whatever happens, `path` holds either its earlier contents or all of `payload`."""
    target = Path(path).resolve()
    temporary = target.with_name(f".motrbart-{secrets.token_hex(8)}.tmp")
    try:
        with temporary.open("xb") as file:
            with suppress(FileNotFoundError):
                shutil.copymode(target, temporary)
            file.write(payload)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with suppress(OSError):
            temporary.unlink()
