"""The spread that draws gain far from the training rows."""

import pickle
import warnings

import motrbart
import numpy as np
import polars as pl
import pytest
from motrbart import MotrBartRegressor, _core, inspection
from scipy.stats import kstest
from support import assert_same_draws, covered


def waves(n_rows, seed=0):
    """The first two columns move together, and the last does nothing."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n_rows, 1)) * [1, 1, 0] + rng.normal(size=(n_rows, 3)) * [0.2, 0.2, 1]
    return X, curve(X) + rng.normal(0, 0.2, n_rows)


def curve(X):
    return np.sin(2 * X[:, 0]) + abs(X[:, 1]) + (X[:, 0] > 0)


X, y = waves(800)
X_new, y_new = waves(2000, 1)
FAR = np.array([[1.5, -1.5, 0], [1.52, -1.5, 0], [6, 6, 0], [-1.5, 1.5, 0]])
RANKS = np.digitize(y, [0, 1, 2])
CASES = {
    "amount": ("Regressor", np.exp(y), {"family": "positive"}),
    "hurdle": ("Regressor", np.exp(y) * (y > 0), {"family": "nonnegative"}),
    "count": ("CountRegressor", np.random.default_rng(0).poisson(np.exp(y)), {}),
    "binary": ("Classifier", y > 1, {}),
    "multiclass": ("Classifier", RANKS, {}),
    "ordinal": ("OrdinalClassifier", RANKS, {}),
}


def fit(name, **options):
    kind, target, own = CASES[name]
    return getattr(motrbart, f"MotrBart{kind}")(random_state=0, **own, **options).fit(X, target)


def without_spread(model):
    plain = pickle.loads(pickle.dumps(model))
    object.__setattr__(plain._fit, "posterior", _core.with_spread(model._fit.posterior, []))
    return plain


@pytest.fixture(scope="module")
def model():
    return MotrBartRegressor(random_state=0).fit(X, y)


def test_bands_cover_an_unusual_pair_and_rows_past_the_edge(model):
    apart = X_new[abs(X_new[:, 0]) > 0.7][:200] * [1, -1, 1]
    beyond = np.linspace(4, 6, 50)[:, None] * [1, 1, 0]
    for rows in (apart, beyond):
        assert covered(model.predict_interval(rows, noise=False), curve(rows)) > 0.8
        after, before = (of.predict_interval(rows) for of in (model, without_spread(model)))
        assert np.diff(after).mean() > 1.5 * np.diff(before).mean()


def test_usual_rows_keep_their_intervals(model):
    plain = without_spread(model)
    is_same = (model.predict_interval(X_new) == plain.predict_interval(X_new)).all(axis=1)
    assert 0.95 < is_same.mean() < 1
    assert model.log_density(X_new, y_new).mean() > plain.log_density(X_new, y_new).mean() - 0.01


def test_draws_are_whole_functions_in_any_batch(model):
    draws = model.predict_draws(FAR).reshape(-1, 4)
    correlations = np.corrcoef(draws.T)[0]
    assert correlations[1] > 0.99
    assert abs(correlations[2:]).max() < 0.6
    np.testing.assert_array_equal(model.predict_draws(FAR[3:]).ravel(), draws[:, 3])


def test_every_answer_has_the_same_spread(model):
    draws, samples = model.predict_draws(FAR), model.sample(FAR, 4000, random_state=0)
    size = draws.std()
    for values, noise in [(draws.reshape(-1, 4).T, False), (samples, True)]:
        expected = np.quantile(values, [0.05, 0.95], 1).T
        assert abs(model.predict_interval(FAR, noise=noise) - expected).max() < 0.3 * size
    assert model.predict(FAR, return_std=True)[1] == pytest.approx(samples.std(axis=1), rel=0.1)


def test_averages_contrasts_and_curves_take_in_the_spread(model):
    def width(frame):
        return (frame["upper"] - frame["lower"]).to_numpy()

    expected = np.ptp(np.quantile(model.predict_draws(FAR).mean(axis=2), [0.05, 0.95]))
    assert width(inspection.average(model, FAR)) == pytest.approx(expected, rel=0.1)
    for ask in (
        lambda of: inspection.contrast(of, X[abs(X[:, 0]) < 0.2], 0, [0, 3]),
        lambda of: inspection.partial_dependence(of, X[abs(X[:, 0]) < 0.2], 0, grid={0: [3]}),
    ):
        assert width(ask(model)) > 1.5 * width(ask(without_spread(model)))


@pytest.mark.parametrize("name", CASES)
def test_every_family_widens_and_keeps_its_mean(name):
    model = fit(name)
    plain, mean = without_spread(model), getattr(model, "predict_proba", model.predict)(FAR)
    np.testing.assert_array_equal(mean, getattr(plain, "predict_proba", plain.predict)(FAR))
    draws, before = (of.predict_draws(FAR) for of in (model, plain))
    np.testing.assert_allclose(draws.mean(axis=(0, 1)), mean, rtol=0.1, atol=0.01)
    assert draws.min() >= 0
    after, before = (of.var(axis=(0, 1)).reshape(4, -1).sum(axis=1) for of in (draws, before))
    # The variance of a near certainty lies in draws that are too rare to be among 4,000.
    is_open = mean.max(axis=1) < 1 - 1 / 4000 if mean.ndim == 2 else np.ones(4, bool)
    assert is_open.sum() >= 3
    assert (after > before)[is_open].all()
    if mean.ndim == 2:
        np.testing.assert_allclose(draws.sum(axis=-1), 1)
    else:
        # The third row comes near the ceiling on means, which samples do not have.
        rows = np.delete(FAR, 2, 0)
        expected = model.sample(rows, 20_000, random_state=0).std(axis=1)
        assert model.predict(rows, return_std=True)[1] == pytest.approx(expected, rel=0.25)


def test_survival_curves_widen():
    times = pl.DataFrame({"time": np.exp(y).clip(0, 15), "event": np.exp(y) < 15})
    model = motrbart.MotrBartSurvival(random_state=0).fit(X, times)
    after, before = (np.log(of.predict_interval(FAR)) for of in (model, without_spread(model)))
    assert (np.diff(after) > 1.3 * np.diff(before)).all()


@pytest.mark.parametrize("name", ["amount", "count", "binary"])
def test_each_draw_keeps_a_monotone_constraint(name):
    model = fit(name, monotonic_cst=[1, 0, 0])
    rows = np.column_stack([np.linspace(-4, 4, 40), np.full(40, 5), np.zeros(40)])
    draws = model.predict_draws(rows).reshape(4000, 40, -1)[..., -1]
    assert len(np.unique(draws[:, 20])) > 500
    assert (np.diff(draws) >= -1e-6 * draws[:, 1:]).all()


def test_each_draw_keeps_an_interaction_constraint():
    model = MotrBartRegressor(interaction_cst=[[0, 2], [1]], random_state=0).fit(X, y)
    draws = model.predict_draws([[0, 0, 0], [0, 6, 0], [6, 0, 0], [6, 6, 0]]).reshape(-1, 4)
    assert np.abs(draws @ [1, -1, -1, 1]).max() < 1e-4
    assert draws[:, 1:].std(axis=0).min() > 5 * draws[:, 0].std()


def test_a_function_that_takes_off_gets_more_spread_than_a_line():
    def size(target):
        choices = MotrBartRegressor(random_state=0).fit(X[:, :1], target + noise).choices_
        return float(choices.filter(choice="spread far from the rows")["value"].item())

    noise = np.random.default_rng(0).normal(0, 0.1, 800)
    assert size(X[:, 0] ** 3) > 1.2 * size(X[:, 0])


def test_the_exact_sampler_keeps_its_own_posterior():
    model = MotrBartRegressor(sampler="exact", n_burn=100, n_draws=50, random_state=0).fit(X, y)
    assert_same_draws(model, without_spread(model), FAR)
    assert inspection.novelty(model, FAR)["novelty"].min() > 0.98


def test_novelty_is_uniform_on_usual_rows_and_ignores_idle_columns(model):
    assert kstest(inspection.novelty(model, X_new)["novelty"], "uniform").statistic < 0.06
    assert inspection.novelty(model, FAR)["novelty"].min() > 0.98
    assert inspection.novelty(model, [[0, 0, 4]])["novelty"].item() < 0.9


@pytest.mark.parametrize("n_rows", [400, 2000])
def test_a_row_is_far_in_any_one_of_many_strong_columns(n_rows):
    rng = np.random.default_rng(0)
    rows = rng.normal(size=(n_rows, 10))
    model = MotrBartRegressor(random_state=0).fit(rows, rows.sum(axis=1) + rng.normal(size=n_rows))
    assert inspection.novelty(model, 7 * np.eye(10))["novelty"].min() > 0.98
    after, before = (
        np.diff(of.predict_interval(rows[:50] + 10)) for of in (model, without_spread(model))
    )
    assert np.sqrt(after**2 - before**2).min() > 3.29 * rows.sum(axis=1).std() / 2


def test_only_values_that_look_like_mistakes_are_warned_of():
    ages = np.random.default_rng(0).uniform(18, 90, (60, 1))
    model = MotrBartRegressor(random_state=0).fit(ages, np.sin(ages[:, 0]))
    with warnings.catch_warnings(action="error"):
        model.predict([[700], [-400]])
    for value in (999, -999.9, 4500):
        with pytest.warns(UserWarning, match="look like mistakes"):
            model.predict([[value]])
