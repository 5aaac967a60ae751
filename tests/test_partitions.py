"""Fits of Dask frames and arrays whose rows stay on the workers."""

import gc
import itertools
import os
import time

import dask
import dask.array as da
import dask.dataframe as dd
import motrbart
import numpy as np
import pandas as pd
import pytest
from motrbart import MotrBartClassifier, MotrBartCountRegressor, MotrBartRegressor, _core, _memory
from motrbart._dask import gradients, refitting, sampling
from motrbart._types import Target
from support import friedman, mixed, rmse

N_ROWS, SAMPLED = 40_000, 2500
SMALL = {"n_trees": 12, "n_chains": 2, "random_state": 0}


@pytest.fixture(autouse=True)
def small_samples(monkeypatch):
    """So that a table of a test's size is mostly outside its sample."""
    monkeypatch.setattr("motrbart._dask.fitting._sample_size", lambda _: SAMPLED)


def table(n_rows=N_ROWS, seed=0):
    rng = np.random.default_rng(seed)
    a, b, shop = rng.uniform(size=n_rows), rng.uniform(size=n_rows), rng.integers(150, size=n_rows)
    latent = np.sin(4 * a) * b + 0.4 * np.random.default_rng(9).normal(size=150)[shop]
    X = pd.DataFrame({"a": a, "b": b, "gap": np.where(b < 0.2, np.nan, rng.uniform(size=n_rows))})
    return X.assign(shop=[f"s{of}" for of in shop]), latent


def cut(*wholes, ends=(0, 9000, 9000, 25_000, None)):
    """One of the partitions is empty."""

    def one(whole):
        whole = pd.Series(whole) if isinstance(whole, np.ndarray) else whole
        pieces = [whole.iloc[a:b] for a, b in itertools.pairwise(ends)]
        return from_pieces(pieces)

    return [one(whole) for whole in wholes]


def from_pieces(pieces):
    return dd.from_delayed(list(map(dask.delayed, pieces)), meta=pieces[0][:0], verify_meta=False)


def family(name, latent, rng):
    """The estimator, y, what else `fit` takes, and the mean of y without that."""
    weights = rng.uniform(0.5, 2, len(latent))
    if name == "number":
        y = latent + rng.normal(size=len(latent)) / np.sqrt(weights)
        return MotrBartRegressor, y, [weights], latent
    if name == "count":
        return (
            MotrBartCountRegressor,
            rng.poisson(np.exp(latent) * weights),
            [weights],
            np.exp(latent),
        )
    scores = np.outer(2 * latent, [0, 1] if name == "two classes" else [0, 1, -1])
    y = (scores + rng.gumbel(size=scores.shape)).argmax(axis=1)
    return MotrBartClassifier, y, [], np.exp(scores) / np.exp(scores).sum(axis=1, keepdims=True)


def means(model, X):
    if isinstance(model, MotrBartCountRegressor):
        return model.predict(X, exposure=1)
    return getattr(model, "predict_proba", model.predict)(X)


@pytest.mark.parametrize("name", ["number", "count", "two classes", "three classes"])
def test_every_row_counts_even_if_they_are_sorted_by_y(name, client, tmp_path):
    X, latent = table()
    kind, y, more, truth = family(name, latent, np.random.default_rng(1))
    order = np.argsort(y, kind="stable")
    model = kind(**SMALL).fit(*cut(X.iloc[order], y[order], *(of[order] for of in more)))
    of_a_sample = kind(**SMALL).fit(X[:SAMPLED], y[:SAMPLED], *(of[:SAMPLED] for of in more))
    fits = of_a_sample, model, kind(**SMALL).fit(X, y, *more)
    sampled, error, local = (rmse(means(of, X), truth) for of in fits)
    assert error < 0.6 * sampled
    # Its trees are those of samples, so it gains most, and not all, of what a local fit does.
    assert sampled - error > 0.75 * (sampled - local)
    loss = model.validation_.row(0, named=True)
    assert loss["model"] < loss["constant"]
    model.save(tmp_path / "m")
    np.testing.assert_array_equal(means(motrbart.load(tmp_path / "m"), X), means(model, X))


