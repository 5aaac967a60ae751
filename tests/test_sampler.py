"""The chain that a user steps."""

import pickle
import threading
import time

import motrbart
import numpy as np
import polars as pl
import pytest
from motrbart import Sampler, inspection


def table(n_rows=200, seed=0):
    rng = np.random.default_rng(seed)
    a, b, kind = rng.uniform(size=n_rows), rng.uniform(size=n_rows), rng.choice(list("uvw"), n_rows)
    truth = 100 + 10 * np.sin(5 * a) + 8 * (kind == "u")
    X = pl.DataFrame({"a": a, "b": np.where(b < 0.1, np.nan, b), "kind": kind})
    return X, truth + 2 * rng.normal(size=n_rows), truth


def run(sampler, y, n_steps):
    fits = []
    for _ in range(n_steps):
        fits.append(sampler.step(y))
        sampler.keep()
    return np.array(fits)


def test_it_learns_the_function_and_the_noise_and_gives_a_whole_regressor(tmp_path):
    X, y, truth = table(500)
    sampler = Sampler(X, random_state=0)
    for _ in range(300):
        sampler.step(y)
    fits, model = run(sampler, y, 200), sampler.model()
    assert np.sqrt(np.mean((fits.mean(axis=0) - truth) ** 2)) < 0.6
    assert model.sigma_.mean() == pytest.approx(2, rel=0.1)
    assert model.sigma_.ravel()[-1] == pytest.approx(sampler.sigma)
    np.testing.assert_allclose(sampler.predict(X), fits[-1], atol=1e-3)
    np.testing.assert_allclose(model.predict_draws(X)[0], fits, atol=1e-3)
    assert inspection.importance(model, X)["feature"][0] == "a"
    assert len(model.summary()) > 0
    model.save(tmp_path / "m")
    np.testing.assert_array_equal(motrbart.load(tmp_path / "m").predict(X), model.predict(X))


def test_a_known_noise_stays_and_weights_are_precisions():
    X, y, _ = table()
    is_loud = np.arange(len(y)) % 2 == 0
    sampler = Sampler(X, noise=2.0, random_state=0)
    for _ in range(300):
        fit = sampler.step(y + 30 * is_loud, np.where(is_loud, 1e-4, 1))
    assert sampler.sigma == 2.0
    assert abs(np.mean(fit - y)) < 1


@pytest.mark.parametrize("parameters", [{}, {"monotonic_cst": {"a": 1}}, {"groups": "kind"}])
@pytest.mark.parametrize("is_weighted", [False, True])
def test_a_pickle_goes_on_with_the_same_bits(parameters, is_weighted):
    X, y, _ = table()
    rng, sampler = np.random.default_rng(0), Sampler(X, random_state=0, **parameters)
    sampler = pickle.loads(pickle.dumps(sampler))
    run(sampler, y, 37)
    copy = pickle.loads(pickle.dumps(sampler))
    for _ in range(150):
        given = y + rng.normal(size=len(y)), rng.uniform(1, 2, len(y)) if is_weighted else None
        np.testing.assert_array_equal(sampler.step(*given), copy.step(*given))
    np.testing.assert_array_equal(sampler.model().predict(X), copy.model().predict(X))


@pytest.mark.parametrize("n_before", [0, 5])
def test_a_bad_step_is_refused_and_leaves_the_chain_as_it_was(n_before):
    X, y, _ = table()
    tried, untouched = Sampler(X, random_state=0), Sampler(X, random_state=0)
    for sampler in (tried, untouched):
        run(sampler, y, n_before)
    is_third = np.arange(len(y)) == 3
    for given, message in [
        ((y[:-1],), "199"),
        ((np.where(is_third, np.nan, y),), "row 3"),
        ((list(np.where(is_third, np.inf, y)),), "row 3"),
        ((y, np.where(is_third, -1.0, 1)), "row 3"),
        ((y, np.ones(7)), "7"),
        ((None, np.ones(len(y))), "response"),
    ]:
        with pytest.raises(ValueError, match=message):
            tried.step(*given)
    np.testing.assert_array_equal(run(tried, y, 5), run(untouched, y, 5))


def test_misuse_is_named():
    X, y, _ = table()
    for name in ["n_tres", "n_chains"]:
        with pytest.raises(TypeError, match=name):
            Sampler(X, **{name: 3})
    with pytest.raises(ValueError, match="noise"):
        Sampler(X, noise=-1)
    with pytest.raises(ValueError, match="monotonic_cst"):
        Sampler(X, monotonic_cst={"absent": 1})
    sampler = Sampler(X)
    with pytest.raises(ValueError, match="step first"):
        sampler.predict(X)
    sampler.step(y)
    with pytest.raises(ValueError, match="keep first"):
        sampler.model()


def test_other_threads_run_during_a_step():
    X = np.random.default_rng(0).uniform(size=(200_000, 2))
    sampler, y, is_stepping = Sampler(X, n_trees=200), X[:, 0].copy(), threading.Event()
    sampler.step(y)

    def step():
        is_stepping.set()
        sampler.step(y)
        is_stepping.clear()

    worker, turns = threading.Thread(target=step), 0
    worker.start()
    while worker.is_alive():
        turns += is_stepping.is_set()
        time.sleep(0)
    assert turns > 10


def geweke_scores(noise, misstated=1.0):
    """Drawing a response from the model before each sweep must leave the prior as it is."""
    rng, n_rows, n_steps = np.random.default_rng(0), 12, 40_000
    X, weights = rng.uniform(size=(n_rows, 2)), rng.uniform(0.1, 0.4, n_rows)
    priors = {"n_trees": 3, "min_samples_leaf": 2, "tau_shape": 10, "tau_rate": 1, "sigma_df": 20}
    means, variances = [], []
    for has_data in (False, True):
        sampler, rows = Sampler(X, noise=noise, random_state=int(has_data), **priors), []
        fit = sampler.step()
        for _ in range(n_steps):
            errors = misstated * sampler.sigma * rng.normal(size=n_rows) / np.sqrt(weights)
            fit = sampler.step(fit + errors, weights) if has_data else sampler.step()
            rows.append([fit[0], abs(fit[0]), abs(fit[1] - fit[2]), sampler.sigma])
        batches = np.reshape(rows, (40, -1, 4)).mean(axis=1)[:, : 3 if noise else 4]
        means.append(batches.mean(axis=0))
        variances.append(batches.var(axis=0, ddof=1) / len(batches))
    return abs(means[0] - means[1]) / np.sqrt(sum(variances))


@pytest.mark.parametrize("noise", [None, 0.7])
def test_geweke(noise):
    assert geweke_scores(noise).max() < 4


def test_geweke_would_notice_a_wrong_likelihood():
    assert geweke_scores(0.7, misstated=1.15).max() > 4
