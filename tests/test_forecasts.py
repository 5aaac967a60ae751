"""With `time`, a fit is judged on the latest rows."""

import datetime as dt

import numpy as np
import polars as pl
import pytest
from families import case
from motrbart import MotrBartRegressor
from support import assert_same_draws, regressor


def series(n_rows, seed):
    """Its level jumps anew every 25 rows."""
    rng = np.random.default_rng(seed)
    X = pl.DataFrame(
        {
            "day": [dt.date(2020, 1, 1) + dt.timedelta(day) for day in range(n_rows)],
            "x": rng.normal(size=n_rows),
        }
    )
    return X, (
        X["x"] + rng.normal(size=n_rows // 25).repeat(25) + rng.normal(0, 0.3, n_rows)
    ).to_numpy()


@pytest.mark.parametrize("sampler", ["exact", "regrow"])
def test_intervals_cover_later_rows_only_if_the_fit_knows_of_time(sampler):
    found = {"day": [], None: []}
    for seed in range(3):
        X, y = series(2000, seed)
        order = np.random.default_rng(0).permutation(1000)
        for time, shares in found.items():
            model = MotrBartRegressor(time=time, sampler=sampler, random_state=0)
            lower, upper = model.fit(X[order], y[order]).predict_interval(X[1000:]).T
            shares.append(np.mean((lower <= y[1000:]) & (y[1000:] <= upper)))
    assert np.mean(found[None]) < 0.75 < np.mean(found["day"]) < 0.99


@pytest.mark.parametrize(
    "name", ["binary", "multiclass", "counts", "ordinal", "survival", "hurdle"]
)
@pytest.mark.filterwarnings("ignore:the fitted distribution")
def test_every_family_takes_a_time(name):
    assert 170 < case(name, time="sold").fit().validation_["rows"][0] <= 180


def test_a_resumed_forecast_keeps_its_calibration():
    X, y = series(300, 0)
    model = regressor(time="day", n_draws=20, warm_start=True).fit(X, y)
    assert_same_draws(
        model.set_params(n_draws=40).fit(X, y), regressor(time="day", n_draws=40).fit(X, y), X[:5]
    )


def test_the_warning_of_far_dates_mentions_time_unless_it_is_set():
    X, y = series(100, 0)
    later = X.with_columns(day=dt.date(2030, 1, 1))
    with pytest.warns(UserWarning, match="fit with time='day'"):
        regressor().fit(X, y).predict(later)
    with pytest.warns(UserWarning, match="in row 0$"):
        regressor(time="day").fit(X, y).predict(later)


@pytest.mark.parametrize(
    ("value", "message"), [("spring", "no dates or numbers"), (1, "the same value")]
)
def test_a_time_that_orders_nothing_is_refused(value, message):
    X, y = series(100, 0)
    with pytest.raises(ValueError, match=message):
        regressor(time="day").fit(X.with_columns(day=pl.lit(value)), y)