def test_averages_have_the_spread_of_all_the_rows():
    X, y = friedman(N_ROWS)
    parts = da.from_array(X, (10_000, 3)), da.from_array(y, 10_000)
    model = MotrBartRegressor(random_state=0).fit(*parts)
    averages = model.predict_draws(X[:, :], latent=True)[:, ::250].mean(axis=2)
    assert 0.6 < averages.std() * np.sqrt(N_ROWS) < 1.8
    assert abs(averages.mean() - y.mean()) * np.sqrt(N_ROWS) < 1.5
    lower, upper = model.predict_interval((new := friedman(5000, seed=1))[0]).T
    assert np.mean((lower < new[1]) & (new[1] < upper)) == pytest.approx(0.9, abs=0.025)


def test_the_sums_are_the_transpose_of_predicting():
    X, y = mixed("multiclass", 3000)
    model = MotrBartClassifier(sampler="regrow", **SMALL).fit(X, y)
    posterior, rng = model._fitted.posterior, np.random.default_rng(0)
    rows = model._predictor.extended(model._predictor.encode(X)[0])
    start = _core.coefficients(posterior)[0]
    changes = rng.normal(size=len(start))

    def latents(values):
        moved, query = (
            _core.with_coefficients(posterior, values),
            _core.Query.draws(_core.Part.Mean),
        )
        runtime = model._predictor.runtime(0)
        found = motrbart._fitted.answer(moved, motrbart._fitted.Rows(rows), query, runtime)
        return found.reshape(len(rows), -1, 3)

    moves = latents(start + changes) - latents(start)
    sums = _core.term_sums(posterior, rows, moves, False)
    assert sums @ changes == pytest.approx((moves * moves).sum(), rel=1e-3)


def test_a_small_table_gets_the_local_fit():
    X, y = table(1500)
    model = MotrBartRegressor(**SMALL).fit(*cut(X, y, ends=(0, 700, None)))
    np.testing.assert_array_equal(model.predict(X), MotrBartRegressor(**SMALL).fit(X, y).predict(X))


def test_a_level_and_a_class_of_one_partition_are_known(client):
    X, latent = table()
    X.loc[N_ROWS - 60 :, "shop"] = "late"
    y = np.where(latent + np.random.default_rng(0).normal(size=N_ROWS) > 0, "high", "low")
    y[-60:], y[-100] = "high", "odd"
    pieces = [X[a:b].astype({"shop": "category"}) for a, b in [(0, 20_000), (20_000, N_ROWS)]]
    model = MotrBartClassifier(**SMALL).fit(from_pieces(pieces), *cut(y, ends=(0, 20_000, None)))
    assert model.classes_.tolist() == ["high", "low", "odd"]
    assert model.predict_proba(X[-60:])[:, 0].mean() > 0.75


@pytest.mark.parametrize("wild", [[1e9], [1e9, 1e5], [1e9, 1e5, 1e3], [9999.0] * 30])
@pytest.mark.parametrize("family", ["real", "nonnegative"])
def test_mistyped_values_of_y_are_set_aside_wherever_they_lie(wild, family):
    X, truth = table()
    rng = np.random.default_rng(0)
    y = truth + 0.3 * rng.normal(size=N_ROWS)
    if family == "nonnegative":
        y, truth = (np.where(X["a"] > 0.2, of + 10, 0) for of in (y, truth))
    rows = np.sort(rng.choice(np.flatnonzero(y), len(wild), replace=False))
    clean, y[rows] = np.delete(y, rows), wild
    with pytest.warns(UserWarning, match=f"{len(wild)} of {N_ROWS} rows") as caught:
        model = MotrBartRegressor(**SMALL, family=family).fit(*cut(X, y))
    assert len(caught) == 1
    assert f"from {y.mean():.6g} to {clean.mean():.6g}" in str(caught[0].message)
    assert model.distrusted_rows_.tolist() == rows.tolist()
    predicted = model.predict(X)
    assert np.median(abs(predicted - truth)) < 0.04
    # The step up from zero has an error of its own, which no outlier causes.
    if family == "real":
        assert rmse(predicted, truth) < 0.05


