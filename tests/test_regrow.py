"""The approximate sampler, against the exact one and for coverage."""

from functools import cache

import numpy as np
import pytest
from families import FAMILIES, case
from motrbart import MotrBartClassifier, MotrBartRegressor, _core, inspection, load
from scipy.special import comb, softmax
from sklearn.metrics import log_loss
from support import assert_same_draws, friedman, mixed, rmse

REGROWN = {"sampler": "regrow", "n_burn": 3, "n_draws": 8}


@cache
def on_three_tables(n_rows):
    """The error over the exact sampler's, and the coverage of intervals and of bands. One table's
    coverage moves by about 0.01 with its estimate of the noise."""
    (X_new, truth), found = friedman(4000, seed=1, noise=0), []
    y_new = truth + np.random.default_rng(2).normal(size=4000)
    for seed in (0, 2, 3):
        regrown, exact = (
            MotrBartRegressor(sampler=name, random_state=0).fit(*friedman(n_rows, seed=seed))
            for name in ("auto", "exact")
        )
        assert (regrown.sampler_, exact.sampler_) == ("regrow", "exact")
        found.append([rmse(regrown.predict(X_new), truth) / rmse(exact.predict(X_new), truth)])
        for values, noise in [(y_new, True), (truth, False)]:
            low, high = regrown.predict_interval(X_new, noise=noise).T
            found[-1].append(np.mean((low < values) & (values < high)))
    return np.mean(found, axis=0)


@pytest.mark.parametrize("n_rows", [1500, 12_000])
def test_matches_the_exact_sampler_and_covers(n_rows):
    error, intervals, bands = on_three_tables(n_rows)
    assert error < 1.15
    assert 0.88 < intervals < 0.92
    assert bands > 0.85


def test_bands_are_no_wider_than_they_need_be():
    assert on_three_tables(12_000)[2] < 0.98


@pytest.mark.parametrize("name", [*FAMILIES, "binary", "multiclass"])
def test_every_family_fits_as_the_exact_sampler_does(name):
    exact, regrown = case(name, 900), case(name, 900, **REGROWN | {"n_draws": 16})
    scores = []
    for example in (exact, regrown):
        X, y, given = example.head(600)
        rest = {key: value[600:] for key, value in example.given.items()}
        scores.append(
            example.model.fit(X, y, **given)
            .log_density(example.X[600:], example.y[600:], **rest)
            .mean()
        )
    assert scores[1] > scores[0] - 0.15


@pytest.mark.parametrize("task", ["regression", "binary", "multiclass"])
def test_the_same_bits_anywhere_and_the_released_identities(task, monkeypatch, tmp_path):
    X, y = mixed(task, 1200)
    kind = MotrBartRegressor if task == "regression" else MotrBartClassifier

    def fit(**options):
        return kind(**REGROWN | {"n_trees": 6, "n_chains": 2, "random_state": 0} | options).fit(
            X, y
        )

    model, rows = fit(n_jobs=1), X[:1100]
    predict, draws = getattr(model, "predict_proba", model.predict), model.predict_draws(rows)
    is_near = inspection.novelty(model, rows)["novelty"].to_numpy() < 0.98
    means = draws.mean(axis=(0, 1))[is_near]
    np.testing.assert_allclose(predict(rows)[is_near], means, rtol=1e-12, atol=1e-15)
    for some in [slice(0, 1), slice(3, 6), slice(9, 18), slice(1000, 1070)]:
        np.testing.assert_array_equal(predict(rows[some]), predict(rows)[some])
    # Shapley values come from the stored trees in double precision, so they check the kernels.
    table = inspection.contributions(model, rows[:20], background=rows[:30])
    totals = (
        table["contribution"].to_numpy().reshape(20, 4, -1).sum(axis=1)
        + table["baseline"][: len(table) // 80].to_numpy()
    )
    latents = model.predict_draws(rows[:20], latent=True).mean(axis=(0, 1))
    np.testing.assert_allclose(totals.ravel(), latents.ravel(), atol=1e-5)

    model.save(tmp_path / "model")
    assert_same_draws(load(tmp_path / "model"), model, rows)
    assert_same_draws(fit(n_draws=4).set_params(n_draws=8, warm_start=True).fit(X, y), model, rows)
    for name in _core.instruction_sets():
        monkeypatch.setenv("MOTRBART_SIMD", name)
        np.testing.assert_array_equal(fit(n_jobs=2).predict_draws(rows), draws)


@pytest.mark.parametrize("n_columns", [12, 20, 30, 40, 400])
def test_tables_of_any_width_predict_what_their_trees_say(n_columns):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(9000, n_columns))
    y = np.abs(X).sum(axis=1) + X[:, 0] * X[:, -1]
    options = {"n_trees": 9, "n_chains": 1, "beta": 0.1, "variance": "constant"}
    model = MotrBartRegressor(**REGROWN, **options, random_state=0).fit(X, y)
    rows = 2 * X[:5]
    for extrapolation in ["bounded", "linear"]:
        model.set_params(extrapolation=extrapolation)
        table = inspection.contributions(model, rows, background=X[:2])
        totals = table["contribution"].to_numpy().reshape(5, -1).sum(axis=1) + table["baseline"][0]
        np.testing.assert_allclose(model.predict(rows), totals, atol=1e-5 * y.std())


