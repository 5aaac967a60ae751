"""Restores the spread that the draws of a cold member lack in an average over many rows.

A tempered forest fits the mean of the rows almost exactly, so its draws all agree on it. What they
lack is the sampling variance of a linear model, σ²/n times the leverage of the quantity. The fit
has measured σ²/n on held-out rows, and the rows of X stand for those of training in the leverage.
"""

from collections.abc import Sequence

import numpy as np

from .._core import Part
from .._fitted import Predictor
from .._fitted.predictor import evenly
from .._types import Floats

#: The rows on which the variance of one prediction is measured.
_N_PROBES = 128


class Widening:
    def __init__(self, predictor: Predictor, part: Part, table: Floats) -> None:
        self._fitted, self._table = predictor.fitted, table
        is_of_y = part == Part.Response and len(table) > 0
        self._missing = np.array(self._fitted.choices.missing_variances if is_of_y else [])
        if self._missing.size:
            draws = predictor.draws(table[evenly(len(table), _N_PROBES)], part)
            self._pointwise = draws.var(axis=1).mean(axis=0)

    def leverage(self, position: int, values: Floats, signs: Sequence[int]) -> float:
        """Of the signed sum of the mean predictions at these values of one column, over that of
        the overall mean."""
        column, total = self._table[:, position], sum(signs)
        observed = column[~np.isnan(column)]
        is_label = (
            self._fitted.schema.columns[position].kind == "category" or np.isnan(values).any()
        )
        if is_label or len(observed) == 0:
            counts = [np.sum(np.isnan(column) if np.isnan(x) else column == x) for x in values]
            return float(np.sum(len(column) / np.maximum(counts, 1)))
        size = abs(observed).max() or 1
        distance = np.sum(signs * (values / size - np.mean(observed / size))).clip(-1e100, 1e100)
        return float(total * total + distance * distance / (np.var(observed / size) + 1e-100))

    def apply(self, draws: Floats, leverages: Floats, is_contrast: bool = False) -> Floats:
        """`draws` are by quantity, draw and output, and `leverages` by quantity."""
        if not self._missing.size:
            return draws
        # An average is never less certain than one of its rows.
        added = np.minimum(leverages[:, None] * self._missing, (1 + is_contrast) * self._pointwise)
        centres, variances = draws.mean(axis=1, keepdims=True), draws.var(axis=1, keepdims=True)
        factors = np.sqrt(1 + added[:, None] / np.where(variances > 0, variances, np.inf))
        widened = centres + (draws - centres) * factors
        choices = self._fitted.choices
        if is_contrast and self._fitted.posterior.is_monotone:
            # A contrast whose sign is constrained keeps that sign.
            widened = np.where((draws >= 0).all(axis=1, keepdims=True), widened.clip(0), widened)
            widened = np.where(
                (draws <= 0).all(axis=1, keepdims=True), widened.clip(None, 0), widened
            )
        if is_contrast or (choices.likelihood == "continuous" and choices.power is None):
            return np.asarray(widened)
        return np.asarray(widened.clip(0, 1 if choices.has_classes else None))
