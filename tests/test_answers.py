"""The shapes of the answers of default models, and how those answers agree."""

import pickle

import matplotlib
import numpy as np
import polars as pl
import pytest
from families import FAMILIES, fitted_case
from matplotlib import pyplot
from motrbart import MotrBartClassifier, MotrBartRegressor, inspection, load, plot
from scipy.stats import norm
from support import mixed, with_derived

matplotlib.use("Agg")
pytestmark = pytest.mark.filterwarnings("error::UserWarning")

X, y = mixed()


@pytest.fixture(scope="module")
def model():
    return MotrBartRegressor(random_state=0).fit(X=X, y=y, sample_weight=None)


@pytest.fixture(scope="module")
def classifier():
    return MotrBartClassifier(random_state=0).fit(X=X, y=y > 4)


def test_regressor(model):
    rows, draws = X[:7], model.predict_draws(X=X[:7])
    assert (draws.shape, model.sigma_.shape, len(model.trace_)) == ((4, 1000, 7), (4, 1000), 4000)
    assert model.trace_.columns[:8] == [
        "chain", "draw", "sigma", "log_likelihood", "tau_0", "tau_1", "leaves", "coefficients",
    ]  # fmt: skip
    mean, deviation = model.predict(X=rows, return_std=True)
    np.testing.assert_allclose(mean, draws.mean(axis=(0, 1)), rtol=1e-12)
    assert model.sigma_.mean() == pytest.approx(0.35, abs=0.12)
    assert (deviation > 0.25).all()
    options = {"noise": True, "sample_weight": np.full(7, 2.0)}
    np.testing.assert_allclose(
        model.predict_interval(rows, level=0.8, **options),
        model.predict_quantiles(rows, q=[0.1, 0.9], **options),
    )
    assert model.predict_quantiles(rows, 0.5, noise=False).shape == (7,)
    assert (model.n_features_in_, model.feature_names_in_.tolist()) == (4, X.columns)
    assert (model.seed_, model.feature_importances_.shape) == (0, (4,))
    assert model.summary().columns[:6] == [
        "quantity",
        "mean",
        "sd",
        "r_hat",
        "ess_bulk",
        "ess_tail",
    ]
    data = model.to_arviz(X=rows, y=y[:7], sample_weight=np.ones(7))
    assert {"sigma", "tau_0", "tau_1", "mu"} <= set(data.posterior)
    assert data.log_likelihood["y"].shape == data.posterior_predictive["y"].shape == (4, 1000, 7)


def test_classifier(classifier):
    rows, draws = X[:7], classifier.predict_draws(X[:7], latent=False)
    chances = classifier.predict_proba(X=rows)
    assert draws.shape == (4, 1000, 7, 2)
    np.testing.assert_allclose(chances, draws.mean(axis=(0, 1)), atol=1e-12)
    latent = classifier.predict_draws(rows, latent=True)
    np.testing.assert_allclose(norm.cdf(latent), draws[..., 1:], atol=1e-9)
    np.testing.assert_allclose(norm.cdf(classifier.decision_function(rows)), chances[:, 1])
    np.testing.assert_array_equal(classifier.predict(rows), classifier.classes_[chances.argmax(1)])
    assert classifier.predict_interval(rows, level=0.5).shape == (7, 2)


def test_contributions_add_up_to_the_prediction(model):
    frame = inspection.contributions(model, X[:3], background=X, max_background=32, level=0.8)
    totals = frame.group_by("row", maintain_order=True).agg(
        total=pl.sum("contribution") + pl.first("baseline")
    )
    np.testing.assert_allclose(totals["total"], model.predict(X[:3]))


def test_a_draws_rows_add_up_to_that_draw(model):
    frame, expected = model.trees_frame(chain=2, draw=5), model.predict_draws(X[:20])[2, 5]
    rows = with_derived(model, X[:20]).with_columns(pl.col("sold").dt.epoch("s")).to_dicts()
    for row, wanted in zip(rows, expected, strict=True):
        total, reached = 0, {}
        for entry in frame.iter_rows(named=True):
            if entry["node"] not in (0, reached.get(entry["tree"])):
                continue
            value = row.get(entry["feature"], 1)
            value = entry["fill"] if value is None else value
            if entry["kind"] != "split":
                total += entry["coefficient"] * value
                continue
            if value is None:
                is_left = entry["missing_left"]
            elif entry["levels"] is None:
                is_left = value <= entry["threshold"]
            else:
                is_left = value in entry["levels"]
            reached[entry["tree"]] = entry["left" if is_left else "right"]
        assert total == pytest.approx(wanted, abs=1e-5)


