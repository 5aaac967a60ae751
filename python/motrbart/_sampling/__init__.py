"""Running chains: threads, workers and progress."""

from .chains import Run, run_chains, run_locally, run_on_worker
from .runtime import Runtime
from .task import Table, Task, fingerprint

__all__ = [
    "Run",
    "Runtime",
    "Table",
    "Task",
    "fingerprint",
    "run_chains",
    "run_locally",
    "run_on_worker",
]
