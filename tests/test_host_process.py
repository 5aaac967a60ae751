"""Signals, forks, threads and memory."""

import sys
from concurrent.futures import ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from motrbart._sampling import Runtime, runtime
from sklearn.model_selection import GridSearchCV
from support import friedman, outputs, regressor, run_python

linux_only = pytest.mark.skipif(sys.platform != "linux", reason="uses fork, /proc or rlimits")
X, y = friedman(200)


@linux_only
def test_ctrl_c_stops_work_promptly_and_leaves_no_half_fitted_model():
    code = """
        import os, signal, threading, time
        import numpy as np
        from support import *
        from motrbart import inspection

        def interrupt(work):
            sent = []
            def send():
                sent.append(time.monotonic())
                os.kill(os.getpid(), signal.SIGINT)
            threading.Timer(0.7, send).start()
            try:
                work()
            except KeyboardInterrupt:
                print(time.monotonic() - sent[0])

        signal.signal(signal.SIGINT, signal.default_int_handler)
        X, y = friedman(400_000)
        fresh = regressor(n_burn=10**7)
        interrupt(lambda: fresh.fit(X, y))
        assert not hasattr(fresh, "n_features_in_")

        model = regressor(n_draws=2000, window=1).fit(X[:200], y[:200])
        before = model.predict(X[:5])
        interrupt(lambda: model.set_params(n_burn=10**8).fit(X[:200], y[:200]))
        assert np.array_equal(model.predict(X[:5]), before)
        interrupt(lambda: model.predict_interval(X))
        interrupt(lambda: inspection.contributions(model, X[:50_000]))
    """
    delays = list(map(float, run_python(code).split()))
    assert len(delays) == 4
    assert max(delays) < 0.5


@linux_only
def test_a_forked_child_can_fit_and_predict():
    code = """
        import multiprocessing
        import polars as pl
        from support import *

        X, y = mixed(n_rows=3000)
        numbers = X.select("size", "age")
        cases = [(numbers.to_numpy(), y), (numbers, pl.Series(y)), (X, y), (X.to_pandas(), y)]
        def work():
            models = [regressor(n_jobs=2).fit(X, y, np.arange(3000) % 3) for X, y in cases]
            frames = [(model.summary().rows(), model.trace_.rows()) for model in models]
            return frames, [m.predict_interval(X).tobytes() for m, (X, _) in zip(models, cases)]
        expected = work()
        with multiprocessing.get_context("fork").Pool(1) as pool:
            print(pool.apply_async(work).get(timeout=40) == expected)
    """
    assert run_python(code).strip() == "True"


def test_threads_can_share_a_model(fitted):
    model, table, _ = fitted
    with ThreadPoolExecutor(4) as pool:
        results = list(pool.map(lambda _: outputs(model, table), range(16)))
    for result in results:
        np.testing.assert_array_equal(result, outputs(model, table))


@pytest.mark.parametrize("backend", [{}, {"backend": "threading"}, {"backend": "loky"}])
def test_a_parallel_search_shares_the_cores(backend, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)

    def threads_used(model, *_):
        return model._predictor.runtime(0).threads()

    search = GridSearchCV(
        regressor(), {"n_trees": [2, 3]}, scoring=threads_used, n_jobs=2, cv=2, refit=False
    )
    with joblib.parallel_config(**backend):
        search.fit(X, y)
    assert 2 * search.cv_results_["mean_test_score"].max() <= max(2, joblib.cpu_count())
    assert threads_used(regressor().fit(X, y)) == joblib.cpu_count()


@linux_only
def test_repeated_fits_do_not_grow_memory():
    code = """
        from support import *

        X, y = friedman(200)
        def resident_after(n_fits):
            for _ in range(n_fits):
                regressor(n_burn=10, n_draws=300, n_jobs=1).fit(X, y).predict(X[:50])
            return int(open("/proc/self/statm").read().split()[1]) * 4096
        before = resident_after(20)
        print(resident_after(60) - before)
    """
    # Each model holds about 1 MB.
    assert int(run_python(code)) < 10e6


@linux_only
def test_requests_beyond_a_memory_cap_raise():
    code = """
        import resource
        import numpy as np
        from support import *

        X, y = friedman(200)
        model = regressor(n_draws=2000).fit(X, y)
        in_use = int(open("/proc/self/statm").read().split()[0]) * 4096
        resource.setrlimit(resource.RLIMIT_AS, (in_use + 10**9, in_use + 10**9))
        for request in [
            lambda: regressor(n_draws=10**10).fit(X, y),
            lambda: regressor(n_draws=3 * 10**6).fit(X, y),
            lambda: regressor(n_trees=100_000, n_draws=1).fit(*friedman(20_000)),
            lambda: regressor().fit(np.broadcast_to(X[0], (3 * 10**7, 6)), np.zeros(3 * 10**7)),
            lambda: model.predict_draws(np.broadcast_to(X[0], (10**7, 6))),
            lambda: model.predict_draws(np.broadcast_to(X[0], (10**5, 6))),
        ]:
            try:
                request()
            except MemoryError as error:
                print(error)
        assert np.isfinite(regressor().fit(X, y).predict(X)).all()
    """
    messages = run_python(code).splitlines()
    assert len(messages) == 6
    assert all("GB of memory is available" in message for message in messages)
    assert "n_draws=10,000,000,000" in messages[0]


@pytest.mark.parametrize(
    ("progress", "is_terminal", "delay", "is_shown"),
    [
        (True, False, 1e9, True),
        (False, True, -1, False),
        ("auto", True, -1, True),
        ("auto", True, 1e9, False),
        ("auto", False, -1, False),
    ],
)
def test_progress_bar(progress, is_terminal, delay, is_shown, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal, raising=False)
    monkeypatch.setattr(runtime, "_AUTO_DELAY_SECONDS", delay)
    regressor(progress=progress).fit(X, y)
    assert ("500/500" in capsys.readouterr().err) == is_shown


def test_a_long_prediction_shows_progress(capsys):
    model = regressor(n_draws=500).fit(X, y).set_params(progress=True)
    model.predict_interval(np.tile(X, (100, 1)))
    assert "20000/20000" in capsys.readouterr().err


def test_a_preference_for_threads_keeps_every_core(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with joblib.parallel_config(prefer="threads"):
        assert Runtime(None).threads() == joblib.cpu_count()
    with joblib.parallel_config(prefer="threads", n_jobs=1):
        assert Runtime(None).threads() == 1
