"""How many cores are ours, given what the host process is already running in parallel."""

import inspect
import multiprocessing
import os
import sys
import threading

import joblib
from joblib.parallel import get_active_backend

#: The modules whose frames lie under a task of Dask's threaded and distributed schedulers.
_DASK_RUNNERS = ("dask.local", "distributed.worker")


def _inside_dask() -> bool:
    frame = inspect.currentframe() if "dask" in sys.modules else None
    while frame is not None and frame.f_globals.get("__name__") not in _DASK_RUNNERS:
        frame = frame.f_back
    return frame is not None


def inside_worker() -> bool:
    """Whether joblib or Dask is already running this code in parallel."""
    return bool(get_active_backend()[0].nesting_level) or _inside_dask()


def _is_workers_own_process() -> bool:
    is_main_thread = threading.current_thread() is threading.main_thread()
    return is_main_thread and multiprocessing.parent_process() is not None


def configured_jobs() -> int | None:
    """What `joblib.parallel_config` sets. Asked under a preference for threads, joblib says one."""
    jobs: int | None = get_active_backend(prefer=None, require=None)[1]
    return jobs


def default_threads() -> int:
    """What `n_jobs=None` means here."""
    cores: int = joblib.cpu_count()
    share = os.environ.get("OMP_NUM_THREADS", "").partition(",")[0].strip()
    limits = [int(share)] if share.isdecimal() and int(share) else []
    if inside_worker():
        # joblib tells a worker process its share through the variable. Threads have no share.
        return min(cores, *limits) if limits and _is_workers_own_process() else 1
    if (configured := configured_jobs()) is not None:
        limits.append(configured if configured > 0 else cores + 1 + configured)
    return max(1, min([cores, *limits]))
