"""How much the groups differ."""

import itertools
from collections.abc import Iterator

import numpy as np
import polars as pl

from .._core import Part
from .._diagnostics.trees import output_labels
from .._estimators.base import BaseMotrBart
from .._fitted import Fitted
from .._rules import tails
from .._types import Floats
from ._frames import predictor_of

_NEARLY_ONE = 1 - 1e-12


def variance_components(
    model: BaseMotrBart, *, level: float = 0.9, forest: str | None = None
) -> pl.DataFrame:
    """The standard deviations and correlations of the effects of `groups`.

    They are on the latent scale. A slope is per unit of its column, and an intercept is a group's
    effect where those columns are zero, as in other mixed models.

    Parameters
    ----------
    model : estimator
        An estimator of this package that was fitted with `groups`.
    level : float, default=0.9
        The share of the distribution that an interval holds.
    forest : {"mean", "zero"}, optional
        The forest to explain, where the model has several.

    Returns
    -------
    polars.DataFrame
        For each `group` and `term`: a `quantity` that is "sd", or the "correlation" with another
        term, and its `mean` with its `lower` and `upper` bounds. The noise of a continuous y comes
        last, as the group "residual".

    Examples
    --------
    >>> by_age = motrbart.MotrBartRegressor(groups=0).fit(X, y)
    >>> inspection.variance_components(by_age)["group"].to_list()
    ['x0', 'residual']
    """
    predictor, levels = predictor_of(model), tails(level)
    fitted, posterior = predictor.fitted, predictor.fitted.posterior
    if not fitted.schema.groups:
        raise ValueError("the model has no variance components, since it was fitted without groups")
    part = Part.Mean if forest in (None, "mean") else predictor.part(forest, Part.Mean)
    if part not in (Part.Mean, Part.Zero):
        raise ValueError(f"groups have no effects in the forest {forest!r}")
    n_means, rows = posterior.width(Part.Mean), []
    for output, column, slopes, entries in posterior.groups():
        if (output < n_means) == (part == Part.Mean):
            name = fitted.schema.names[column]
            rows += [(output, name, *own) for own in _components(fitted, slopes, entries)]
    if part == Part.Mean and posterior.is_continuous:
        centre = 1 if posterior.power is None else posterior.power[1]
        rows.append((0, "residual", "noise", "sd", posterior.trace()["sigma"] / centre))
    outputs, groups, terms, quantities, found = zip(*rows, strict=True)
    # On these scales, the extended tails of a regrown model stay within what is possible.
    is_sd, draws = np.equal(quantities, "sd"), np.array(found)
    free = np.where(
        is_sd[:, None], np.log(np.abs(draws)), np.arctanh(draws.clip(-_NEARLY_ONE, _NEARLY_ONE))
    )
    centres = free.mean(axis=1)
    bounds = fitted.quantiles(free - centres[:, None], fitted.resolved(levels)) + centres
    lower, upper = np.where(is_sd, np.exp(bounds), np.tanh(bounds))
    frame = pl.DataFrame({"group": groups, "term": terms, "quantity": quantities}).with_columns(
        mean=np.mean(draws, axis=1),
        lower=lower,
        upper=upper,
    )
    return (
        frame.insert_column(0, output_labels(fitted).gather([*outputs])) if n_means > 1 else frame
    )


def _components(
    fitted: Fitted, slopes: list[int], entries: Floats
) -> Iterator[tuple[str, str, Floats]]:
    """Each one's term, its quantity and its draws, in the units of the columns."""
    names = ["intercept", *(fitted.schema.names[column] for column in slopes)]
    facts = [fitted.features[column] for column in slopes]
    means, scales = (np.array([of[key] for of in facts]) for key in ("mean", "deviation"))

    def to_units(matrices: Floats) -> Floats:
        """Converts the terms along the last axis, and transposes."""
        own = matrices[..., 1:] / scales
        intercepts = matrices[..., :1] - (own * means).sum(axis=-1, keepdims=True)
        return np.concatenate([intercepts, own], axis=-1).swapaxes(1, 2)

    covariances = to_units(to_units(entries.reshape(-1, len(names), len(names))))
    deviations = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2)).T
    for name, draws in zip(names, deviations, strict=True):
        yield name, "sd", draws
    for i, j in itertools.combinations(range(len(names)), 2):
        correlations = covariances[:, i, j] / (deviations[i] * deviations[j])
        yield f"{names[i]}, {names[j]}", "correlation", correlations