def test_extrapolation_changes_without_a_refit(model):
    model, top = pickle.loads(pickle.dumps(model)), X["size"].max()
    rows = pl.concat(X[:1].with_columns(size=top * step) for step in (1.0, 1.5, 2.0))
    line = model.set_params(extrapolation="linear").predict(rows)
    assert line[2] - line[1] == pytest.approx(line[1] - line[0])
    assert line[1] > line[0] + 1
    np.testing.assert_allclose(model.set_params(extrapolation="clip").predict(rows), line[0])


def test_inspection_plots_and_files(model, classifier, tmp_path):
    rows, ax = X[:10], pyplot.subplots()[1]
    assert {"effect", "split_share", "inclusion"} < set(
        inspection.importance(model, rows, level=0.8).columns
    )
    assert inspection.slopes(model, rows, level=0.8).columns == [
        "row", "feature", "slope", "lower", "upper",
    ]  # fmt: skip
    options = {"grid": {"size": [50, 60]}, "n_points": 2, "max_rows": 5, "level": 0.8}
    curves = inspection.partial_dependence(model, rows, features="size", individual=True, **options)
    assert curves.columns == ["size", "row", "mean", "lower", "upper"]
    pictures = [
        plot.trace(model, quantity="sigma", ax=ax),
        plot.importance(model, rows, top=2, level=0.8, ax=ax),
        plot.partial_dependence(model, rows, "size", individual=True, for_class=None, ax=ax),
        plot.predicted_vs_observed(classifier, rows, y[:10] > 4, level=0.8, ax=ax),
        plot.tree(model, index=1, chain=1, draw=2, for_class=None, ax=ax),
    ]
    assert all(picture is ax for picture in pictures)
    pyplot.close("all")
    model.save(path=tmp_path / "model")
    np.testing.assert_array_equal(load(path=tmp_path / "model").predict(rows), model.predict(rows))


@pytest.mark.parametrize("name", FAMILIES)
def test_what_fit_takes_by_row_is_taken_by_the_answers(name):
    example = fitted_case(name)
    model, (X, y, given) = example.model, example.head(5)
    assert model.log_density(X, y, **given).shape == (5,)
    assert model.sample(X, size=3, random_state=0, **given).shape == (5, 3)
    assert model.predict_draws(X, latent=True, **given).shape[:3] == (2, 40, 5)
    assert len(model.predict_interval(X, level=0.8, **given)) == len(model.loo(X, y, **given)) == 5
    assert model.to_arviz(X, y, **given).log_likelihood["y"].shape == (2, 40, 5)
    if hasattr(model, "predict_cdf") and name != "survival":
        assert model.predict_cdf(X, y, **given).shape == model.crps(X, y, **given).shape == (5,)
        assert model.predict_quantiles(X, [0.2, 0.7], **given).shape == (5, 2)


def test_effects():
    model, X, *_ = fitted_case("causal")
    draws = model.effect_draws(X[:5], propensity=None)
    np.testing.assert_allclose(model.effect(X[:5]), draws.mean(axis=(0, 1)))
    np.testing.assert_allclose(model.ate_draws(X[:5]), draws.mean(axis=2))
    assert model.effect_interval(X[:5], 0.8).shape == (5, 2)
    assert model.ate_interval(X, 0.95)[0] < model.ate(X) < model.ate_interval(X, 0.95)[1]
    assert model.predict(X[:5], True).shape == model.predict_propensity(X[:5]).shape == (5,)
    assert (model.variance_, model.errors_, model.power_) == ("trees", "normal", None)
    assert model.distrusted_rows_.shape == (0,)


def test_survival_counts_and_ranks():
    model, X, y, _ = fitted_case("survival")
    assert model.predict_survival_interval(X[:5], times=[1, 2], level=0.8).shape == (5, 2, 2)
    assert model.predict_survival(X[:5], [1, 2]).shape == (5, 2)
    assert (model.restricted_mean(X[:5], horizon=3) < 3).all()
    assert model.score(X, y) > 0.7
    model, X, y, given = fitted_case("counts")
    np.testing.assert_allclose(model.predict(X, 2.0), 2 * model.predict(X, exposure=1.0))
    assert model.score(X, y, **given) > 0.3
    assert model.dispersion_.shape == (2, 40)
    assert fitted_case("ordinal").model.thresholds_.shape == (2, 40, 3)
