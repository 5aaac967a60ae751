"""Other libraries, and the host's own state."""

import datetime as dt

import dask
import joblib
import numpy as np
import polars as pl
import pytest
import shap
import skops.io
from families import fitted_case
from motrbart import _memory as memory
from motrbart import inspection
from sklearn.inspection import permutation_importance
from support import assert_same_draws, friedman, regressor, run_python

X, y = friedman(200)


def test_shap_agrees_with_our_contributions():
    frame = pl.DataFrame(X).to_pandas()
    model = regressor().fit(frame, y)
    found = shap.KernelExplainer(model.predict, frame[:20]).shap_values(
        frame[20:23], silent=True, l1_reg=False
    )
    ours = inspection.contributions(model, frame[20:23], background=frame[:20])
    np.testing.assert_allclose(found.ravel(), ours["contribution"], atol=1e-6)
    assert model.feature_names_in_.tolist() == frame.columns.tolist()


@pytest.mark.parametrize("name", ["hurdle", "weighted_multiclass", "causal"])
def test_skops_round_trip(name):
    model, table, _, given = fitted_case(name)
    payload = skops.io.dumps(model)
    copy = skops.io.loads(payload, trusted=skops.io.get_untrusted_types(data=payload))
    np.testing.assert_array_equal(
        copy.predict_draws(table, **given), model.predict_draws(table, **given)
    )


@pytest.mark.filterwarnings("ignore:X does not have valid feature names")
def test_permutation_importance_on_a_polars_frame_with_dates():
    days = [dt.date(2020, 1, 1) + dt.timedelta(int(1000 * x)) for x in X[:, 0]]
    table = pl.DataFrame({"day": days, "noise": X[:, 1]})
    model = regressor().fit(table, X[:, 0])
    day, noise = permutation_importance(model, table, X[:, 0], random_state=0).importances_mean
    assert abs(noise) < 0.01 < 1.5 < day < 2.5


def test_numpys_global_seed_repeats_a_fit():
    def fit():
        np.random.seed(0)  # noqa: NPY002
        return regressor(random_state=None).fit(X, y)

    assert_same_draws(fit(), fit(), X)


def test_one_job_starts_no_worker(monkeypatch):
    monkeypatch.setattr(joblib, "Parallel", lambda **_: pytest.fail("chains were sent away"))
    with joblib.parallel_config(backend="loky"):
        assert regressor(n_jobs=1).fit(X, y).sigma_.shape == (2, 100)


def test_the_default_threads_respect_the_hosts_limits(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    threads = regressor(n_burn=1).fit(X, y)._predictor.runtime(0).threads
    with joblib.parallel_config(n_jobs=1):
        assert threads() == 1
    assert joblib.Parallel(2, backend="threading")(joblib.delayed(threads)() for _ in "ab") == [
        1,
        1,
    ]
    assert dask.delayed(threads)().compute(scheduler="threads") == 1
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    assert threads() == 1


@pytest.mark.parametrize(
    ("membership", "folder", "limit", "stat"),
    [
        ("0::/pod/job", "pod", "memory.max", "anon 100\nfile 900\nshmem 300\n"),
        (
            "4:memory:/pod/job",
            "memory/pod",
            "memory.limit_in_bytes",
            "total_rss 100\ntotal_shmem 300\n",
        ),
    ],
)
def test_the_memory_check_sees_a_parent_cgroup_and_shared_memory(
    membership, folder, limit, stat, tmp_path, monkeypatch
):
    for path, text in [("", "1000"), ("job", "max")]:
        (tmp_path / folder / path).mkdir(parents=True)
        (tmp_path / folder / path / limit).write_text(text)
        (tmp_path / folder / path / "memory.stat").write_text(stat)
    (tmp_path / "membership").write_text(membership)
    monkeypatch.setattr(memory, "_CGROUP", tmp_path)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    assert list(memory._room_in_cgroups()) == [600]


def test_a_module_named_distributed_and_a_later_start_method(tmp_path):
    (tmp_path / "distributed.py").write_text("")
    code = """
        sys.path.insert(0, sys.argv[1])
        import distributed, multiprocessing, threading
        from support import *
        regressor(progress=True).fit(*mixed())
        multiprocessing.set_start_method("spawn")
        print(threading.active_count())
    """
    assert run_python(code, tmp_path).strip() == "1"
