"""Threads and the progress bar for one call into the core."""

import os
import sys
import time
from typing import Any, Self

import joblib
from joblib.parallel import get_active_backend

from ._parameters import RULES

_AUTO_DELAY_SECONDS = 1.0


def inside_worker() -> bool:
    """Whether joblib or Dask is already running this code in parallel."""
    if get_active_backend()[0].nesting_level:
        return True
    if "distributed" in sys.modules:
        try:
            sys.modules["distributed"].get_worker()
        except ValueError:
            return False
        return True
    return False


def _default_threads() -> int:
    cores: int = joblib.cpu_count()
    # joblib tells a worker process its share of the cores through this variable.
    share = os.environ.get("OMP_NUM_THREADS", "")
    if not inside_worker():
        return cores
    return max(1, min(cores, int(share))) if share.isdecimal() else 1


def _is_watched() -> bool:
    is_terminal = getattr(sys.stderr, "isatty", lambda: False)()
    return (is_terminal or "ipykernel" in sys.modules) and not inside_worker()


class Runtime:
    """The core calls `threads` and `report`, and only for work long enough to need them."""

    def __init__(
        self, n_jobs: int | None, progress: bool | str = False, total: int = 0, unit: str = ""
    ) -> None:
        RULES["n_jobs"].check("n_jobs", n_jobs)
        RULES["progress"].check("progress", progress)
        self._n_jobs, self._progress, self._total, self._unit = n_jobs, progress, total, unit
        self._started = time.monotonic()
        self._bar: Any = None
        #: Units finished by earlier calls into the core.
        self.finished = 0

    def threads(self) -> int:
        if self._n_jobs is None:
            return _default_threads()
        n_jobs, cores = int(self._n_jobs), int(joblib.cpu_count())
        return min(n_jobs, cores) if n_jobs > 0 else max(1, cores + 1 + n_jobs)

    def report(self, done: int) -> None:
        done = min(self.finished + done, self._total)
        if self._bar is None and self._wants_bar():
            from tqdm.auto import tqdm

            self._bar = tqdm(total=self._total, initial=done, unit=self._unit, desc="motrbart")
        if self._bar is not None:
            self._bar.update(done - self._bar.n)

    def _wants_bar(self) -> bool:
        if self._progress == "auto":
            return time.monotonic() - self._started > _AUTO_DELAY_SECONDS and _is_watched()
        return bool(self._progress)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        if self._bar is not None:
            if error_type is None:
                self.report(self._total)
            self._bar.close()
