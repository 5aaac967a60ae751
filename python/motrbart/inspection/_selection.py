"""Which columns matter, with control of the false discovery rate.

The rows come in blocks, and each block is predicted by a fit to those before it. A column matters
if those predictions get worse once it is replaced by a knockoff: a shuffle among rows for which the
other columns predict about the same distribution. This is the test of Watson and Wright (2021). As
no block helps to predict an earlier one, the changes add up as a martingale, which keeps its level.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.polynomial.legendre import legvander
from numpy.typing import NDArray
from scipy.special import ndtr
from scipy.stats import false_discovery_control, rankdata
from sklearn.base import clone
from sklearn.utils import _safe_indexing

from .._core import Part, Query
from .._estimators.base import BaseMotrBart
from .._estimators.regressor import MotrBartRegressor
from .._fitted import Choices, Chunk, Predictor
from .._fitting.training import Training, draw_seed
from .._input import Source
from .._input.calls import gathers
from .._parameters.values import checked
from .._rules import FRACTION
from .._types import Data, Floats, Target

_N_BLOCKS = 6
_LEAST_ROWS = 60
#: The shuffles that are averaged for each column, and the rows among which a knockoff is drawn.
_N_SHUFFLES, _N_NEIGHBOURS = 4, 8
#: The moments of a column that its knockoffs must share: location, spread and skewness.
_N_MOMENTS = 3
#: A knockoff takes fits, so a column gets one only if a plain shuffle leaves it this q-value.
_SCREEN = 0.5
_RUN = {"n_burn": 300, "n_draws": 10, "thin": 10}


class _Block(NamedTuple):
    rows: NDArray[np.intp]
    #: Of the fit to the earlier blocks, with all the rows as that fit reads them.
    predictor: Predictor
    table: Floats
    target: Target

    def log_densities(self, column: int, donors: NDArray[np.intp]) -> Floats:
        """With each row's value in `column` taken from its donor."""
        table = self.table[self.rows]
        table[:, column] = self.table[donors[self.rows], column]
        rows = Chunk(table, self.target.rows(self.rows))
        return np.maximum(self.predictor.answer(rows, Query.log_density()), -1e3)


@gathers
def select(
    estimator: BaseMotrBart, X: Data, y: Data, *, false_discovery_rate: float = 0.1
) -> pl.DataFrame:
    """The columns that say something about y which the other columns do not.

    It fits copies of the estimator, and takes about as long as ten fits. The rows must be
    independent, so `groups`, `time` and the causal model are refused.

    Parameters
    ----------
    estimator : estimator
        An estimator of this package, which is left as it is. Its `random_state` is the seed.
    X : table of shape (rows, columns)
        An array or a frame, with its categories, dates and missing values as they are.
    y : array of shape (rows,)
        The observed values, in a form that `fit` takes.
    false_discovery_rate : float, default=0.1
        The share of the selected columns that may be expected not to matter.

    Returns
    -------
    polars.DataFrame
        For each `feature`, with the strongest evidence first: whether it is `selected`; its `gain`
        in log density on held-out rows, with its `standard_error`; its `p_value`; and its
        `q_value`, which is the lowest rate at which it would be selected.

    Examples
    --------
    >>> "x2" in inspection.select(model, X, y).filter("selected")["feature"]
    True
    """
    FRACTION.check("false_discovery_rate", false_discovery_rate)
    seed = draw_seed(_checked_parameters(estimator)["random_state"])
    random = np.random.RandomState(seed % 2**32)
    with warnings.catch_warnings():
        # A part of the rows lacks levels, and may be too little to fit well.
        warnings.simplefilter("ignore", UserWarning)
        blocks = _fit_blocks(clone(estimator).set_params(random_state=seed), X, y, random)
    (n_rows, n_columns), last = blocks[-1].table.shape, blocks[-1]
    intact = np.concatenate([block.log_densities(0, np.arange(n_rows)) for block in blocks])

    def test(column: int, expected: Floats) -> tuple[float, float, float]:
        shuffles = (_among_neighbours(expected, random) for _ in range(_N_SHUFFLES))
        logs = [
            np.concatenate([of.log_densities(column, donors) for of in blocks])
            for donors in shuffles
        ]
        gains = (intact - np.array(logs)).mean(axis=0)
        error = float(np.sqrt(np.mean(gains * gains) / len(gains)))
        return float(gains.mean()), error, float(ndtr(-gains.mean() / error)) if error else 1.0

    found = np.array([test(column, np.zeros((n_rows, 1))) for column in range(n_columns)])
    is_open = false_discovery_control(found[:, 2]) <= _SCREEN
    found[~is_open, 2] = 1
    for column in np.flatnonzero(is_open).tolist():
        gain, error, p_value = test(column, _expected_moments(last, column, seed))
        found[column] = gain, error, max(p_value, found[column, 2])
    q_values = false_discovery_control(found[:, 2])
    frame = pl.DataFrame(
        {
            "feature": last.predictor.fitted.schema.names,
            "selected": q_values <= false_discovery_rate,
            **dict(zip(["gain", "standard_error", "p_value"], found.T, strict=True)),
            "q_value": q_values,
        }
    )
    return frame.sort("p_value", maintain_order=True)


