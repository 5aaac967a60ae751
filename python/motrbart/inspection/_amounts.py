"""Turns Shapley values on the scale of a transform into the units of y."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from .._core import Part, Query
from .._fitted import Chunk, Predictor
from .._types import Floats


def in_units_of_y(
    predictor: Predictor, table: Floats, background: Floats, of_forest: Callable[[Part], Floats]
) -> tuple[Floats, Floats]:
    """The contributions with their bounds, and the baseline.

    Each latent's values are multiplied by the slope of the prediction in that latent, midway
    between the row and the baseline. What curvature leaves over is shared in proportion to size.
    """
    n_columns, posterior = table.shape[1], predictor.fitted.posterior

    def row_and_baseline(part: Part) -> tuple[Floats, Floats]:
        own, others = (
            predictor.answer(Chunk(rows), Query.mean(part)) for rows in (table, background)
        )
        return own[:, :1, None], others.mean(axis=0)

    prediction, baseline = row_and_baseline(Part.Response)
    middle, chance, terms = (prediction + baseline) / 2, np.ones(1), []
    if posterior.width(Part.Zero):
        gate = np.add(*row_and_baseline(Part.Zero)).clip(-16, 16) / 2
        chance, density = ndtr(gate), np.exp(-gate * gate / 2) / math.sqrt(2 * math.pi)
        terms.append(of_forest(Part.Zero)[:, :n_columns, 0] * middle * density / chance)
    power, centre = posterior.power or (1, 1)
    slope = chance * centre * (middle / chance / centre) ** (1 - power)
    terms.append(of_forest(Part.Mean)[:, :n_columns, 0] * slope)

    means = np.sum([term[..., :1] for term in terms], axis=0)
    margins = np.sqrt(np.sum([np.square(term - term[..., :1]) for term in terms], axis=0))
    sizes = abs(means) + 1e-300
    rest = prediction - baseline - means.sum(axis=1, keepdims=True)
    means += sizes / sizes.sum(axis=1, keepdims=True) * rest
    return (means + margins * [0, -1, 1])[:, :, None], baseline
