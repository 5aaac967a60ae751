import pytest
from support import KINDS, estimator, mixed


@pytest.fixture(scope="session", params=KINDS, ids="-".join)
def fitted(request):
    """A model of each kind with its mixed table. Tests must not change it."""
    task, splits = request.param
    X, y = mixed(task)
    return estimator(task, splits=splits, n_draws=40).fit(X, y), X, y