def _checked_parameters(estimator: Any) -> dict[str, Any]:
    if not isinstance(estimator, BaseMotrBart) or hasattr(estimator, "ate"):
        raise TypeError(
            "select takes any of motrbart's estimators but the causal one, and cannot take a "
            + type(estimator).__name__
        )
    p = checked(estimator)
    for name in ("groups", "time"):
        if p[name] is not None:
            raise ValueError(f"select needs independent rows, so it cannot take {name}={p[name]!r}")
    return p


def _fit_blocks(estimator: Any, X: Data, y: Data, random: np.random.RandomState) -> list[_Block]:
    source, blocks = Source.of(X), []
    if (n_rows := source.shape[0]) < _LEAST_ROWS:
        raise ValueError(f"select needs at least {_LEAST_ROWS} rows, but X has {n_rows}")
    if len(y) != n_rows:
        raise ValueError(f"y has {len(y)} rows and X has {n_rows}")
    numbers = random.permutation(n_rows) % _N_BLOCKS
    if hasattr(type(estimator), "classes_"):
        numbers[np.unique(np.asarray(y).astype(str), return_index=True)[1]] = 0
    for number in range(1, _N_BLOCKS):
        earlier = np.flatnonzero(numbers < number)
        model = clone(estimator).fit(source.rows(earlier), _safe_indexing(y, earlier))
        predictor, _, target = model._read_rows(source, y)
        rows = np.flatnonzero(numbers == number)
        blocks.append(_Block(rows, predictor, predictor.encode(source)[0], target))
    return blocks


def _expected_moments(block: _Block, column: int, seed: int) -> Floats:
    """By row, what the other columns predict of the Legendre polynomials of this one's rank.
    Levels are ranked by their effect on y."""
    predictor, values = block.predictor, block.table[:, column]
    schema = predictor.fitted.schema
    if schema.columns[column].kind == "category":
        codes, places = np.unique(values, return_inverse=True)
        probes = np.tile(block.table[0], (len(codes), 1))
        probes[:, column] = codes
        values = predictor.draws(probes, Part.Mean).mean(axis=1)[places, -1]
    ranks, others = rankdata(np.nan_to_num(values, nan=-np.inf)), block.table.copy()
    others[:, column] = 0
    p = checked(MotrBartRegressor(n_jobs=predictor.n_jobs))
    choices, found = Choices("continuous"), []
    for moment in legvander(2 * ranks / (len(ranks) + 1) - 1, _N_MOMENTS).T[1:]:
        target = Target((moment - moment.mean()) / (moment.std() or 1))
        training = Training(others, schema, target, range(len(ranks)), p, seed, frozenset())
        posterior = training.run_briefly(choices, column, **_RUN)
        found.append(training.ask(posterior, choices, Query.mean(Part.Mean))[:, 0])
    return np.column_stack(found)


def _among_neighbours(expected: Floats, random: np.random.RandomState) -> NDArray[np.intp]:
    """For each row, a donor from its cell of a k-d tree over the rows of `expected`."""
    donors, cells = np.empty(len(expected), np.intp), [random.permutation(len(expected))]
    while cells:
        rows = cells.pop()
        if len(rows) <= _N_NEIGHBOURS:
            donors[rows] = random.permutation(rows)
            continue
        points = expected[rows]
        order = np.argsort(points[:, points.var(axis=0).argmax()], kind="stable")
        # Cuts near the median, at random, give each shuffle other cells.
        cells += np.split(rows[order], [random.randint(len(rows) // 3, 2 * len(rows) // 3 + 1)])
    return donors
