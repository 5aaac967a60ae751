"""Rare large outcomes are data, and a lone mistyped y is not."""

import warnings

import numpy as np
import pytest
from motrbart import MotrBartCausalRegressor, MotrBartRegressor
from support import QUICK, regressor

rng = np.random.default_rng(0)
X, noise = rng.normal(size=(1500, 3)), rng.normal(size=1500)


def with_claims(count):
    return 10 + X[:, 0] + noise + (np.arange(1500) < count) * (150 + 10 * noise[::-1])


def test_the_total_follows_each_large_row_that_is_added():
    for count in [1, 2, 3, 10, 75, 76]:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            model = regressor().fit(X, with_claims(count))
        assert len(model.distrusted_rows_) == len(caught) == (count == 1)
        kept = np.delete(with_claims(count), model.distrusted_rows_)
        assert model.predict(X).mean() == pytest.approx(kept.mean(), rel=0.015)


def test_the_warning_says_how_many_what_changed_and_how_to_keep_them():
    message = r"1 of 1500 rows was set aside.*mean of y from 10\.\d+ to \d+\.\d+.*errors='normal'"
    with pytest.warns(UserWarning, match=message):
        regressor().fit(X, with_claims(1))


@pytest.mark.parametrize("sampler", ["exact", "regrow"])
def test_tail_probabilities_count_them(sampler):
    model = MotrBartRegressor(sampler=sampler, random_state=0).fit(X, with_claims(60))
    assert 1 - model.predict_cdf(X, 100).mean() == pytest.approx(0.04, abs=0.012)
    draws = model.sample(X[:200], 500, random_state=0)
    assert np.mean(draws > 100) == pytest.approx(
        1 - model.predict_cdf(X[:200], 100).mean(), abs=0.003
    )
    assert draws.mean() == pytest.approx(model.predict(X[:200]).mean(), abs=0.4)
    quantiles = model.predict_quantiles(X[:50], 0.98)
    np.testing.assert_allclose(model.predict_cdf(X[:50], quantiles), 0.98, atol=1e-6)
    slope = (model.predict_cdf(X[:50], 10.01) - model.predict_cdf(X[:50], 9.99)) / 0.02
    np.testing.assert_allclose(np.exp(model.log_density(X[:50], np.full(50, 10))), slope, rtol=1e-3)


@pytest.mark.parametrize(
    "options", [{}, {"errors": "normal"}, {"variance": "trees"}, {"family": "auto"}], ids=str
)
def test_skewed_noise_keeps_the_total_and_the_varying_width(options):
    y = np.exp(0.8 * X[:, 0] + 1.2 * noise) * (np.random.default_rng(1).random(1500) < 0.7)
    model = MotrBartRegressor(random_state=0, **options).fit(X, y)
    assert model.predict(X).sum() / y.sum() == pytest.approx(1, abs=0.07)
    widths = np.ptp(model.predict_interval(X), axis=1)
    assert widths[X[:, 0] > 1].mean() > 2 * widths[X[:, 0] < -1].mean()


def test_an_effect_that_few_rows_carry():
    z = np.arange(1500) % 3 == 0
    y = X[:, 0] + noise + 30 * z * (np.random.default_rng(2).random(1500) < 0.05)
    model = MotrBartCausalRegressor(**QUICK | {"n_draws": 300}).fit(X, y, z)
    rest = y - X[:, 0]
    error = np.sqrt(rest[z].var() / z.sum() + rest[~z].var() / (~z).sum())
    assert model.ate(X) == pytest.approx(rest[z].mean() - rest[~z].mean(), abs=error)
    assert model.ate_draws(X).std() == pytest.approx(error, rel=0.3)


@pytest.mark.parametrize("n_rows", [500, 1500])
def test_a_faint_signal_under_skewed_noise_beats_a_constant(n_rows):
    errors = []
    for seed in range(4):
        rng = np.random.default_rng([9, seed])
        X = rng.normal(size=(n_rows + 2000, 4))
        mean = np.exp(0.6 * X[:, 0])
        y = (mean * rng.lognormal(-1, np.sqrt(2), len(X)))[:n_rows]
        predicted = MotrBartRegressor(random_state=0).fit(X[:n_rows], y).predict(X[n_rows:])
        errors.append([np.mean((guess - mean[n_rows:]) ** 2) for guess in (predicted, y.mean())])
    ours, constant = np.mean(errors, axis=0)
    assert ours < 0.8 * constant


def test_a_code_for_unknown_goes_only_where_it_does_not_fit():
    tier = np.arange(1500) % 3
    y = np.where(tier == 2, 999, 200 + 300 * tier + 10 * noise)
    y[0] = 999
    with pytest.warns(UserWarning, match="1 of 1500 rows"):
        model = regressor().fit(np.column_stack([tier, X]), y)
    assert model.predict([[2, 0, 0, 0]]) == pytest.approx(999, abs=10)
