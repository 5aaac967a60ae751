"""With `time`, the model has a drift, and backtests weigh and check it."""

import datetime as dt
from functools import cache
from zoneinfo import ZoneInfo

import motrbart
import numpy as np
import polars as pl
import pytest
from families import case
from motrbart import MotrBartClassifier, MotrBartCountRegressor, MotrBartRegressor, inspection
from scipy.special import expit
from support import assert_same_draws, covered, regressor, rmse

SIZES = np.geomspace(10, 10_000, 12)


def days(numbers):
    return [dt.date(2020, 1, 1) + dt.timedelta(int(day)) for day in numbers]


def shops(seed=0, n_days=168):
    """Shops of unlike sizes, each with its own week and level. They share a level and an offer."""
    rng, shape = np.random.default_rng(seed), (n_days, len(SIZES))
    day, shop = np.indices(shape).reshape(2, -1)
    levels = rng.normal(0, 0.02, (n_days, 1)).cumsum(0) + rng.normal(0, 0.01, shape).cumsum(0)
    weeks, offer = rng.normal(0, 0.2, (7, len(SIZES))), rng.random(len(day)) < 0.2
    logs = levels.ravel() + weeks[day % 7, shop] + 0.3 * offer + rng.normal(0, 0.05, len(day))
    X = pl.DataFrame({"day": days(day), "shop": [f"s{of:02}" for of in shop], "offer": offer * 1.0})
    return X, SIZES[shop] * np.exp(logs)


@cache
def panel(seed=0):
    """The model, and the 28 days that follow its 140."""
    (X, y), n_past = shops(seed), 140 * len(SIZES)
    model = MotrBartRegressor(time="day", groups="shop", random_state=seed)
    return model.fit(X[:n_past], y[:n_past]), X[n_past:], y[n_past:]


def test_shops_of_every_size_are_forecast_and_covered():
    errors, shares = [], []
    for model, X, y in map(panel, range(3)):
        errors.append(abs(model.predict(X) / y - 1).reshape(28, 3, 4).mean(axis=(0, 2)))
        shares.append(covered(model.predict_interval(X), y))
    # Knowing the last level and the weeks exactly would leave an error of 8%.
    assert np.mean(errors, axis=0).max() < 0.12
    assert 0.8 < np.mean(shares) < 0.98


def test_intervals_widen_with_the_horizon():
    model, X, _ = panel()
    lower, upper = model.predict_interval(X.with_columns(offer=0.0)).T
    widths = np.log(upper / lower).reshape(4, -1).mean(axis=1)
    assert (np.diff(widths) > 0).all()
    assert 1.3 < widths[-1] / widths[0] < 2.5


def test_samples_move_together_over_series_and_over_time():
    model, X, _ = panel()
    samples = model.sample(X, 4000, random_state=0)
    bounds = np.quantile(samples, [0.05, 0.95], axis=1).T
    np.testing.assert_allclose(np.median(bounds / model.predict_interval(X), axis=0), 1, rtol=0.01)
    np.testing.assert_allclose(samples.mean(axis=1), model.predict(X), rtol=0.02)
    logs = np.log(samples).reshape(28, len(SIZES), -1)

    def correlation(first, second):
        return np.mean([np.corrcoef(a, b)[0, 1] for a, b in zip(first, second, strict=True)])

    # The true ones are 0.68, 0.82 and 0.07.
    assert 0.45 < correlation(logs[-1, 1:], logs[-1, :-1]) < 0.85
    assert 0.65 < correlation(logs[-1], logs[-2]) < 0.95
    assert correlation(logs[-1], logs[0]) < 0.35


