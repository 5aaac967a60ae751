"""Sums up the scores of rows as the measures of `validation_` and `evaluate`."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from .._fitted import Choices
from .._fitted.validation import Measure
from .._types import Floats
from .folds import Numbers, standard_error
from .naive import Naive
from .scores import LEVEL, Scores, is_unordered, outcomes

LOG_LOSS, COVERAGE, CALIBRATION = "log loss", "coverage of 90% intervals", "calibration error"
_N_BINS = 10


class Measuring(NamedTuple):
    scores: Scores
    clusters: Numbers
    naive: Naive | None
    #: Whether a loss has the standard error of its distance from the constant's, or its own.
    is_paired: bool

    def all(self, choices: Choices, is_number: bool) -> list[Measure]:
        scores = self.scores
        losses = scores.weights * np.array([scores.losses, scores.constant_losses])
        measures = [self._mean(LOG_LOSS, losses)]
        if is_number:
            forecasts = [scores.means[:, 0], scores.constant_means]
            errors = np.array(forecasts + ([self.naive.means] if self.naive else [])) - scores.y
            measures.append(self._root_mean_square(errors))
            # The mean absolute scaled error is that of Hyndman and Koehler (2006).
            measures += [self._mean("MASE", abs(errors) / self.naive.scales)] if self.naive else []
        last = self._calibration_error() if is_unordered(choices) else self._coverage(is_number)
        return [*measures, last]

    def _mean(self, name: str, losses: Floats) -> Measure:
        """`losses` are those of the model, the constant and any seasonal naive forecast, by row."""
        error = standard_error(losses[0] - (losses[1] if self.is_paired else 0), self.clusters)
        ours, constant, *naive = losses.mean(axis=1).tolist()
        return Measure(name, ours, constant, None, error, losses.shape[1], None, *naive)

    def _root_mean_square(self, errors: Floats) -> Measure:
        squares = self._mean("RMSE", errors * errors)
        ours, constant, *naive = np.sqrt((errors * errors).mean(axis=1)).tolist()
        # By the delta method, since a² − b² = (a − b)(a + b).
        slope = ours + (constant if self.is_paired else ours)
        error = (squares.standard_error or 0) / (slope or 1)
        return Measure("RMSE", ours, constant, None, error, squares.rows, None, *naive)

    def _coverage(self, is_number: bool) -> Measure:
        covered, naive = self.scores.covered, self.naive
        error = max(
            math.sqrt(LEVEL * (1 - LEVEL) / len(covered)), standard_error(covered, self.clusters)
        )
        found = Measure(COVERAGE, float(covered.mean()), None, LEVEL, error, len(covered))
        if not (naive and is_number):
            return found
        reaches = round(ndtri((1 + LEVEL) / 2), 6) * naive.deviations
        is_inside = abs(naive.means - self.scores.y) <= reaches
        return found._replace(seasonal_naive=float(is_inside.mean()))

    def _calibration_error(self) -> Measure:
        """The share of the probability that is misplaced, within tenths of the rows by class."""
        chances, weights = self.scores.means, self.scores.weights[:, None]
        misses = weights * (outcomes(self.scores.y, chances.shape[1]) - chances)
        (n_rows, width), order = chances.shape, np.argsort(chances, axis=0, kind="stable")
        starts = np.unique(np.arange(_N_BINS) * n_rows // _N_BINS)
        gaps, variances = (
            np.add.reduceat(np.take_along_axis(values, order, 0), starts)
            for values in (misses, weights * weights * chances * (1 - chances))
        )
        # Among several classes, what is misplaced shows twice. Each gap is about half-normal.
        total, squared_mean = n_rows * min(width, 2), 2 / math.pi
        by_chance = float(np.sqrt(squared_mean * variances).sum() / total)
        error = math.sqrt((1 - squared_mean) * variances.sum()) / total
        # Rows that err together count as fewer.
        together = standard_error(misses[:, 0], self.clusters) * math.sqrt(n_rows)
        inflation = max(1, float(together / (misses[:, 0].std() or 1)))
        misplaced = float(np.abs(gaps).sum() / total)
        return Measure(
            CALIBRATION, misplaced, None, by_chance * inflation, error * inflation, n_rows
        )
