"""Runs the chains on this machine's threads, or on the workers of a joblib backend."""

import joblib
from joblib.parallel import get_active_backend

from .. import _core
from .host import configured_jobs, inside_worker
from .runtime import Runtime
from .task import Task


def run_chains(
    task: Task, n_chains: int, previous: _core.Posterior | None, runtime: Runtime
) -> _core.Posterior:
    n_workers = runtime.n_jobs or configured_jobs()
    if n_workers == 1 or not _user_chose_processes():
        budget = task.budget_for_draws(n_chains, runtime.threads())
        return _core.fit(task, range(n_chains), previous, budget, runtime)

    task.budget_for_draws(n_chains, 0)
    starts = [previous.chain(chain).encode("") if previous else None for chain in range(n_chains)]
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
