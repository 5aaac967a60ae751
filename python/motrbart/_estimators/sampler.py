"""A forest to put inside a Gibbs sampler of one's own."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._core import Posterior, Stepper
from .._fitted import Choices, Fitted
from .._fitted.validation import none_held_out
from .._fitting import unknowns
from .._fitting.steps import finish
from .._fitting.training import Training, draw_seed
from .._input import Source, read_values
from .._input.target import read_positive
from .._parameters.values import changed, checked, defaults, defining, restored
from .._rules import NONE, POSITIVE
from .._types import Data, Floats, Seed, Target
from .regressor import MotrBartRegressor

#: What the regressor would choose or be told, and a chain that its user steps cannot vary.
_SETTLED: dict[str, Any] = {
    "family": "real", "variance": "constant", "errors": "normal", "time": None,
    "sampler": "exact", "n_chains": 1, "n_burn": 0, "n_draws": 1, "window": 1, "thin": 1,
    "splits": "hard", "effort": "normal", "warm_start": False, "text_features": None,
}  # fmt: skip
_CHOICES = Choices("continuous")


class Sampler:
    """One chain of the exact sampler, which takes a new response at each step.

    The model is response = f(X) + noise, where a row's noise is normal with the variance σ² over
    its weight. As in a fit, the priors are centred and scaled by the first response. If the first
    step has none, they are centred on zero and scaled by `noise`, or by one.

    Parameters
    ----------
    X : table of shape (rows, columns)
        An array or a frame, with its categories, dates and missing values as they are.
    noise : float, optional
        The known σ. It is learned unless given.
    random_state : int, Generator or RandomState, optional
        The seed.
    **parameters
        Those of `MotrBartRegressor` that describe the columns, the trees and the priors. The
        splits are hard.

    Examples
    --------
    >>> sampler = motrbart.Sampler(X, random_state=0)
    >>> for _ in range(100):
    ...     fit = sampler.step(y)
    """

    def __init__(
        self, X: Data, *, noise: float | None = None, random_state: Seed = None, **parameters: Any
    ) -> None:
        (NONE | POSITIVE).check("noise", noise)
        if refused := parameters.keys() - (defaults(MotrBartRegressor).keys() - _SETTLED.keys()):
            raise TypeError(
                f"Sampler takes no {min(refused)!r}; it takes the regressor's parameters for the "
                "columns, the trees and the priors"
            )
        p = checked(MotrBartRegressor(random_state=random_state, **_SETTLED, **parameters))
        p["random_state"] = seed = draw_seed(random_state)
        source = Source.of(X)
        no_response = Target(np.zeros(source.shape[0]))
        training = Training.read(source, no_response, p, seed, changed(MotrBartRegressor, p))
        # The table may be the user's own array, which could change between steps.
        self._training = replace(training, table=training.table.copy())
        self._stand_ins = unknowns.stand_ins(training)
        self._known_noise = None if noise is None else float(noise)
        self._scaling = 0.0, self._known_noise or 1.0
        self._stepper: Stepper | None = None
        self._training.task(_CHOICES)

    def step(self, response: Data = None, weights: Data = None) -> Floats:
        """One exact sweep over the trees and every other parameter.

        Parameters
        ----------
        response : array of shape (rows,), optional
            Finite numbers. Without one, the last response and its weights stay. Before any, the
            sweep draws from the prior.
        weights : array of shape (rows,), optional
            Each row's precision weight for this response. It is one unless given.

        Returns
        -------
        ndarray of shape (rows,)
            The new draw of f at the rows of X.

        Examples
        --------
        >>> motrbart.Sampler(X).step(y).shape
        (442,)
        """
        if response is None and weights is not None:
            raise ValueError("weights need the response that they belong to")
        # The core checks a plain array itself, in a fraction of the time.
        if self._stepper is None or not _is_plain(response) or not _is_plain(weights):
            rows = Source(self._training.table)
            response = None if response is None else read_values(response, rows)
            weights = read_positive(weights, "weights", rows)
        if self._stepper is None:
            return self._start(response, weights)
        return self._stepper.step(response, weights)

    def _start(self, response: Floats | None, weights: Floats | None) -> Floats:
        centre, scale = self._scaling
        if response is not None and response.min() < response.max():
            centre, scale, values = float(response.mean()), float(response.std()), response.copy()
        else:
            centre = centre if response is None else float(response[0])
            values = centre + scale * np.resize([-1.0, 1.0], len(self._training.table))
        training = replace(self._training, target=Target(values))
        stepper = Stepper(training.task(_CHOICES), centre, scale, self._known_noise)
        fit = stepper.step(response, weights)
        self._training, self._scaling, self._stepper = training, (centre, scale), stepper
        return fit

    @property
    def _running(self) -> Stepper:
        if self._stepper is None:
            raise ValueError("this Sampler has no draw yet; call step first")
        return self._stepper

    @property
    def sigma(self) -> float:
        """The current draw of σ, or the known one."""
        return self._running.noise()

    def predict(self, X: Data) -> Floats:
        """The current draw of f at any rows.

        Parameters
        ----------
        X : table of shape (rows, columns)
            An array, a frame, a dict for one row, or a list of such dicts.

        Returns
        -------
        ndarray of shape (rows,)
            A group that the sampler has not seen gets no effect of its own.

        Examples
        --------
        >>> sampler = motrbart.Sampler(X)
        >>> bool(abs(sampler.step(y) - sampler.predict(X)).max() < 0.01)
        True
        """
        return self._regressor(self._running.current()).predict(X)

    def keep(self) -> None:
        """Store the current draw for `model`.

        Examples
        --------
        >>> sampler = motrbart.Sampler(X)
        >>> fit = sampler.step(y)
        >>> sampler.keep()
        """
        self._running.keep()

    def model(self) -> MotrBartRegressor:
        """The draws that were kept so far. The sampler can go on afterwards.

        Returns
        -------
        MotrBartRegressor
            It is fitted, with one chain, and predicts, explains and saves as any other does.

        Examples
        --------
        >>> sampler = motrbart.Sampler(X)
        >>> for _ in range(20):
        ...     fit = sampler.step(y)
        ...     sampler.keep()
        >>> sampler.model().predict_draws(X[:3]).shape
        (1, 20, 3)
        """
        if (kept := self._running.kept()) is None:
            raise ValueError("this Sampler has kept no draw yet; call keep first")
        return self._regressor(finish(kept, self._training, _CHOICES)[0])

    def _regressor(self, posterior: Posterior) -> MotrBartRegressor:
        training = self._training
        p = training.parameters | {"n_draws": posterior.shape[1]}
        model = MotrBartRegressor(**restored(MotrBartRegressor, p))
        model._fit = Fitted(
            MotrBartRegressor.__name__,
            posterior,
            training.schema,
            classes=None,
            choices=_CHOICES,
            seed=training.seed,
            fingerprint="",
            parameters=defining(p),
            validation=none_held_out("a Sampler made these draws"),
            stand_ins=self._stand_ins,
        )
        return model

    def __getstate__(self) -> dict[str, Any]:
        if (stepper := self._stepper) is None:
            return self.__dict__
        kept = stepper.kept()
        saved = stepper.current().encode(""), kept and kept.encode(""), stepper.caches()
        return self.__dict__ | {"_stepper": saved}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        if state["_stepper"] is not None:
            current, kept, caches = state["_stepper"]
            task = self._training.task(_CHOICES)
            self._stepper = Stepper(task, *self._scaling, self._known_noise)
            self._stepper.restore(
                Posterior.decode(current)[0], kept and Posterior.decode(kept)[0], caches
            )


def _is_plain(values: Data) -> bool:
    return values is None or (
        type(values) is np.ndarray
        and values.dtype == np.float64
        and values.ndim == 1
        and values.flags.c_contiguous
        and values.flags.aligned
    )
