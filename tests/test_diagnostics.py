import arviz as az
import numpy as np
import polars as pl
import pytest
from motrbart import MotrBartRegressor
from motrbart._diagnostics import convergence
from scipy.signal import lfilter
from support import friedman, mixed, outputs, regressor


def arviz_figures(draws):
    dataset = az.convert_to_dataset({"x": draws})
    results = [
        az.rhat(dataset),
        az.ess(dataset, method="bulk"),
        az.ess(dataset, method="tail"),
    ]
    return [float(result["x"]) for result in results]


@pytest.mark.parametrize("shape", [(4, 1000), (2, 101), (3, 12)])
@pytest.mark.parametrize("memory", [-0.5, 0, 0.9, 0.999])
def test_figures_match_arviz(shape, memory):
    draws = np.exp(0.1 * lfilter([1], [1, -memory], np.random.default_rng(0).normal(size=shape)))
    found = [convergence.r_hat(draws), convergence.ess_bulk(draws), convergence.ess_tail(draws)]
    np.testing.assert_allclose(found, arviz_figures(draws), rtol=1e-9)


def test_summary(fitted):
    model, X, _ = fitted
    rows = {row[0]: row[1:] for row in model.summary().rows()}
    assert ("sigma" in rows) == isinstance(model, MotrBartRegressor)
    assert ("acceptance[bandwidth]" in rows) == (model.splits == "soft")
    assert 0 < rows["acceptance[grow]"][0] < 1
    traced = model.trace_["log_likelihood"].to_numpy().reshape(2, -1)
    np.testing.assert_allclose(rows["log_likelihood"][2:], arviz_figures(traced), rtol=1e-9)
    assert sum(name.startswith("prediction") for name in rows) == 16
    assert rows["prediction[9]"][0] == pytest.approx(outputs(model, X[9:10]).max())


def test_summary_follows_predictions_at_its_rows():
    X, y = mixed()
    model = regressor().fit(X, y)
    row = model.summary().filter(quantity="prediction[28]").select("r_hat", "ess_bulk", "ess_tail")
    np.testing.assert_allclose(
        row.row(0), arviz_figures(model.predict_draws(X)[..., 28]), rtol=1e-3
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("size", [{"n_draws": 1}, {"n_draws": 4}, {"n_chains": 1}])
def test_summary_of_a_tiny_run(size):
    summary = regressor(**size).fit(*mixed()).summary().filter(pl.col("quantity") == "sigma")
    assert (summary["r_hat"][0] is None) == (size != {"n_draws": 4})


@pytest.mark.parametrize("n_chains", [1, 3])
def test_summary_matches_arviz(n_chains):
    model, names = (
        regressor(n_chains=n_chains).fit(*mixed()),
        ["mean", "sd", "r_hat", "ess_bulk", "ess_tail"],
    )
    theirs = az.summary(model.to_arviz(), round_to="none").loc["sigma", names].to_numpy(float)
    ours = model.summary().filter(quantity="sigma").select(names).to_numpy()[0]
    np.testing.assert_allclose(ours, theirs, rtol=1e-9)


def test_the_seed_error_is_what_other_seeds_show():
    X, y = friedman(160)
    models = [regressor(n_chains=4, random_state=seed).fit(X, y) for seed in range(12)]
    summaries = np.array(
        [
            model.summary().filter(pl.col("quantity").str.contains(r"prediction"))["mean"]
            for model in models
        ]
    )
    stated, seen = (
        np.sqrt(np.mean(summaries[:, 16] ** 2)),
        np.sqrt(summaries[:, :16].var(axis=0, ddof=1).mean()),
    )
    assert stated == pytest.approx(seen, rel=0.25)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_summary_and_loo(fitted):
    model, X, y = fitted
    assert "tau_0" in az.summary(model.to_arviz()).index
    data = model.to_arviz(X, y)
    pointwise = data.log_likelihood["y"]
    assert pointwise.dims == data.posterior_predictive["y"].dims == ("chain", "draw", "row")
    np.testing.assert_allclose(
        pointwise.sum("row"), data.sample_stats["total_log_likelihood"], atol=0.05
    )
    replicated, observed = (
        data.posterior_predictive["y"].mean(("chain", "draw")),
        data.observed_data["y"],
    )
    assert np.corrcoef(replicated, observed)[0, 1] > 0.8
    assert np.isfinite(az.loo(data).se)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_compare_prefers_the_better_model():
    X, y = friedman(300)
    models = {"stump": regressor(n_trees=1, leaf="constant"), "full": regressor()}
    ranking = az.compare({name: model.fit(X, y).to_arviz(X, y) for name, model in models.items()})
    assert list(ranking.index) == ["full", "stump"]
