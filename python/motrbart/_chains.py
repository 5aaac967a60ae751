"""Runs the chains on this machine's threads, or on the workers of a joblib backend."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

import joblib
import numpy as np
from joblib.parallel import get_active_backend
from numpy.typing import NDArray

from . import _core, _memory
from ._runtime import Runtime, inside_worker
from ._types import Floats

#: Draws are held as stored, laid out for prediction, and briefly once more while saving.
_COPIES_OF_DRAWS = 4
_FINGERPRINT_CELLS = 2**20


@dataclass(frozen=True)
class Task:
    """Everything that a chain depends on, apart from its number."""

    table: Floats
    #: The number of levels of each categorical column.
    levels: list[int | None]
    #: float64 values, or uint32 class numbers.
    target: NDArray[Any]
    weights: Floats | None
    settings: str
    seed: int

    def fingerprint(self) -> str:
        """Tells whether two fits saw the same data, without keeping any of it."""
        digest = hashlib.sha256()
        for array in (self.table, self.target, self.weights):
            if array is not None:
                step = max(1, _FINGERPRINT_CELLS * len(array) // array.size)
                for start in range(0, len(array), step):
                    # One bit pattern for zero, and one for every NaN.
                    block = np.add(array[start : start + step], 0.0, order="C", dtype="<f8")
                    block[np.isnan(block)] = np.nan
                    digest.update(block.data)
        return digest.hexdigest()

    def budget_for_draws(self, n_chains: int, n_threads: int) -> int:
        """Raises at once if even the least that the fit needs is not there."""
        settings, (n_rows, n_columns) = json.loads(self.settings), self.table.shape
        n_classes = int(self.target.max()) + 1 if self.target.dtype == np.uint32 else 0
        n_forests = n_classes if n_classes > 2 else 1
        n_trees = n_forests * settings["n_trees"]
        regressors = settings["regressors"]
        n_terms = 1 + (len(regressors["listed"]) if isinstance(regressors, dict) else 0)

        columns = n_rows * n_columns * (9 if "soft" in settings["splits"] else 5)
        per_thread = n_rows * (n_trees + 8 * n_forests + 32) + (n_trees + 10) * 32 * n_terms**2
        working = columns + min(n_chains, n_threads) * per_thread + n_chains * n_trees * 1000
        draws = n_chains * settings["n_draws"] * (100 + 8 * n_trees * n_terms)
        _memory.require(
            working + _COPIES_OF_DRAWS * draws,
            f"a fit of {n_chains} chains with n_draws={settings['n_draws']:,} to {n_rows:,} rows",
            "lower n_draws (thin keeps a long run small), n_chains, n_trees or the size of X",
        )
        return max(0, _memory.available_bytes() - working) // _COPIES_OF_DRAWS


def run_chains(
    task: Task, n_chains: int, previous: _core.Posterior | None, runtime: Runtime
) -> _core.Posterior:
    if not _user_chose_processes():
        budget = task.budget_for_draws(n_chains, runtime.threads())
        return _core.fit(task, range(n_chains), previous, budget, runtime)

    task.budget_for_draws(n_chains, 0)
    starts = [previous.chain(chain).encode("") if previous else None for chain in range(n_chains)]
    n_workers = get_active_backend()[1]
    # joblib's own default is one worker, which nobody who names a backend wants.
    parallel = joblib.Parallel(n_jobs=-1 if n_workers is None else n_workers)
    payloads = parallel(joblib.delayed(_run_one)(task, *start) for start in enumerate(starts))
    return _core.Posterior.join([_core.Posterior.decode(payload)[0] for payload in payloads])


def _user_chose_processes() -> bool:
    # Only a backend named in `parallel_config` overrides this preference.
    backend = get_active_backend(prefer="threads")[0]
    return not getattr(backend, "uses_threads", False) and not inside_worker()


def _run_one(task: Task, chain: int, start: bytes | None) -> bytes:
    previous = None if start is None else _core.Posterior.decode(start)[0]
    return _core.fit(task, [chain], previous, task.budget_for_draws(1, 1), Runtime(1)).encode("")
