"""The chains' trace and its summary, as frames.

No query runs on Polars' engine here: its thread pool does not survive a fork.
"""

from typing import Any

import numpy as np
import polars as pl

from .._core import Posterior
from .._fitted import Fitted
from .._fitted.derived import formulas
from .._types import Floats
from .convergence import ess_bulk, ess_tail, r_hat

COUNTS = ["leaves", "coefficients"]
_MOVES = ["grow", "prune", "change", "swap", "nudge", "bandwidth"]
_STATISTICS = ["mean", "sd", "r_hat", "ess_bulk", "ess_tail"]


def shares(amounts: Floats) -> Floats:
    total = amounts.sum()
    return amounts / total if total > 0 else amounts


def derived_features(fitted: Fitted) -> pl.DataFrame:
    """A number that was read from text with one unit takes its column's place, and comes first."""
    columns, n_own = fitted.columns, len(fitted.schema.columns)
    read = [i for i, of in enumerate(columns) if of.kind == "number" and of.unit]
    numbers = [f"number({columns[i].name})" for i in read]
    names = numbers + [column.name for column in columns[n_own:]]
    texts = [names, numbers + formulas(fitted.derived, fitted.schema)]
    frame = pl.DataFrame(texts, {"name": pl.String, "formula": pl.String}, orient="col")
    importance = shares(np.array(fitted.posterior.training_effects()))
    return frame.hstack([pl.Series("importance", importance[[*read, *range(n_own, len(columns))]])])


def by_chain(posterior: Posterior) -> dict[str, Floats]:
    return {name: flat.reshape(posterior.shape) for name, flat in posterior.trace().items()}


def by_draw(fitted: Fitted) -> dict[str, Floats]:
    """The same with each stored draw repeated, as the user sees them."""
    return {name: fitted.spread(stored) for name, stored in by_chain(fitted.posterior).items()}


def family_parameters(posterior: Posterior) -> list[str]:
    """The traced names that belong to the likelihood."""
    names = list(posterior.trace())
    return ["sigma"] * posterior.is_continuous + names[names.index(COUNTS[-1]) + 1 :]


def trace(fitted: Fitted) -> pl.DataFrame:
    chain, draw = np.indices(fitted.shape).reshape(2, -1)
    traced = {name: values.ravel() for name, values in by_draw(fitted).items()}
    counts = {name: traced[name].astype(np.int64) for name in COUNTS}
    return pl.DataFrame({"chain": chain, "draw": draw, **traced, **counts})


def summary(fitted: Fitted, parameters: dict[str, Any]) -> pl.DataFrame:
    rows: dict[str, list[float]] = {}
    for name, model, constant, ideal, *_ in (of for of in fitted.validation if not of.horizon):
        figures = {name: model, f"{name} of a constant": constant, f"ideal {name}": ideal}
        rows |= {f"validation[{of}]": [x] for of, x in figures.items() if x is not None}
        if model is None:
            rows[f"validation: {name}"] = []
    for name, value, reason in fitted.choices.frame().rows():
        rows[f"choice[{name}] = {value}: {reason}"] = []
    rows |= {f"parameter[{name}] = {value!r}": [] for name, value in parameters.items()}
    rows |= _of_chains(fitted)
    table = np.array([[*row, *[np.nan] * (len(_STATISTICS) - len(row))] for row in rows.values()])
    columns = [
        pl.Series(name, [None if np.isnan(value) else value for value in values], pl.Float64)
        for name, values in zip(_STATISTICS, table.T.tolist(), strict=True)
    ]
    return pl.DataFrame([pl.Series("quantity", list(rows)), *columns])


def _of_chains(fitted: Fitted) -> dict[str, list[float]]:
    """The copies of a stored draw show as autocorrelation, so they add no effective draws. The
    members of a regrown pool differ by design, so R-hat says nothing of them."""
    posterior, traced = fitted.posterior, by_draw(fitted)
    probes = {
        f"prediction[{row}]": fitted.spread(flat.reshape(posterior.shape))
        for row, flat in posterior.probes()
    }
    names = [*family_parameters(posterior), "log_likelihood"]
    diagnostics = [] if fitted.choices.regrowing else [r_hat, ess_bulk, ess_tail]
    rows = {
        name: [draws.mean(), _deviation(draws), *(of(draws) for of in diagnostics)]
        for name, draws in ({name: traced[name] for name in names} | probes).items()
    }
    rows |= _seed_errors(np.array(list(probes.values())))
    counts = np.sum(posterior.moves(), axis=0, dtype=float)
    for move, (proposed, accepted) in zip(_MOVES, counts, strict=True):
        if proposed:
            rows[f"acceptance[{move}]"] = [accepted / proposed]
    return rows


def _deviation(draws: Floats) -> float:
    return float(draws.std(ddof=1)) if draws.size > 1 else np.nan


def _seed_errors(probes: Floats) -> dict[str, list[float]]:
    """Chains are independent, so the spread of their means tells what another seed would change,
    however badly each one mixes."""
    if probes.shape[1] < 2:
        return {}
    error = np.sqrt(probes.mean(axis=2).var(axis=1, ddof=1).mean() / probes.shape[1])
    spread = np.sqrt(probes.var(axis=(1, 2)).mean())
    return {
        "seed_error[prediction]": [error],
        "seed_error[share_of_sd]": [error / spread if spread else 0.0],
    }
