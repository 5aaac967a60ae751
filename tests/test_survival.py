import numpy as np
import polars as pl
import pytest
from motrbart import MotrBartSurvival
from scipy.integrate import trapezoid
from support import QUICK

rng = np.random.default_rng(0)
X = rng.uniform(-1, 1, (2000, 3))
scale = np.exp(0.5 * X[:, 0] + 0.5 * (X[:, 1] > 0))
# A Weibull, which no log-normal matches.
time, end = scale * rng.weibull(2.5, 2000), rng.uniform(0.2, 3, 2000)
y = pl.DataFrame({"time": np.minimum(time, end), "event": time <= end})
TIMES = np.array([0.3, 0.7, 1.2, 2.0])
TRUTH = np.exp(-((TIMES / scale[:300, None]) ** 2.5))


def survival(**parameters):
    return MotrBartSurvival(**{**QUICK, "n_burn": 400, "n_draws": 300, **parameters})


@pytest.fixture(scope="module")
def model():
    return survival().fit(X, y)


def test_recovers_curves_that_are_not_log_normal(model):
    assert model.power_ > 0
    assert np.abs(model.predict_survival(X[:300], TIMES) - TRUTH).mean() < 0.025
    np.testing.assert_allclose(
        np.diag(model.predict_survival(X[:9], model.predict(X[:9]))), 0.5, atol=1e-6
    )
    low, high = np.moveaxis(model.predict_survival_interval(X[:300], TIMES[1:3], 0.95), -1, 0)
    assert np.mean((low < TRUTH[:, 1:3]) & (TRUTH[:, 1:3] < high)) > 0.8


def test_times_known_only_to_an_interval():
    lower = np.floor(np.minimum(time, 2) * 2) / 2
    visits = pl.DataFrame({"lower": lower, "upper": np.where(time > 2, np.nan, lower + 0.5)})
    assert np.abs(survival().fit(X, visits).predict_survival(X[:300], TIMES) - TRUTH).mean() < 0.03


def test_the_restricted_mean_is_the_area_under_the_curve(model):
    grid = np.linspace(0, 1.5, 600)
    mean, curves = model.restricted_mean(X[:5], 1.5), model.predict_survival(X[:5], grid)
    np.testing.assert_allclose(mean, trapezoid(curves, grid), rtol=1e-3)
    assert (curves[:, 0] == 1).all()
    low, high = model.restricted_mean_interval(X[:5], 1.5).T
    assert ((low < mean) & (mean < high)).all()


def test_the_score_is_harrells_concordance(model):
    rows = y[:200].with_columns(pl.col("time").round(1) + 0.1)
    t, event, median = rows["time"].to_numpy(), rows["event"].to_numpy(), model.predict(X[:200])
    is_first = event[:, None] & ((t[:, None] < t) | ((t[:, None] == t) & ~event))
    assert model.score(X[:200], rows) == pytest.approx((median[:, None] < median)[is_first].mean())


def test_every_form_of_y_gives_the_same_bits():
    few = y[:100]
    records = np.array(few.select("event", "time").rows(), [("died", bool), ("days", float)])
    fits = [
        survival(n_burn=20, n_draws=5).fit(X[:100], form).sigma_
        for form in [few, few.to_pandas(), few.to_arrow(), records]
    ]
    np.testing.assert_array_equal(fits[1:], fits[:-1])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"time": [1, 0, 2], "event": [1, 1, 0]}, "not positive.*half the smallest unit.*row 1"),
        ({"time": [1, 3, 2], "event": [0, 0, 0]}, "no event"),
        ({"time": [1, 3, 2], "event": [1, 2, 0]}, "event.*row 1"),
        ({"days": [1, 3, 2]}, "'time' and 'event'"),
        ({"lower": [1, 3, 2], "upper": [2, 2, 2]}, "before lower, first in row 1"),
    ],
)
def test_bad_times_are_named(table, message):
    with pytest.raises(ValueError, match=message):
        survival().fit(X[:3], pl.DataFrame(table))