def test_an_average_over_a_later_period_is_less_certain():
    model, X, _ = panel()
    weeks = X.with_columns(week=np.arange(len(X)) // (7 * len(SIZES)))
    found = inspection.average(model, weeks, by="week")
    widths = ((found["upper"] - found["lower"]) / found["mean"]).to_numpy()
    assert widths[-1] > 1.5 * widths[0]


def test_a_row_gets_the_same_answers_in_any_batch():
    model, X, _ = panel()
    rows = [300, 5, 120]
    np.testing.assert_array_equal(model.predict_draws(X[rows]), model.predict_draws(X)[..., rows])
    np.testing.assert_array_equal(model.predict_interval(X[rows]), model.predict_interval(X)[rows])
    assert model.predict(X.row(300, named=True)) == model.predict(X)[300]


def test_a_saved_forecast_answers_alike(tmp_path):
    model, X, _ = panel()
    model.save(tmp_path / "model")
    loaded = motrbart.load(tmp_path / "model")
    assert_same_draws(loaded, model, X[::17])
    assert loaded.validation_.equals(model.validation_)


def test_contributions_add_up_and_give_the_time_its_share():
    (model, X, _), past = panel(), shops()[0][:1680:7]
    for latent in (False, True):
        found = inspection.contributions(model, X[::40], background=past, latent=latent)
        totals = found.group_by("row", maintain_order=True).agg(
            pl.sum("contribution") + pl.first("baseline")
        )
        expected = model.predict_draws(X[::40], latent=latent).mean(axis=(0, 1))
        np.testing.assert_allclose(totals["contribution"], expected, rtol=5e-3, atol=1e-3)
    sizes = found.group_by("feature").agg(pl.col("contribution").abs().mean())
    sizes = dict(sizes.rows())
    assert sizes["shop"] > 1 > sizes["day"] > 0.05


def test_validation_is_by_horizon_beside_the_seasonal_naive_forecast():
    found = panel()[0].validation_
    errors = found.filter(measure="MASE")
    assert errors["horizon"].to_list() == [None, "1", "2 to 4", "5 to 14"]
    assert errors["rows"].to_list() == [504, 36, 108, 360]
    assert (errors["model"] < errors["seasonal_naive"]).all()
    y = shops()[1][:1680].reshape(140, -1)
    naive = [np.tile(y[at - 7 : at], (2, 1)) - y[at : at + 14] for at in (98, 112, 126)]
    assert found.filter(measure="RMSE")["seasonal_naive"].item() == pytest.approx(
        rmse(np.array(naive), 0)
    )
    assert "horizon" not in regressor().fit(*shops(n_days=9)).validation_.columns


def test_a_new_series_is_far_less_certain_than_a_known_one():
    model, X, _ = panel()
    known, new = (
        model.predict_interval(rows[:1])[0] for rows in (X, X.with_columns(shop=pl.lit("new")))
    )
    assert known[1] / known[0] < 1.5
    assert new[1] / new[0] > 100


@pytest.mark.filterwarnings("ignore:the model is")
@pytest.mark.parametrize(("start", "end"), [(420, 470), (570, 700)])
def test_a_slump_is_carried_forward_only_while_it_lasts(start, end):
    day = np.arange(630)
    mean = 100 - 40 * ((start <= day) & (day < end)) + 8 * (day % 7 >= 5)
    X, y = (
        pl.DataFrame({"day": day, "weekday": day % 7}),
        mean + np.random.default_rng(0).normal(0, 3, 630),
    )
    model = MotrBartRegressor(time="day", random_state=0).fit(X[:600], y[:600])
    assert rmse(model.predict(X[600:]), mean[600:]) < 6
    # The backtests missed the slump, which must not widen the next day's interval.
    assert np.diff(model.predict_interval(X[600])).item() < 20


def test_a_fall_goes_on_and_fades():
    time = np.arange(200.0)[:, None]
    y = np.interp(time[:, 0], [0, 160, 200], [100, 200, 170]) + np.random.default_rng(0).normal(
        0, 2, 200
    )
    model = MotrBartRegressor(time=0, random_state=0).fit(time, y)
    changes = np.diff(model.predict([[199], [219], [239], [259]]))
    assert changes[0] < -6
    assert (np.diff(changes) > 0).all()


def test_irregular_times_and_a_gap():
    rng = np.random.default_rng(0)
    time = np.sort(rng.uniform(0, 100, 900))
    level = np.cumsum(rng.normal(size=900) * np.sqrt(np.diff(time, prepend=0)))
    y, is_seen = level + rng.normal(0, 0.5, 900), abs(time - 40) > 8
    order = rng.permutation(np.flatnonzero(is_seen))
    model = MotrBartRegressor(time=0, random_state=0).fit(time[order, None], y[order])
    assert rmse(model.predict(time[is_seen, None]), level[is_seen]) < 0.4
    inside, outside = np.diff(model.predict_interval([[40], [20]], noise=False))[:, 0]
    # The true ones are 6.6 and 1.1.
    assert 4 < inside < 12
    assert outside < 2


@pytest.mark.filterwarnings("ignore:the model is")
def test_a_rate_that_stepped_up_stays_up_behind_each_link():
    rng, time = np.random.default_rng(0), np.arange(2200.0)
    X = np.column_stack([time, rng.normal(size=2200)])
    latent = 0.5 * X[:, 1] - 2.5 + 2 * (time > 1600)
    events = MotrBartClassifier(time=0, random_state=0)
    events.fit(X[:2000], (rng.random(2200) < expit(latent))[:2000])
    assert 0.7 < events.predict_proba(X[2000:])[:, 1].mean() / expit(latent[2000:]).mean() < 1.4
    counts = MotrBartCountRegressor(time=0, random_state=0)
    counts.fit(X[:2000], rng.poisson(np.exp(latent))[:2000])
    assert 0.7 < counts.predict(X[2000:]).mean() / np.exp(latent[2000:]).mean() < 1.4


def test_an_effect_that_changed_lets_the_trees_see_the_time():
    rng, time = np.random.default_rng(0), np.arange(1100.0)
    X = np.column_stack([time, rng.normal(size=1100)])
    mean = X[:, 1] * np.where(time > 500, -1, 1)
    model = MotrBartRegressor(time=0, random_state=0)
    model.fit(X[:1000], (mean + rng.normal(0, 0.3, 1100))[:1000])
    assert rmse(model.predict(X[1000:]), mean[1000:]) < 0.3


def test_a_series_that_died_is_not_forecast_to_soar():
    X, y = shops(n_days=140)
    day, is_dying = np.arange(len(y)) // len(SIZES), (X["shop"] == "s05").to_numpy()
    y = np.where(is_dying, y * np.exp(-2.0 * (day - 30).clip(0)) * (day < 35), y)
    model = MotrBartRegressor(time="day", groups="shop", random_state=0).fit(X, y)
    later = X.filter(is_dying).with_columns(pl.col("day") + dt.timedelta(140))
    assert model.predict(later[:28]).mean() < 0.5 * SIZES[5]


def test_a_season_keeps_to_the_local_clock():
    start, zone = dt.datetime(2021, 2, 14, tzinfo=dt.UTC), ZoneInfo("America/New_York")
    at = [(start + dt.timedelta(hours=hour)).astimezone(zone) for hour in range(24 * 32)]
    peaks = np.array([[of.hour == peak for peak in (8, 13, 18)] for of in at])
    times = pl.Series(at).dt.convert_time_zone(zone.key).gather(np.arange(len(at)).repeat(3))
    X = pl.DataFrame({"at": times, "gate": list("abc") * len(at)})
    y, n_past = 10 * peaks.ravel() + np.random.default_rng(0).normal(size=len(X)), 3 * 24 * 28
    model = MotrBartRegressor(time="at", groups="gate", random_state=0).fit(X[:n_past], y[:n_past])
    # The clocks go forward just after the origin.
    assert rmse(model.predict(X[n_past:]), 10 * peaks.ravel()[n_past:]) < 0.7


@pytest.mark.parametrize(
    "name", ["binary", "multiclass", "counts", "ordinal", "survival", "hurdle"]
)
@pytest.mark.filterwarnings("ignore:the fitted distribution")
def test_every_family_takes_a_time(name):
    model = case(name, time="sold", groups="town").fit()
    assert 85 < model.validation_["rows"][0] <= 95
    assert model._fitted.drift_columns == [3, 2]


def test_a_monotone_time_has_no_drift():
    X, y = shops(n_days=30)
    model = regressor(time="day", groups="shop", monotonic_cst={"day": 1}).fit(X, np.log(y))
    later = X[[0] * 60].with_columns(day=pl.Series(days(range(60))))
    assert (np.diff(model.predict_draws(later)) >= -1e-9).all()


def test_a_resumed_forecast_is_one_longer_fit():
    X, y = shops(n_days=25)
    model = regressor(time="day", groups="shop", n_draws=20, warm_start=True).fit(X, y)
    longer = regressor(time="day", groups="shop", n_draws=40, n_jobs=1).fit(X, y)
    assert_same_draws(model.set_params(n_draws=40).fit(X, y), longer, X[:5])


def test_the_warning_of_far_dates_mentions_time_unless_it_is_set():
    X, y = shops(n_days=9)
    later = X.with_columns(day=dt.date(2030, 1, 1))
    with pytest.warns(UserWarning, match="fit with time='day'"):
        regressor().fit(X, y).predict(later)
    with pytest.warns(UserWarning, match="in row 0$"):
        regressor(time="day").fit(X, y).predict(later)


@pytest.mark.parametrize(
    ("value", "message"), [("spring", "no dates or numbers"), (1, "the same value")]
)
def test_a_time_that_orders_nothing_is_refused(value, message):
    X, y = shops(n_days=9)
    with pytest.raises(ValueError, match=message):
        regressor(time="day").fit(X.with_columns(day=pl.lit(value)), y)


def test_series_of_unlike_sizes_need_no_transform():
    month, shop = np.indices((60, 20)).reshape(2, -1)
    X = pl.DataFrame({"month": (np.datetime64("2019-01") + month).astype("M8[D]"), "shop": shop})
    size, season = np.geomspace(10, 1e5, 20)[shop], 0.3 * np.sin(np.pi * month / 6)
    y = size * (season + np.random.default_rng(0).normal(0, 0.1, 1200))
    model = MotrBartRegressor(time="month", groups="shop", random_state=0).fit(X[:960], y[:960])
    errors = abs(model.predict(X[960:]) / size[960:] - season[960:])
    # The mean of a month's four past values would err by 0.04.
    assert errors.reshape(12, 4, 5).mean(axis=(0, 2)).max() < 0.08
