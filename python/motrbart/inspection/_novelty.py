"""How far rows are from those of training."""

import numpy as np
import polars as pl

from .. import _core
from .._estimators.base import BaseMotrBart
from .._input.calls import gathers
from .._types import Data
from ._frames import prepare


@gathers
def novelty(model: BaseMotrBart, X: Data) -> pl.DataFrame:
    """How far each row is from the training rows, as a quantile of how far they are from the rest.

    Distance counts in the columns that matter, and an unusual pair of usual values is far too.
    Groups, the time of a forecast and categories of more than 32 levels do not count.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    X : table of shape (rows, columns)
        An array, a frame, a dict for one row, or a list of such dicts.

    Returns
    -------
    polars.DataFrame
        For each `row`, its `novelty`. That is uniform between 0 and 1 for new rows that are like
        the training rows, and 1 beyond them all. Intervals widen from 0.98.

    Examples
    --------
    >>> inspection.novelty(model, X[:3] + 0.5)["novelty"].min() > 0.98
    True
    """
    predictor, table, _ = prepare(model, X)
    if (found := _core.novelty(predictor.fitted.posterior, table)) is None:
        raise ValueError(
            f"release {predictor.fitted.version} kept nothing of where the training rows lie; fit "
            "the model again"
        )
    distances, usual = found
    levels = np.interp(distances, usual, np.linspace(0, 1, len(usual)))
    return pl.DataFrame({"row": np.arange(len(table)), "novelty": levels})
