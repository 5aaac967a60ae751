"""Which pairs of columns act together."""

import itertools

import numpy as np
import polars as pl

from .._core import Part
from .._estimators.base import BaseMotrBart
from .._rules import integer, tails
from .._types import Data, Floats
from ._frames import prepare

#: The rows times the draws on which each pair is judged, and the fewest and the most rows.
_CELLS, _LEAST_ROWS, _MOST_ROWS = 2**18, 128, 2048


def interactions(
    model: BaseMotrBart,
    X: Data,
    *,
    max_features: int = 12,
    level: float = 0.9,
    forest: str | None = None,
) -> pl.DataFrame:
    """How far each pair of columns is from acting additively, with the strongest first.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    X : table of shape (rows, columns)
        An array, a frame, a dict for one row, or a list of such dicts.
    max_features : int, default=12
        Pairs are made of this many of the most important columns.
    level : float, default=0.9
        The share of the distribution that an interval holds.
    forest : {"mean", "noise", "zero", "effect"}, optional
        The forest to explain, where the model has several.

    Returns
    -------
    polars.DataFrame
        For each `first` and `second` column: the `strength`, with its `lower` and `upper` bounds.
        It is the standard deviation of the part of the latent that involves both columns.

    Examples
    --------
    >>> inspection.interactions(model, X, max_features=4).shape
    (6, 5)
    """
    levels = tails(level)
    integer(2).check("max_features", max_features)
    predictor, table, _ = prepare(model, X)
    fitted, part = predictor.fitted, predictor.part(forest, Part.Mean)
    n_draws = int(np.prod(fitted.posterior.shape))
    n_rows = np.clip(_CELLS // (n_draws * fitted.posterior.width(part)), _LEAST_ROWS, _MOST_ROWS)
    effects = predictor.effects(table, part, n_draws, int(n_rows)).mean(axis=1)
    columns = sorted(np.argsort(-effects, kind="stable")[:max_features].tolist())
    own, *donors = (
        table[rows]
        for rows in np.random.RandomState(0).randint(len(table), size=(1 + len(columns), n_rows))
    )
    values = {column: donor[:, column] for column, donor in zip(columns, donors, strict=True)}

    def with_other(*changed: int) -> Floats:
        mixed = own.copy()
        for column in changed:
            mixed[:, column] = values[column]
        return predictor.draws(mixed, part)

    plain, alone = with_other(), {column: with_other(column) for column in columns}
    pairs = list(itertools.combinations(columns, 2))
    draws = [_strengths(with_other(a, b) - alone[a] - alone[b] + plain) for a, b in pairs]
    strengths = np.reshape(draws, (len(pairs), n_draws))
    lower, upper = fitted.quantiles(strengths, fitted.resolved(levels)).clip(0)
    first, second = ([fitted.schema.names[pair[side]] for pair in pairs] for side in (0, 1))
    frame = pl.DataFrame(
        {"first": first, "second": second}, dict.fromkeys(["first", "second"], pl.String)
    )
    frame = frame.with_columns(strength=strengths.mean(axis=1), lower=lower, upper=upper)
    return frame.sort("strength", descending=True, maintain_order=True)


def _strengths(differences: Floats) -> Floats:
    """By draw, from second differences by row, draw and output (Liu and Owen, 2006).

    Every draw has small interactions of its own by chance. So each is measured along the pattern
    of their mean, in which those cancel.
    """
    if differences.shape[2] > 1:
        differences = differences - differences.mean(axis=2, keepdims=True)
    pattern = differences.mean(axis=1, keepdims=True)
    products = (differences * pattern).sum(axis=2).mean(axis=0)
    return np.asarray(products / (2 * np.sqrt(products.mean()) or 1))