def test_large_values_support_each_other_though_the_sample_has_one():
    X, truth = table()
    y = truth + 0.3 * np.random.default_rng(0).normal(size=N_ROWS)
    y[[100, 30_000]] = [1e9, 0.9e9]
    with pytest.warns(UserWarning, match="look for extreme values"):
        model = MotrBartRegressor(**SMALL).fit(*cut(X, y))
    assert model.distrusted_rows_.tolist() == []
    assert "rows set aside" not in model.choices_["choice"]
    assert rmse(model.predict(X), truth) < 0.15


def die_in_the_third_sum(marker):
    """Runs on a worker."""
    sums, calls = _core.with_coefficients, []

    def doomed(*arguments):
        calls.append(None)
        if len(calls) == 3:
            marker.touch()
            os._exit(1)
        return sums(*arguments)

    _core.with_coefficients = doomed


def test_neither_the_workers_nor_the_death_of_one_changes_a_bit(client, tmp_path):
    X, y = table()
    y = y + np.random.default_rng(0).normal(size=N_ROWS)
    with dask.config.set(scheduler="threads"):
        alone = MotrBartRegressor(n_jobs=1, **SMALL).fit(*cut(X, y))
    client.run(die_in_the_third_sum, tmp_path / "died", workers=[next(iter(client.nthreads()))])
    together = MotrBartRegressor(**SMALL).fit(*cut(X, y))
    assert (tmp_path / "died").exists()
    np.testing.assert_array_equal(together.predict_draws(X[:50]), alone.predict_draws(X[:50]))


@pytest.mark.parametrize("error", [KeyboardInterrupt, ValueError])
def test_an_interrupted_fit_leaves_nothing_behind(error, client, monkeypatch):
    def n_tasks():
        return client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))

    def stop(*_):
        assert n_tasks() > 0
        raise error

    monkeypatch.setattr(refitting, "_losses", stop)
    model = MotrBartRegressor(**SMALL)
    gc.collect()
    with pytest.raises(error) as still_held:
        model.fit(*cut(*table()))
    deadline = time.monotonic() + 20
    while n_tasks() and time.monotonic() < deadline:
        time.sleep(0.05)
    assert (n_tasks(), still_held.type, model.__sklearn_is_fitted__()) == (0, error, False)


