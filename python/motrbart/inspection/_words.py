"""What each word of a text column does to the prediction."""

from collections import Counter

import numpy as np
import polars as pl
from scipy.special import ndtri

from .._core import Part, Query
from .._estimators.base import BaseMotrBart
from .._fitted import Predictor, Rows, answer
from .._fitted.derived import Words, by_column
from .._fitted.predictor import evenly
from .._input import Source
from .._input import words as of_text
from .._input.columns import MIN_ROWS_PER_LEVEL
from .._rules import integer, tails
from .._sampling import Runtime
from .._types import Data, Floats
from ._frames import labels_in, long_index, prepare

#: A word's effect is averaged over at most this many of the rows that have it.
_MAX_ROWS = 32


def words(
    model: BaseMotrBart, X: Data, feature: str | int, *, top: int = 50, level: float = 0.9
) -> pl.DataFrame:
    """What the most telling words of a text column add to the predictions of their rows.

    An effect is the change in the prediction when the word is put back into a text from which it
    was taken. It shows what the model learned, and not what the word causes.

    Parameters
    ----------
    model : estimator
        A fitted estimator of this package.
    X : table of shape (rows, columns)
        The training rows, or as many like them. A model keeps no words, so they come from here.
    feature : str or int
        The name or position of a column whose words the model reads.
    top : int, default=50
        The number of words to list.
    level : float, default=0.9
        The share of the distribution that an interval holds.

    Returns
    -------
    polars.DataFrame
        For each `word`, from the clearest down: its `rows` in X, and its `effect` with `lower` and
        `upper` bounds. The effect is in units of y, or of probability. The bounds allow for the
        forests, and for the sampling error of a mean over those rows.

    Examples
    --------
    >>> notes = {"note": [f"{'tall' if of > 150 else 'short'} tree {i}" for i, of in enumerate(y)]}
    >>> reader = motrbart.MotrBartRegressor(text_features=["note"]).fit(notes, y)
    >>> inspection.words(reader, notes, "note").columns
    ['word', 'rows', 'effect', 'lower', 'upper']
    """
    levels = tails(level)
    integer(1).check("top", top)
    predictor, table, _ = prepare(model, source := Source.of(X))
    schema = predictor.fitted.schema
    (position,) = schema.positions([feature], "feature")
    column = _words_of(predictor, position)
    by_row = [of_text.of(text or "") for text in labels_in(predictor, source, position)]
    counts = Counter(word for own in by_row for word in set(own))
    common = sorted(word for word, count in counts.items() if count >= MIN_ROWS_PER_LEVEL)
    # A word's score alone is a cheap guide to which are worth a closer look.
    alone = abs(column.read(["", *common]) - column.read([""]))[1:, :-1].max(axis=1)
    strengths = alone * np.sqrt([counts[word] for word in common])
    chosen = [common[i] for i in np.argsort(-strengths, kind="stable")[:top]]
    rows_with: dict[str, list[int]] = {word: [] for word in chosen}
    for row, own in enumerate(by_row):
        for word in rows_with.keys() & own:
            rows_with[word].append(row)

    results = []
    for word, rows in rows_with.items():
        some = [rows[i] for i in evenly(len(rows), _MAX_ROWS)]
        whole = column.read([" ".join(by_row[row]) for row in some])
        rest = column.read([" ".join(of for of in by_row[row] if of != word) for row in some])
        draws, variance = _changes(predictor, column, table[some], whole - rest)
        results.append(_summary(draws, variance / len(rows), levels))
    clarities = [np.max(abs(of[:, 0]) / (of[:, 2] - of[:, 1] + 1e-300)) for of in results]
    order = np.argsort(-np.array(clarities), kind="stable")
    chosen, results = [chosen[i] for i in order], [results[i] for i in order]
    index = pl.DataFrame(
        [chosen, [counts[of] for of in chosen]], {"word": pl.String, "rows": pl.Int64}, orient="col"
    )
    values = pl.DataFrame(np.reshape(results, (-1, 3)), ["effect", "lower", "upper"], orient="row")
    return long_index(predictor, Part.Response, index).hstack(values)


def _words_of(predictor: Predictor, position: int) -> Words:
    fitted = predictor.fitted
    if fitted.choices.n_propensities:
        raise ValueError(
            "a causal model reads words only to allow for them, and its effect has none"
        )
    for column in fitted.derived:
        if isinstance(column, Words) and column.sources == [position]:
            return column
    raise ValueError(
        f"the model does not read the words of {fitted.schema.names[position]!r}, since they did "
        "not help it to predict; name the column in text_features to have them read"
    )


def _changes(
    predictor: Predictor, column: Words, table: Floats, shift: Floats
) -> tuple[Floats, Floats]:
    """By draw and output, the mean fall in the prediction as the scores fall by `shift`; and by
    output, the variance of one row's y."""
    fitted, whole = predictor.fitted, predictor.extended(predictor.population(table))
    start, rest = table.shape[1] + by_column(fitted.derived).index(column), whole.copy()
    # The length stays, so that only the word counts.
    rest[:, start : start + column.width - 1] -= shift[:, :-1]

    def ask(lines: Floats, query: Query) -> Floats:
        return answer(fitted.posterior, Rows(lines, predictor.extrapolation), query, Runtime(1))

    query, width = Query.draws(Part.Response), fitted.posterior.width(Part.Response)
    after, before = (ask(of, query).reshape(len(table), -1, width) for of in (whole, rest))
    if fitted.classes is None:
        variances = np.square(ask(whole, Query.deviation()))[:, None]
    else:
        variances = after.mean(axis=1) * (1 - after.mean(axis=1))
    return (after - before).mean(axis=0), variances.mean(axis=0)


def _summary(draws: Floats, added: Floats, levels: tuple[float, float]) -> Floats:
    """By output: the mean, and normal bounds."""
    mean, deviation = draws.mean(axis=0), np.sqrt(draws.var(axis=0) + added)
    return np.asarray(mean[:, None] + deviation[:, None] * ndtri([0.5, *levels]))