def test_five_columns_are_found_among_a_thousand():
    (X, y), (X_new, truth) = friedman(600, 1000), friedman(500, 1000, seed=1, noise=0)
    model = MotrBartRegressor(sampler="regrow", random_state=0).fit(X, y)
    assert set(np.argsort(model.feature_importances_)[-5:]) == set(range(5))
    assert rmse(model.predict(X_new), truth) < 1


def test_one_chain_shares_its_rows_among_threads_with_the_same_bits():
    X, y = mixed("regression", 50_000)
    one, two = (
        MotrBartRegressor(**REGROWN, n_trees=3, n_chains=1, n_jobs=n_jobs, random_state=0).fit(X, y)
        for n_jobs in (1, 2)
    )
    assert_same_draws(one, two, X[:100])


def test_a_pilot_may_make_no_error_at_all():
    y = np.arange(900) % 2
    model = MotrBartClassifier(random_state=0).fit(y[:, None], y)
    assert log_loss(y, model.predict_proba(y[:, None])) < 1e-3


def test_many_classes_are_calibrated():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(5000, 4))
    truth = softmax(X @ rng.normal(0, 1.5, (4, 20)), axis=1)
    y = (truth.cumsum(axis=1) < rng.random((5000, 1))).sum(axis=1)
    model = MotrBartClassifier(random_state=0).fit(X[:3000], y[:3000])
    chances = model.predict_proba(X[3000:])
    assert log_loss(y[3000:], chances) < 1.08 * log_loss(y[3000:], truth[3000:])
    assert chances.max(axis=1).mean() == pytest.approx(
        np.mean(chances.argmax(axis=1) == y[3000:]), abs=0.04
    )


def test_the_classes_of_a_cold_fit_share_their_trees():
    X = np.random.default_rng(0).random((2000, 2))
    y = (X * 4).astype(int).sum(axis=1) % 5
    model = MotrBartClassifier(random_state=0).fit(X, y)
    splits = model.trees_frame(chain=0, draw=999).filter(kind="split")
    assert splits.group_by("tree", "node", "threshold").len()["len"].unique().to_list() == [5]


@pytest.mark.parametrize("sampler", ["exact", "regrow"])
def test_large_weights_add_no_evidence(sampler):
    X, y = friedman(2500, noise=4)
    y, weights = y > 14, np.random.default_rng(0).uniform(200, 400, 500)
    model = MotrBartClassifier(sampler=sampler, n_trees=20, random_state=0)
    plain, weighted = (
        log_loss(y[500:], model.fit(X[:500], y[:500], w).predict_proba(X[500:]))
        for w in (None, weights)
    )
    assert weighted < 1.04 * plain


def test_settings_of_the_exact_sampler_keep_it():
    X, y = friedman(2000)
    assert MotrBartRegressor(n_draws=10).fit(X, y).sampler_ == "regrow"
    assert MotrBartRegressor(tau_rate=0.1, n_draws=10).fit(X, y).sampler_ == "exact"
    assert MotrBartRegressor.from_paper("motr", n_draws=10).fit(X, y).sampler_ == "exact"
    with pytest.raises(ValueError, match="does not support splits='soft'"):
        MotrBartRegressor(sampler="regrow", splits="soft").fit(X, y)


def test_contributions_of_deep_trees_match_brute_force():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(9000, 10))
    y = np.sin(X.sum(axis=1) / 2) + X[:, 0] * X[:, 1] + 0.1 * rng.normal(size=9000)
    X[rng.random(9000) < 0.1, 2] = np.nan
    model = MotrBartRegressor(**REGROWN, n_trees=3, n_chains=1, beta=0.1, random_state=0).fit(X, y)
    background = X[100:135]
    table = inspection.contributions(model, X[:300], background=background)
    found = table["contribution"].to_numpy().reshape(300, 10)
    coalitions = np.arange(1024)[:, None] >> np.arange(10) & 1 == 1
    for row in [0, 299]:
        mixtures = np.where(coalitions[:, None], X[row], background)
        worth = model.predict(mixtures.reshape(-1, 10)).reshape(1024, -1).mean(axis=1)
        for column in range(10):
            others = np.flatnonzero(~coalitions[:, column])
            weights = 1 / (10 * comb(9, coalitions[others].sum(axis=1)))
            expected = weights @ (worth[others + 2**column] - worth[others])
            assert found[row, column] == pytest.approx(expected, abs=1e-5)
    alone = inspection.contributions(model, X[299:300], background=background)
    np.testing.assert_array_equal(alone["contribution"], found[299])


def test_intervals_are_calibrated_where_the_forests_scatter_more_than_they_err(tmp_path):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (24_000, 8))
    y = np.sin(np.cumsum(X, axis=1) * 1.5).sum(axis=1)
    MotrBartRegressor(random_state=0).fit(X[:20_000], y[:20_000]).save(tmp_path / "model")
    model = load(tmp_path / "model")
    low, high = model.predict_interval(X[20_000:]).T
    assert np.mean((low < y[20_000:]) & (y[20_000:] < high)) == pytest.approx(0.9, abs=0.03)
