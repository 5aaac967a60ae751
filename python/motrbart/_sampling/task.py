"""The input of a fit, and the memory that it needs."""

import hashlib
import json
import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _memory as memory
from .._core import Binned
from .._types import Floats, Target
from .runtime import Runtime

#: Draws are held as stored, laid out for prediction, and briefly once more while saving.
_COPIES_OF_DRAWS = 4
_FINGERPRINT_CELLS = 2**20


def fingerprint(*arrays: Floats | None) -> str:
    """Tells whether two fits saw the same data, without keeping any of it."""
    digest = hashlib.sha256()
    for array in arrays:
        if array is not None:
            step = max(1, _FINGERPRINT_CELLS * len(array) // array.size)
            for start in range(0, len(array), step):
                # One bit pattern for zero, and one for every NaN.
                block = np.add(array[start : start + step], 0.0, order="C", dtype="<f8")
                block[np.isnan(block)] = np.nan
                digest.update(block.data)
    return digest.hexdigest()


@dataclass(frozen=True, eq=False)
class Table:
    """An encoded table, which is binned once for all the runs on it."""

    values: Floats
    #: See `Column.sizes`.
    levels: list[tuple[int, int] | None]
    #: The fields of `Binning` in src/settings.rs.
    binning: tuple[int, bool, bool]
    #: As JSON.
    clock: str
    n_jobs: int | None
    #: Another table of these columns, whose bins and scales this one takes.
    reference: "Table | None" = None

    @cached_property
    def binned(self) -> Binned:
        values, runtime = np.require(self.values, requirements=["ALIGNED"]), Runtime(self.n_jobs)
        if self.reference:
            return self.reference.binned.with_rows(values, runtime)
        return Binned(values, self.levels, self.binning, self.clock, runtime)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "binned"}


@dataclass(frozen=True)
class Task:
    """Everything that a chain depends on, apart from its number."""

    table: Table
    target: Target
    #: The rows to fit, or None for all of them.
    rows: NDArray[np.uintp] | None
    #: As JSON.
    settings: str
    seed: int
    #: That of the table's reference, which then sets the link.
    reference: Target | None = None

    def on(self, values: Floats, target: Target) -> "Task":
        """The same model of other rows, whose draws can be pooled with this one's."""
        table = replace(self.table, values=values, reference=self.table)
        return replace(self, table=table, target=target, rows=None, reference=self.target)

    @property
    def binned(self) -> Binned:
        return self.table.binned

    @property
    def n_sweeps(self) -> int:
        settings = json.loads(self.settings)
        return int(settings["n_burn"] + settings["n_draws"] * settings["thin"])

    def budget_for_draws(self, n_chains: int, n_threads: int) -> int:
        """Raises at once if even the least that the fit needs is not there."""
        settings, (n_rows, n_columns) = json.loads(self.settings), self.table.values.shape
        has_classes = settings["family"] in ("probit", "logit")
        n_classes = int(np.max(self.target.values)) + 1 if has_classes else 0  # type: ignore[arg-type]
        forests = settings["forests"] * (n_classes if n_classes > 2 else 1)
        n_trees, n_terms = sum(forest["n_trees"] for forest in forests), _n_terms(forests[0])

        columns = n_rows * (20 + n_columns * (9 if "soft" in forests[0]["splits"] else 5))
        per_thread = n_rows * (n_trees + 12 * len(forests) + 32) + (n_trees + 10) * 32 * n_terms**2
        if settings["regrowing"]:
            # Each tree keeps its value at every row.
            per_thread += n_rows * (3 * n_trees + 24 * len(forests))
        if self.rows is not None:
            per_thread += columns * len(self.rows) // n_rows
        working = columns + min(n_chains, n_threads) * per_thread + n_chains * n_trees * 1000
        draws = math.prod([n_chains, settings["n_draws"], 100 + 8 * n_trees * n_terms])
        # The trace is spread over every draw of each window whenever it is read.
        draws += 100 * n_chains * settings["n_draws"] * (settings["window"] - 1)
        memory.require(
            working + _COPIES_OF_DRAWS * draws,
            f"a fit of {n_chains} chains with n_draws={settings['n_draws'] * settings['window']:,} "
            f"to {n_rows:,} rows",
            "lower n_draws (thin keeps a long run small), n_chains, n_trees or the size of X",
        )
        return int(max(0, memory.available_bytes() - working) // _COPIES_OF_DRAWS)


def _n_terms(forest: dict[str, Any]) -> int:
    regressors = forest["regressors"]
    return 1 + (len(regressors["listed"]) if isinstance(regressors, dict) else 0)
