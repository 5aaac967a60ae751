import numpy as np
import polars as pl
import pytest
from motrbart import MotrBartClassifier, MotrBartRegressor
from scipy.stats import norm
from sklearn.ensemble import HistGradientBoostingRegressor
from support import assert_same_draws, friedman, regressor, rmse

X, y = friedman(400)
X_new, y_new = friedman(1000, seed=1)


@pytest.fixture(scope="module")
def model():
    return MotrBartRegressor(random_state=0).fit(X, y)


def test_beats_boosting_and_recovers_the_noise(model):
    boosted = HistGradientBoostingRegressor().fit(X, y)
    assert rmse(model.predict(X_new), y_new) < 0.8 * rmse(boosted.predict(X_new), y_new)
    assert model.sigma_.shape == (4, 1000)
    assert model.sigma_.mean() == pytest.approx(1, abs=0.15)


def test_intervals_cover(model):
    lower, upper = model.predict_interval(X_new).T
    assert 0.85 < np.mean((lower < y_new) & (y_new < upper)) < 0.95


def test_summaries_agree_with_the_draws():
    model = MotrBartRegressor(sampler="exact", family="real", random_state=0).fit(X, y)
    rows, levels = X_new[:40], [1e-4, 0.05, 0.5, 0.95]
    draws, sigma = model.predict_draws(rows), model.sigma_[..., None]
    assert draws.shape == (4, 1000, 40)
    mean, deviation = model.predict(rows, return_std=True)
    np.testing.assert_allclose(mean, draws.mean(axis=(0, 1)), rtol=1e-12)
    np.testing.assert_allclose(deviation**2, draws.var(axis=(0, 1)) + (sigma**2).mean())
    expected = np.quantile(draws, levels, axis=(0, 1)).T
    np.testing.assert_allclose(model.predict_quantiles(rows, levels, noise=False), expected)
    np.testing.assert_allclose(model.predict_interval(rows, noise=False), expected[:, [1, 3]])
    for level, quantiles in zip(levels, model.predict_quantiles(rows, levels).T, strict=True):
        reached = norm.cdf(quantiles, draws, sigma).mean(axis=(0, 1))
        np.testing.assert_allclose(reached, level, rtol=1e-6)
    assert model.predict_quantiles(rows, 0.5).shape == (40,)


@pytest.mark.parametrize("weights", [None, np.linspace(0.5, 8, 400)])
def test_trace_has_the_log_likelihood_in_the_units_of_y(weights):
    model = regressor(errors="normal").fit(X, y, weights)
    trace = model.trace_
    assert trace.columns == [
        "chain",
        "draw",
        "sigma",
        "log_likelihood",
        "tau_0",
        "tau_1",
        "leaves",
        "coefficients",
    ]
    sigma = model.sigma_[..., None] / np.sqrt(1 if weights is None else weights)
    expected = norm.logpdf(y, model.predict_draws(X), sigma).sum(axis=-1)
    np.testing.assert_allclose(trace["log_likelihood"], expected.ravel(), atol=0.02)


@pytest.mark.filterwarnings("ignore:X has values far outside")
def test_extrapolation():
    x = np.linspace(0, 1, 100)[:, None]
    model = regressor(leaf_features="all", extrapolation="linear").fit(x, 3 * x[:, 0])
    assert model.predict([[2.0]])[0] == pytest.approx(6, abs=0.7)
    model.set_params(extrapolation="clip")
    np.testing.assert_array_equal(model.predict([[2.0], [-1e300]]), model.predict([[1.0], [0.0]]))


@pytest.mark.parametrize("splits", ["hard", "soft"])
@pytest.mark.parametrize("leaf_features", ["tree", "ancestors", "all", [3, "x4"]])
def test_leaf_features_decide_the_slopes(leaf_features, splits):
    model = regressor(leaf_features=leaf_features, splits=splits).fit(X, y)
    assert rmse(model.predict(X_new), y_new) < 2
    for _, tree in (
        model.trees_frame(chain=0, draw=0).filter(pl.col("tree") < model.n_trees).group_by("tree")
    ):
        nodes = tree.filter(kind="split").to_dicts()
        for leaf in tree.filter(kind="intercept")["node"]:
            above, node = set(), leaf
            while parents := [n for n in nodes if node in (n["left"], n["right"])]:
                node = parents[0]["node"]
                above.add(parents[0]["feature"])
            options = {
                "tree": {n["feature"] for n in nodes},
                "ancestors": above,
                "all": {f"x{i}" for i in range(6)},
            }
            expected = options.get(str(leaf_features), {"x3", "x4"})
            assert set(tree.filter(kind="slope", node=leaf)["feature"]) == expected


@pytest.mark.parametrize("name", ["motr", "motr_fixed", "bart_10", "bart_200"])
def test_from_paper(name):
    parameters = MotrBartClassifier.from_paper(name).get_params()
    assert [parameters[key] for key in ["n_chains", "n_burn", "n_draws"]] == [1, 1000, 5000]
    model = MotrBartRegressor.from_paper(name, n_burn=300, n_draws=100, random_state=0).fit(X, y)
    trace = model.trace_
    assert (trace["leaves"] == trace["coefficients"]).all() == name.startswith("bart")
    assert (trace["tau_1"] == 10).all() == (name == "motr_fixed")
    assert rmse(model.predict(X_new), y_new) < 2.3


