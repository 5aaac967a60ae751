"""Chains on other processes: joblib's own, and a Dask cluster on loopback."""

import os
import threading
import time

import dask.dataframe as dd
import joblib
import numpy as np
import pytest
from families import FAMILIES, case, fitted_case
from motrbart import _core
from support import QUICK, assert_same_draws, estimator, friedman, mixed, regressor


def forbid_local_chains(monkeypatch):
    """Pilot runs, which have seeds of their own, do stay in this process."""
    fit = _core.fit

    def only_short_runs(runs, *rest):
        seeds = [task.seed for task, *_ in runs]
        assert QUICK["random_state"] not in seeds, "a chain ran in this process"
        return fit(runs, *rest)

    monkeypatch.setattr(_core, "fit", only_short_runs)


@pytest.mark.parametrize(
    ("backend", "task"), [("dask", "regression"), ("dask", "multiclass"), ("loky", "binary")]
)
def test_workers_give_the_bits_of_a_local_fit(backend, task, client, monkeypatch):
    X, y = mixed(task)
    local = estimator(task, n_chains=3).fit(X, y)
    forbid_local_chains(monkeypatch)
    with joblib.parallel_config(backend=backend):
        remote = estimator(task, n_chains=3, n_draws=40, warm_start=True).fit(X, y)
        remote.set_params(n_draws=100).fit(X, y)
    assert_same_draws(remote, local, X)
    assert remote.summary().equals(local.summary())


@pytest.mark.parametrize("name", FAMILIES)
def test_every_family_runs_on_workers(name, client, monkeypatch):
    expected = fitted_case(name).model.trace_
    forbid_local_chains(monkeypatch)
    with joblib.parallel_config(backend="dask"):
        assert case(name).fit().trace_.equals(expected)


def test_the_default_backend_and_threads_stay_local(monkeypatch):
    monkeypatch.setattr(joblib, "Parallel", lambda **_: pytest.fail("chains were sent away"))
    for config in [{"n_jobs": 2}, {"backend": "threading"}]:
        with joblib.parallel_config(**config):
            assert regressor().fit(*mixed()).sigma_.shape == (2, 100)


def test_batch_prediction_over_partitions(client):
    X, y = mixed()
    X = X.with_columns(is_old=X["age"] > 20)
    model, frame = regressor().fit(X, y), X.to_pandas(date_as_object=True)
    assert frame.dtypes["sold"] == frame.dtypes["is_old"] == np.dtype(object)
    partitions = dd.from_pandas(frame, npartitions=3)
    found = partitions.map_partitions(model.predict, meta=np.empty(0)).compute()
    np.testing.assert_array_equal(found, model.predict(X))


def die_during_the_next_chain(marker):
    """Runs on a worker."""
    fit = _core.fit

    def doomed(*arguments):
        def die():
            time.sleep(0.1)
            marker.touch()
            os._exit(1)

        threading.Thread(target=die).start()
        fit(*arguments)
        time.sleep(60)

    _core.fit = doomed


def test_a_worker_that_dies_mid_fit_changes_nothing(client, tmp_path):
    X, y = friedman(2000)
    settings = {"n_chains": 4, "n_burn": 3000}
    victim = next(iter(client.nthreads()))
    client.run(die_during_the_next_chain, tmp_path / "died", workers=[victim])
    with joblib.parallel_config(backend="dask"):
        remote = regressor(**settings).fit(X, y)
    assert (tmp_path / "died").exists()
    assert_same_draws(remote, regressor(**settings).fit(X, y), X[:50])
