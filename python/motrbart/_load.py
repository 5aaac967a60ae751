"""Opens a saved model."""

import os

from . import _core, _memory
from ._classifier import MotrBartClassifier
from ._fitted import decode
from ._regressor import MotrBartRegressor

#: Decoded trees are larger than their saved form.
_EXPANSION = 10


def load(path: str | os.PathLike[str]) -> MotrBartRegressor | MotrBartClassifier:
    """Open a model that `save` wrote, in this or any earlier release.

    No code from the file is run. A truncated, altered, foreign or newer file raises `ValueError`.
    """
    with open(path, "rb") as file:
        try:
            size = os.fstat(file.fileno()).st_size
            header = file.read(_core.HEADER_LENGTH)
            _core.check_header(header, size)
            _memory.require(_EXPANSION * size, f"loading {path}", "use a larger machine")
            fitted, parameters = decode(header + file.read(size))
        except ValueError as error:
            raise ValueError(f"cannot load {os.fspath(path)!r}: {error}") from None
    parameters["move_probabilities"] = tuple(parameters["move_probabilities"])
    model = (MotrBartRegressor if fitted.classes is None else MotrBartClassifier)(**parameters)
    model._fit = fitted
    return model
