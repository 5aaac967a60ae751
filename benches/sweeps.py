"""Runs and times the samplers: ours, bartz and stochtree."""

import os
import time
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
from common import Floats, timed
from motrbart import _runtime

#: Each measurement gives this many consecutive windows, of which callers take the median.
WINDOWS = 3


def pin_to_one_core() -> None:
    """Call before JAX starts its threads. Only Linux has this."""
    os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def ours(model: Any, X: Floats, y: Any, seconds: float = 1.2) -> list[float]:
    """Follows a fit through the progress reports of its sampler, and stops it after `seconds`."""
    marks: list[tuple[float, int]] = []

    def report(_: object, done: int) -> None:
        now = time.perf_counter()
        if done > model.n_burn and (not marks or now - marks[-1][0] > 0.95 * seconds / WINDOWS):
            marks.append((now, done))
        if len(marks) > WINDOWS:
            raise TimeoutError

    model.set_params(n_chains=1, n_jobs=1, n_draws=100_000, thin=1)
    with mock.patch.object(_runtime.Runtime, "report", report):
        try:
            model.fit(X, y)
        except TimeoutError:
            elapsed, sweeps = np.diff(marks, axis=0).T
            return list(elapsed / sweeps)
    raise RuntimeError("the fit ended before the last window")


def timed_jax(work: Callable[[], Any]) -> tuple[Any, float]:
    """Like `timed`, leaving out the time that JAX spends tracing and compiling."""
    import jax

    spans: list[tuple[float, float]] = []

    def listen(event: str, start: float, end: float, **_: object) -> None:
        if event.startswith("/jax/core/compile"):
            spans.append((start, end))

    jax.monitoring.register_event_time_span_listener(listen)
    result, seconds = timed(lambda: jax.block_until_ready(work()))
    jax.monitoring.unregister_event_time_span_listener(listen)
    reached = 0.0
    for start, end in sorted(spans):
        # Spans nest, and must count once.
        seconds -= max(0.0, end - max(start, reached))
        reached = max(reached, end)
    return result, seconds


def fit_bartz(
    X: Floats, y: Floats, n_burn: int, n_draws: int, seed: int = 0, n_chains: int | None = None
) -> Any:
    import bartz
    import jax

    options = {"n_burn": n_burn, "n_save": n_draws, "num_chains": n_chains, "printevery": None}
    return jax.block_until_ready(bartz.Bart(X.T.astype("f4"), y.astype("f4"), seed=seed, **options))


def fit_stochtree(X: Floats, y: Floats, n_burn: int, n_draws: int, seed: int = 0) -> Any:
    import stochtree

    model = stochtree.BARTModel()
    options = {"random_seed": seed, "num_threads": 1}
    model.sample(X, y, num_gfr=0, num_burnin=n_burn, num_mcmc=n_draws, general_params=options)
    return model


class Bartz:
    """A burnt-in bartz chain that can be timed again and again without compiling."""

    def __init__(self, X: Floats, y: Floats, n_burn: int, window: int) -> None:
        self._window, self._calls = window, 0
        self._state = fit_bartz(X, y, 0, window)._mcmc_state
        for _ in range(max(1, n_burn // window - 1)):
            self.seconds_per_sweep()

    def seconds_per_sweep(self) -> float:
        import jax
        from bartz.mcmcloop import run_mcmc

        self._calls += 1
        key, started = jax.random.key(self._calls), time.perf_counter()
        self._state = jax.block_until_ready(run_mcmc(key, self._state, self._window))[0]
        return (time.perf_counter() - started) / self._window


def stochtree(X: Floats, y: Floats, n_burn: int, window: int) -> list[float]:
    """Stamps the clock at each of its forest updates, which its Python loop makes once a sweep."""
    from stochtree import ForestSampler

    marks, sweep = [], ForestSampler.sample_one_iteration

    def stamped(*arguments: Any, **options: Any) -> Any:
        marks.append(time.perf_counter())
        return sweep(*arguments, **options)

    with mock.patch.object(ForestSampler, "sample_one_iteration", stamped):
        fit_stochtree(X, y, n_burn, WINDOWS * window + 1)
    assert len(marks) == n_burn + WINDOWS * window + 1
    return list(np.diff(marks[n_burn::window]) / window)