def test_partitions_that_disagree_are_named(client):
    X, y = table(300)
    first, second, halves = X[:150], X[150:], (0, 150, None)
    for parts, message in [
        (
            [from_pieces([first, second.drop(columns="b")]), *cut(y, ends=halves)],
            "partition 1.*'b'",
        ),
        ([from_pieces([first, second.assign(a="x")]), *cut(y, ends=halves)], "'a'.*partition 1"),
        ([*cut(X, ends=halves), *cut(y, ends=(0, 150, 299))], "partition 1: y has 149 rows"),
        ([*cut(X, ends=halves), *cut(y, ends=(0, 100, 200, None))], "partition 2"),
        (cut(X, np.where(X.index == 160, np.nan, y), ends=halves), "partition 1: y holds NaN"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            MotrBartRegressor().fit(*parts)


def test_predictions_are_made_where_the_rows_lie_and_bring_their_warnings(client, monkeypatch):
    X, y = table(1000)
    model = MotrBartRegressor(**SMALL).fit(X, y)
    labels = MotrBartClassifier(**SMALL).fit(X, np.where(y > 0, "a", "b"))
    expected = model.predict(X, return_std=True), labels.predict(X)
    monkeypatch.setattr("motrbart._fitted.Predictor.predict", lambda *_, **__: pytest.fail("here"))
    (parts,) = cut(X, ends=(0, 400, 400, None))
    np.testing.assert_array_equal(model.predict(parts, return_std=True), expected[0])
    np.testing.assert_array_equal(labels.predict(parts), expected[1])
    with pytest.warns(UserWarning, match="partition 0: levels not seen"):
        model.predict(parts.assign(shop="new"))


def test_other_options_gather_the_table_or_say_that_it_cannot_fit(monkeypatch):
    X, y = table(1000)
    model, parts = (
        MotrBartRegressor(monotonic_cst={"b": 1}, **SMALL),
        cut(X, y, ends=(0, 500, None)),
    )
    np.testing.assert_array_equal(model.fit(*parts).predict(X), model.fit(X, y).predict(X))
    monkeypatch.setattr(_memory, "available_bytes", lambda: 2**25)
    with pytest.raises(MemoryError, match="gathering the partitions"):
        model.fit(da.zeros((10**6, 5), chunks=(10**5, 5)), da.zeros(10**6, chunks=10**5))


def test_a_progress_bar_follows_the_passes(capsys):
    MotrBartRegressor(progress=True, **SMALL).fit(*cut(*table()))
    assert "8/8" in capsys.readouterr().err


def test_rare_values_outside_a_random_sample_are_found():
    X, truth = table()
    rows = np.random.default_rng(0).permutation(N_ROWS)[:12].reshape(3, 4)
    X = X.assign(flag=X.index.isin(rows[0]) * 1.0, plan=np.where(X.index.isin(rows[1]), "x", "y"))
    X["far"] = np.where(X.index.isin(rows[2]), 30.0, X["a"] * X["b"])
    truth = truth + 8 * X.index.isin(rows.ravel())
    y = truth + np.random.default_rng(1).normal(size=N_ROWS)
    predicted = MotrBartRegressor(**SMALL).fit(*cut(X, y)).predict(X.iloc[rows.ravel()])
    assert abs(predicted - truth[rows.ravel()]).reshape(3, 4).mean(axis=1).max() < 3


def test_uneven_noise_weighs_the_rows_outside_the_sample():
    X, truth = table()
    y = truth + 0.05 * np.exp(4 * X["b"].to_numpy()) * np.random.default_rng(0).normal(size=N_ROWS)
    model = MotrBartRegressor(**SMALL).fit(*cut(X, y))
    of_a_sample = MotrBartRegressor(**SMALL).fit(X[:SAMPLED], y[:SAMPLED])
    assert rmse(model.predict(X), truth) < 0.7 * rmse(of_a_sample.predict(X), truth)


def test_a_forest_bootstraps_only_the_rows_outside_its_own_sample():
    X, y = friedman(2000)
    posterior = MotrBartRegressor(sampler="regrow", **SMALL).fit(X, y)._fitted.posterior
    samples = sampling.Stretches(np.full(np.prod(posterior.shape), 0.9), 0.2)
    sampled, other = (
        gradients.first_sums(
            posterior,
            samples,
            0,
            gradients.Encoded(X, Target(y), np.full(2000, lot), np.arange(2000)),
            0,
        )
        for lot in (0.05, 0.5)
    )
    np.testing.assert_array_equal(sampled[1], -sampled[0])
    assert abs(np.corrcoef(other[0], other[1])[0, 1]) < 0.5


def test_each_member_fits_its_own_sample_on_a_worker(client, monkeypatch):
    def record(dask_worker):
        fit, dask_worker.samples = _core.fit, []

        def recorded(runs, *rest):
            dask_worker.samples += [of.target.values for of, *_ in runs if of.reference]
            return fit(runs, *rest)

        dask_worker.fit, _core.fit = fit, recorded

    def restore(dask_worker):
        _core.fit = dask_worker.fit
        return dask_worker.samples

    X, y = table()
    client.run(record)
    try:
        MotrBartRegressor(effort="low", n_trees=12, n_chains=8, random_state=0).fit(*cut(X, y))
    finally:
        samples = [of for own in client.run(restore).values() for of in own]
    assert len(samples) >= 4
    assert [len(of) for of in samples] == pytest.approx([N_ROWS / 4] * len(samples), rel=0.08)
    assert len(np.unique(np.concatenate(samples))) > 0.95 * N_ROWS


def test_a_warm_start_refuses_other_rows_and_other_parameters():
    X, y = table()
    model = MotrBartRegressor(warm_start=True, **SMALL).fit(*cut(X, y))
    with pytest.raises(ValueError, match="differ from the data"):
        model.fit(*cut(X, np.where(X.index == 17, 0.123, y)))
    assert model.set_params(n_draws=2000).fit(*cut(X, y)).sigma_.shape == (2, 2000)
    with pytest.raises(ValueError, match="n_trees changed"):
        model.set_params(n_trees=5).fit(*cut(X, y))
