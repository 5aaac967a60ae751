"""Opens a saved model."""

import os
from typing import Any

from .. import _core
from .. import _memory as memory
from .._fitted import Fitted, decode
from .._parameters.values import checked, restored
from .causal import MotrBartCausalRegressor
from .classifier import MotrBartClassifier
from .counts import MotrBartCountRegressor
from .ordinal import MotrBartOrdinalClassifier
from .regressor import MotrBartRegressor
from .survival import MotrBartSurvival

#: The public classes by name, which is how a saved file refers to one.
ESTIMATORS: dict[str, Any] = {
    kind.__name__: kind
    for kind in [
        MotrBartRegressor,
        MotrBartClassifier,
        MotrBartCountRegressor,
        MotrBartOrdinalClassifier,
        MotrBartSurvival,
        MotrBartCausalRegressor,
    ]
}

#: Decoded trees are larger than their saved form.
_EXPANSION = 10


def load(path: str | os.PathLike[str]) -> Any:
    """The estimator that `save` wrote, in this release or any earlier one.

    No code from the file is run. A truncated, altered, foreign or newer file raises `ValueError`.

    Parameters
    ----------
    path : str or path
        The file.

    Returns
    -------
    estimator
        It is fitted, and has the parameters with which it was saved.

    Examples
    --------
    >>> model.save("model.motrbart")
    >>> motrbart.load("model.motrbart").n_features_in_
    10
    """
    with open(path, "rb") as file:
        try:
            size = os.fstat(file.fileno()).st_size
            header = file.read(_core.HEADER_LENGTH)
            _core.check_header(header, size)
            memory.require(_EXPANSION * size, f"loading {path}", "use a larger machine")
            return _estimator(*decode(header + file.read(size)))
        except ValueError as error:
            raise ValueError(f"cannot load {os.fspath(path)!r}: {error}") from None


def _estimator(fitted: Fitted, parameters: dict[str, Any]) -> Any:
    try:
        kind = ESTIMATORS[fitted.estimator]
        model = kind(**restored(kind, parameters))
        checked(model)
        checked(kind(**restored(kind, parameters | fitted.parameters)))
        if hasattr(kind, "classes_") != (fitted.classes is not None):
            raise ValueError("classes")
    except (LookupError, TypeError, ValueError) as error:
        raise ValueError(f"it is damaged: its parameters are invalid ({error!r:.200})") from None
    model._fit = fitted
    return model
