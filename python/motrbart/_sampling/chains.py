"""Runs the chains on this machine's threads, or on the workers of a joblib backend."""

from itertools import islice
from typing import NamedTuple

import joblib
from joblib.parallel import get_active_backend

from .. import _core
from .._core import Posterior
from .host import configured_jobs, inside_worker
from .runtime import Runtime
from .task import Task


class Run(NamedTuple):
    task: Task
    n_chains: int = 1
    #: A shorter run of the same chains, which this one continues.
    previous: Posterior | None = None


def run_locally(runs: list[Run], runtime: Runtime) -> list[Posterior]:
    """The runs share this process's threads."""
    n_chains = sum(run.n_chains for run in runs)
    room = runs[0].task.budget_for_draws(n_chains, runtime.threads())
    plans = [(run.task, range(run.n_chains), run.previous) for run in runs]
    return _core.fit(plans, room // n_chains, runtime)


def run_chains(runs: list[Run], runtime: Runtime) -> list[Posterior]:
    n_workers = runtime.n_jobs or configured_jobs()
    if n_workers == 1 or not _user_chose_processes():
        return run_locally(runs, runtime)

    runs[0].task.budget_for_draws(sum(run.n_chains for run in runs), 0)
    # joblib's own default is one worker, which nobody who names a backend wants.
    payloads = joblib.Parallel(n_jobs=-1 if n_workers is None else n_workers)(
        joblib.delayed(run_on_worker)(task, chain, previous and previous.chain(chain).encode(""))
        for task, n_chains, previous in runs
        for chain in range(n_chains)
    )
    chains = (Posterior.decode(payload)[0] for payload in payloads)
    return [Posterior.join(list(islice(chains, run.n_chains))) for run in runs]


def _user_chose_processes() -> bool:
    # Only a backend named in `parallel_config` overrides this preference.
    backend = get_active_backend(prefer="threads")[0]
    return not getattr(backend, "uses_threads", False) and not inside_worker()


def run_on_worker(task: Task, chain: int = 0, start: bytes | None = None) -> bytes:
    """One chain on one thread, encoded."""
    plan = task, [chain], None if start is None else Posterior.decode(start)[0]
    return _core.fit([plan], task.budget_for_draws(1, 1), Runtime(1))[0].encode("")