def test_plain_barts_prior_follows_the_range_of_y():
    trace = MotrBartRegressor.from_paper("bart_10", n_burn=5, n_draws=5).fit(X, y).trace_
    np.testing.assert_allclose(
        trace["sigma"] / trace["tau_0"].sqrt(), 0.5 * np.ptp(y) / (2 * 10**0.5)
    )


def test_plain_barts_noise_prior_is_centred_by_least_squares():
    twice = np.column_stack([X, X, np.ones(400)])
    residual = y - twice @ np.linalg.lstsq(twice, y, rcond=None)[0]
    model = MotrBartRegressor.from_paper("bart_10", n_burn=5, n_draws=5, sigma_df=1e10).fit(
        twice, y
    )
    assert model.sigma_.mean() == pytest.approx(np.sqrt(residual @ residual / (400 - 13)), rel=1e-3)


def test_thinning_keeps_every_nth_sweep():
    thinned = regressor(thin=4, n_draws=25).fit(X, y)
    np.testing.assert_array_equal(thinned.sigma_, regressor().fit(X, y).sigma_[:, 3::4])


def test_soft_splits_are_smooth_and_more_accurate_on_a_smooth_function(model):
    soft = MotrBartRegressor(splits="soft", random_state=0).fit(X, y)
    assert rmse(soft.predict(X_new), y_new) < rmse(model.predict(X_new), y_new)
    line = np.tile(X[0], (2000, 1))
    line[:, 0] = np.linspace(0, 1, 2000)
    assert np.abs(np.diff(soft.predict(line))).max() < 0.05


@pytest.mark.parametrize("splits", ["hard", "soft"])
def test_many_noise_free_rows_with_duplicated_columns(splits):
    many, exact = friedman(20_000, 5, noise=0)
    model = regressor(
        splits=splits, n_chains=1, n_draws=20, variance="constant", errors="normal"
    ).fit(np.hstack([many, many]), exact)
    assert np.isfinite(model.trace_.to_numpy()).all()
    batch = model.predict(rows := np.hstack([many, many])[:2000])
    assert rmse(batch, exact[:2000]) < 0.5
    # These trees are large, and a batch takes those in another way than one row does.
    np.testing.assert_array_equal(batch[:256], [model.predict([row])[0] for row in rows[:256]])


class TestWeights:
    def test_are_precisions(self):
        rng = np.random.default_rng(0)
        rows, truth = friedman(1000, noise=0)
        weights = rng.choice([0.04, 4.0], 1000)
        noisy = truth + rng.normal(size=1000) / np.sqrt(weights)
        weighted = regressor(n_burn=1000).fit(rows, noisy, weights)
        assert weighted.sigma_.mean() == pytest.approx(1, abs=0.2)
        unweighted = regressor(n_burn=1000).fit(rows, noisy)
        assert rmse(weighted.predict(rows), truth) < 0.6 * rmse(unweighted.predict(rows), truth)
        fresh = truth + rng.normal(size=1000) / np.sqrt(weights)
        lower, upper = weighted.predict_interval(rows, sample_weight=weights).T
        for weight in (0.04, 4.0):
            assert 0.84 < ((lower < fresh) & (fresh < upper))[weights == weight].mean() < 0.96

    def test_zero_drops_the_row(self):
        weights = np.where(np.arange(400) % 3, 2.0, 0.0)
        spoiled, kept = np.where(weights > 0, y, np.nan), weights > 0
        dropped = regressor().fit(X[kept], y[kept], weights[kept])
        assert_same_draws(regressor().fit(X, spoiled, weights), dropped, X)

    def test_their_unit_changes_only_sigma(self):
        weights = np.linspace(1, 3, 400)
        first, second = (regressor(errors="normal").fit(X, y, weights * unit) for unit in (1, 4))
        np.testing.assert_array_equal(first.predict(X), second.predict(X))
        np.testing.assert_allclose(2 * first.sigma_, second.sigma_)

    @pytest.mark.parametrize("bad", [-1, np.nan, np.inf])
    def test_bad_ones_are_refused(self, bad):
        with pytest.raises(ValueError, match=r"sample_weight .* row 7"):
            regressor().fit(X, y, np.where(np.arange(400) == 7, bad, 1))


def test_a_few_linear_columns_are_found_among_more_columns_than_rows():
    rng = np.random.default_rng(10)
    wide = rng.normal(size=(800, 500))
    truth = wide[:, :20].sum(axis=1)
    outcome = truth[:300] + rng.normal(size=300)
    predicted = MotrBartRegressor(random_state=0).fit(wide[:300], outcome).predict(wide[300:])
    # Least squares on the right twenty would miss by 0.27, and a constant by 4.5.
    assert rmse(predicted, truth[300:]) < 0.9
