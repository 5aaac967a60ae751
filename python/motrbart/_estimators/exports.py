"""The forms in which a model leaves the process: a file, a pickle, ArviZ and ONNX."""

import os
from typing import Any

from .._diagnostics import arviz
from .._fitted import migrations, unpickle, write_atomically
from .._input.calls import gathers
from .._parameters.values import checked, public_class
from .._types import Data, Given, Target
from .hooks import Hooks


class Exports(Hooks):
    @gathers
    def to_arviz(self, X: Data = None, y: Data = None, *, sample_weight: Data = None) -> Any:
        """The draws in the form that ArviZ reads. This needs the `arviz` extra.

        Parameters
        ----------
        X : table of shape (rows, columns), optional
            Rows for which to add the mean function and posterior predictive draws.
        y : array of shape (rows,), optional
            Their observed values, which add the pointwise log-likelihood that `az.loo` needs.
        sample_weight : array of shape (rows,), optional
            Their precision weights, for the regressor.

        Returns
        -------
        InferenceData or DataTree
            The first under ArviZ 0.23, and the second under 1.x.

        Examples
        --------
        >>> model.to_arviz(X[:3], y[:3]).log_likelihood["y"].shape
        (4, 1000, 3)
        """
        given = (X if isinstance(X, Given) else Given(X))._replace(sample_weight=sample_weight)
        if sample_weight is not None and self._fitted.estimator != "MotrBartRegressor":
            raise ValueError("sample_weight is for regression only")
        if given.X is not None:
            return arviz.convert(
                *(self._read_rows(given) if y is None else self._read_training_rows(given, y))
            )
        if y is not None or any(keyword is not None for keyword in given[:-1]):
            raise ValueError("y and sample_weight need the X that they belong to")
        return arviz.convert(self._predictor, None, Target())

    def to_onnx(self) -> Any:
        """The point prediction, or the class probabilities, as an ONNX model.

        This needs the `onnx` extra. Soft splits, survival, causal effects, and Student errors
        behind a transform cannot be exported, and raise `ValueError`.

        Returns
        -------
        onnx.ModelProto
            It has an input of shape (rows, 1) for each column, by name. Its output is `prediction`,
            of shape (rows,), or `probabilities`, of shape (rows, classes).

        Examples
        --------
        >>> len(model.to_onnx().graph.input) == model.n_features_in_
        True
        """
        try:
            from .._onnx import export
        except ImportError as error:
            raise ImportError("to_onnx needs onnx: install motrbart's 'onnx' extra") from error
        return export(self._predictor)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file that `motrbart.load` opens, in this release or a later one.

        Parameters
        ----------
        path : str or path
            Where to write. A failure leaves an earlier file there whole.

        Examples
        --------
        >>> model.save("model.motrbart")
        """
        fitted, p = self._fitted, checked(self)
        if not isinstance(p["random_state"], int | None):
            p["random_state"] = fitted.seed
        write_atomically(path, fitted.encode(p))

    def __getstate__(self) -> dict[str, Any]:
        # Plain bytes, which skops can rebuild as well as pickle.
        state = dict(super().__getstate__())
        return state if self._fit is None else state | {"_fit": self._fit.encode({})}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if isinstance(state.get("_fit"), bytes):
            state = state | {"_fit": unpickle(state["_fit"])}
        super().__setstate__(migrations.of_parameters(state, public_class(type(self)).__name__))
