"""The scores of a text column's words, and the numbers that its labels hold."""

from collections import Counter
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ..._core import Corpus
from ..._fitted.derived import Derived, Numbers, Words
from ..._fitted.derived.base import slots
from ..._input import quantities
from ..._input.words import folded
from ..._types import Floats
from ..training import Training
from . import levels
from .targets import LEAST_Z_SCORE, Targets, partial_out, z_score

_MOST_UNITS = 4


def _distinct(training: Training, position: int) -> tuple[list[str], NDArray[np.int_]]:
    """The texts of the known labels by slot, then those of the others; and each row's place."""
    column, codes = training.schema.columns[position], training.table[:, position]
    texts = [*column.labels, "", ""]
    texts[len(column.levels)] = ""
    places, is_new = slots(codes, len(texts)), codes % 1 > 0
    fractions, numbers = np.unique(codes[is_new] % 1, return_inverse=True)
    places[is_new] = len(texts) + numbers
    return texts + [training.texts[fraction] for fraction in fractions.tolist()], places


def numbers(training: Training) -> list[Derived]:
    found: list[Derived] = []
    for position, column in enumerate(training.schema.columns):
        if column.contents == "quantities":
            texts, places = _distinct(training, position)
            units = quantities.units(Counter(texts[place] for place in places.tolist()))
            common = sorted(units, key=lambda unit: (-units[unit], unit))[:_MOST_UNITS]
            blank = Numbers([position], np.empty(0), common)
            found.append(replace(blank, by_slot=blank.read(texts[: len(column.labels) + 2])))
    return found


def words(
    training: Training, categories: list[int], targets: Targets
) -> list[tuple[Derived, Floats]]:
    """Those that were asked for, or that add to what the labels themselves say. Each comes with
    the values of the training rows."""
    found: list[tuple[Derived, Floats]] = []
    for position in (i for i in categories if training.schema.columns[i].contents == "words"):
        column, own = _words(training, position, targets)
        means = levels.learn(training, [position], targets)[1][:-1]
        scores = partial_out(np.nan_to_num(own.T[:-1]), means)
        is_predictive = z_score(scores, partial_out(targets.values, means)) > LEAST_Z_SCORE
        if is_predictive or training.parameters["text_features"] != "auto":
            found.append((column, own))
    return found


def _words(training: Training, position: int, targets: Targets) -> tuple[Words, Floats]:
    """A training text is scored by a fit to other texts, which has seen none of its rows."""
    texts, places = _distinct(training, position)
    n_slots = len(training.schema.columns[position].labels) + 2
    counts = np.bincount(places, minlength=len(texts))
    means = np.array([np.bincount(places, of, len(texts)) for of in targets.values]) / counts.clip(
        1
    )
    # The rows of one text share what its words leave unexplained, so they count for less.
    weights = np.sqrt(counts * (np.arange(len(texts)) != n_slots - 1))
    corpus = Corpus(list(map(folded, texts)), counts.tolist(), training.runtime)
    coefficients, scores = corpus.regress(means, weights, training.runtime)
    scores[n_slots - 1] = np.nan
    by_slot = scores[:n_slots].copy()
    column = Words([position], by_slot, targets.outputs, *corpus.vocabulary(), coefficients)
    return column, scores[places]
