"""Which columns matter."""

import math

import numpy as np
import polars as pl

from .._core import Part
from .._diagnostics.summary import shares
from .._estimators.base import BaseMotrBart
from .._fitted import attribution
from .._rules import tails
from .._types import Data
from ._frames import prepare

_MAX_DRAWS = 400
_PAIRS_OF_ROWS = 8192


def importance(
    model: BaseMotrBart, X: Data, *, level: float = 0.9, forest: str | None = None
) -> pl.DataFrame:
    """How much each column matters, with the largest effect first.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    X : table of shape (rows, columns)
        An array, a frame, a dict for one row, or a list of such dicts.
    level : float, default=0.9
        The share of the distribution that an interval holds.
    forest : {"mean", "noise", "zero", "effect"}, optional
        The forest to explain, where the model has several.

    Returns
    -------
    polars.DataFrame
        For each `feature`: its `effect`, which is the standard deviation of the prediction as that
        column alone varies over X; `effect_share`; its `split_share`; and `inclusion`, the
        posterior probability that some tree splits on it, which is no test. Columns that end in
        `_lower` and `_upper` bound credible intervals.

    Examples
    --------
    >>> inspection.importance(model, X).height
    10
    """
    levels = tails(level)
    predictor, table, _ = prepare(model, X)
    posterior, part = predictor.fitted.posterior, predictor.part(forest, Part.Mean)
    effects = predictor.effects(table, part, _MAX_DRAWS, _PAIRS_OF_ROWS)
    by_draw = np.zeros((len(predictor.fitted.features), math.prod(posterior.shape)))
    for column, draws in posterior.split_shares(part):
        by_draw[column] = draws
    by_draw = attribution.split_shares(by_draw, len(effects), predictor.fitted.derived)
    splits = np.zeros((len(effects), 4))
    for column, draws in enumerate(by_draw):
        splits[column] = (
            draws.mean(),
            *predictor.fitted.quantiles(draws, levels, 0),
            (draws > 0).mean(),
        )
    lower, upper = predictor.fitted.quantiles(effects, levels).clip(0)
    split_names = ["split_share", "split_share_lower", "split_share_upper", "inclusion"]
    columns = {
        "feature": predictor.fitted.schema.names,
        "effect": effects.mean(axis=1),
        "effect_lower": lower,
        "effect_upper": upper,
        "effect_share": shares(effects.mean(axis=1)),
        **dict(zip(split_names, splits.T, strict=True)),
    }
    return pl.DataFrame(columns).sort("effect", descending=True, maintain_order=True)
