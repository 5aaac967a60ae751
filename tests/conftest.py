import pytest
from distributed import Client, LocalCluster
from support import KINDS, estimator, mixed


@pytest.fixture(scope="session", params=KINDS, ids="-".join)
def fitted(request):
    """A model of each kind with its mixed table. Tests must not change it."""
    task, splits = request.param
    X, y = mixed(task)
    return estimator(task, splits=splits, n_draws=40).fit(X, y), X, y


@pytest.fixture(scope="module")
def client():
    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": "127.0.0.1:0",
    }
    scheduler = {"dashboard_address": "127.0.0.1:0", "dashboard": False}
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, scheduler_kwargs=scheduler, **options
        ) as cluster,
        Client(cluster) as client,
    ):
        yield client
