"""Running chains: threads, workers and progress."""

from .chains import run_chains
from .runtime import Runtime
from .task import Task, fingerprint

__all__ = ["Runtime", "Task", "fingerprint", "run_chains"]
