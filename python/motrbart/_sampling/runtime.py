"""Threads and the progress bar for one call into the core."""

import functools
import sys
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Self, TypeVar

import joblib

from .._rules import JOBS, PROGRESS
from .host import default_threads, inside_worker

_AUTO_DELAY_SECONDS = 1.0
_Item = TypeVar("_Item")
_Result = TypeVar("_Result")


def _is_watched() -> bool:
    is_terminal = getattr(sys.stderr, "isatty", lambda: False)()
    return (is_terminal or "ipykernel" in sys.modules) and not inside_worker()


@functools.cache
def _bar_class() -> Any:
    from tqdm.auto import tqdm

    # tqdm's own lock fixes the host's multiprocessing start method, and its monitor thread
    # outlives the bar.
    return type("Bar", (tqdm,), {"monitor_interval": 0, "_lock": threading.RLock()})


class Runtime:
    """The core calls `threads` and `report`, and only for work long enough to need them."""

    def __init__(
        self, n_jobs: int | None, progress: bool | str = False, total: int = 0, unit: str = ""
    ) -> None:
        JOBS.check("n_jobs", n_jobs)
        PROGRESS.check("progress", progress)
        self.n_jobs, self._progress, self._total, self._unit = n_jobs, progress, total, unit
        self._started = time.monotonic()
        self._bar: Any = None
        #: Units finished by earlier calls into the core.
        self.finished = 0

    def threads(self) -> int:
        if self.n_jobs is None:
            return default_threads()
        n_jobs, cores = int(self.n_jobs), int(joblib.cpu_count())
        return min(n_jobs, cores) if n_jobs > 0 else max(1, cores + 1 + n_jobs)

    def map(self, work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
        """In order. It suits brief work that is mostly in NumPy or the core, and does not warn."""
        n_threads = min(self.threads(), len(items))
        if n_threads <= 1:
            return list(map(work, items))
        with ThreadPoolExecutor(n_threads) as pool:
            return list(pool.map(work, items))

    def report(self, done: int) -> None:
        done = min(self.finished + done, self._total)
        if self._bar is None and self._wants_bar():
            self._bar = _bar_class()(
                total=self._total, initial=done, unit=self._unit, desc="motrbart"
            )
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
