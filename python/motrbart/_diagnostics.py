"""The chains' trace and its summary, as frames."""

import numpy as np
import polars as pl

from ._convergence import ess_bulk, ess_tail, r_hat
from ._core import Posterior
from ._types import Floats

_MOVES = ["grow", "prune", "change", "swap", "bandwidth"]
_STATISTICS = ["mean", "sd", "r_hat", "ess_bulk", "ess_tail"]


def shares(amounts: Floats) -> Floats:
    total = amounts.sum()
    return amounts / total if total > 0 else amounts


def trace(posterior: Posterior) -> pl.DataFrame:
    chain, draw = np.indices(posterior.shape[:2]).reshape(2, -1)
    frame = pl.DataFrame({"chain": chain, "draw": draw, **posterior.trace()})
    return frame.cast({"leaves": pl.Int64, "coefficients": pl.Int64})


def summary(posterior: Posterior) -> pl.DataFrame:
    traced = posterior.trace()
    names = ["sigma", "log_likelihood"] if posterior.is_regression else ["log_likelihood"]
    quantities = {name: traced[name] for name in names}
    quantities |= {f"prediction[{row}]": draws for row, draws in posterior.probes()}

    rows: list[dict[str, str | float]] = []
    for name, flat in quantities.items():
        draws = flat.reshape(posterior.shape[:2])
        values = [draws.mean(), draws.std(), r_hat(draws), ess_bulk(draws), ess_tail(draws)]
        rows.append({"quantity": name, **dict(zip(_STATISTICS, values, strict=True))})
    counts = np.sum(posterior.moves(), axis=0, dtype=float)
    for move, (proposed, accepted) in zip(_MOVES, counts, strict=True):
        if proposed:
            rows.append({"quantity": f"acceptance[{move}]", "mean": accepted / proposed})
    schema = {"quantity": pl.String, **dict.fromkeys(_STATISTICS, pl.Float64)}
    return pl.DataFrame(rows, schema).fill_nan(None)
