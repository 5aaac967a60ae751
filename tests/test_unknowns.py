"""Missing values, new levels and new groups are integrated over."""

import motrbart
import numpy as np
import onnxruntime
import polars as pl
import pytest
from families import case
from motrbart import MotrBartClassifier, MotrBartCountRegressor, MotrBartRegressor, inspection
from scipy.special import expit, ndtri
from support import covered, regressor

pytestmark = pytest.mark.filterwarnings("ignore:X has missing values", "ignore:levels not seen")
PLANS = np.array([*"abcde", None])


def table(n_rows, seed):
    """Price and size go together, and a missing plan adds far more than any plan does."""
    rng = np.random.default_rng(seed)
    price, b, noise = rng.normal(size=(3, n_rows))
    size, plan = price + 0.3 * rng.normal(size=n_rows), rng.choice(6, n_rows, p=[0.19] * 5 + [0.05])
    X = pl.DataFrame({"price": price, "size": size, "b": b, "plan": PLANS[plan].tolist()})
    return X, 2 * price + 2 * size + b * b + np.array([-2, -1, 0, 1, 2, 10])[plan] + noise / 2


@pytest.fixture(scope="module")
def model():
    return MotrBartRegressor(random_state=0).fit(*table(2000, 0))


def without(X, *names):
    return X.with_columns(pl.lit(None, pl.Float64).alias(name) for name in names)


@pytest.mark.parametrize("names", [["price"], ["b"], ["price", "size"]])
def test_columns_that_arrive_empty_widen_the_intervals(model, names):
    X, y = table(1500, 1)
    with pytest.warns(UserWarning, match=f"1,500 in column '{names[0]}'"):
        bounds = model.predict_interval(without(X, *names))
    assert 0.85 < covered(bounds, y) < 0.95
    # The mean of b² is one, where b at its mean would give zero.
    assert abs(np.mean(model.predict(without(X, *names)) - y)) < 0.3


def test_a_probability_is_integrated_over_a_missing_value():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(2000, 1))
    y = rng.random(2000) < expit(4 * X[:, 0] - 4)
    found = MotrBartClassifier(random_state=0).fit(X, y).predict_proba([[np.nan]])[0, 1]
    assert found == pytest.approx(y.mean(), abs=0.02)


def test_a_new_level_is_not_a_missing_one(model):
    row = {"price": 0.0, "size": 0.0, "b": 0.0}
    assert model.predict(row | {"plan": None})[0] > 8
    assert abs(model.predict(row | {"plan": "f"})[0]) < 0.5
    lower, upper = model.predict_interval(row | {"plan": "f"}, noise=False)[0]
    assert (-4 < lower < -2.2, 2.2 < upper < 4) == (True, True)


def test_a_new_level_is_beyond_the_known_ones_in_a_derived_column_too():
    rng, names = np.random.default_rng(0), np.array([f"l{i}" for i in range(40)])
    effects, plan, shop = rng.normal(size=(4, 40)), *rng.integers([[4], [40]], size=(2, 3000))
    X = pl.DataFrame({"plan": names[plan], "shop": names[shop]})
    model = regressor().fit(X, effects[plan, shop] + rng.normal(0, 0.3, 3000))
    assert "mean(plan & shop)" in model.derived_features_["name"]
    draws = model.predict_draws(pl.DataFrame({"shop": names}).with_columns(plan=pl.lit("new")))
    # The variance of four levels about their own mean is 3/4, and that of a fifth is 5/4.
    assert draws.var(axis=(0, 1)).mean() == pytest.approx(effects.var(axis=0).mean() * 5 / 3, 0.15)


def test_rows_err_apart_unless_they_share_a_label(model):
    X = table(200, 1)[0].with_columns(plan=pl.lit("a"))
    spread = model.predict_draws(without(X, "price")[:1]).std()
    for totals in (
        model.predict_draws(without(X, "price")).mean(axis=2),
        model.sample(without(X[[0] * 200], "price"), 500, 0).mean(axis=0),
        model.predict_draws(X.with_columns(plan=pl.Series(map(str, range(200))))).mean(axis=2),
    ):
        assert totals.std() < 0.2 * spread
    _, lower, upper = inspection.average(model, X.with_columns(plan=pl.lit("f"))).row(0)
    assert upper - lower > 4.4


def test_a_row_gets_the_same_answers_in_any_batch_and_once_saved(model, tmp_path):
    X = table(30, 1)[0].with_columns(
        price=pl.when(pl.col("b") > 0).then("price"), plan=pl.col("plan").replace("a", "f")
    )
    model.save(tmp_path / "model")
    copy = motrbart.load(tmp_path / "model")
    for method in ("predict", "predict_interval"):
        alone = [getattr(copy, method)(row)[0] for row in X.to_dicts()]
        np.testing.assert_array_equal(alone, getattr(model, method)(X))
    draws = model.predict_draws(X)
    np.testing.assert_array_equal(copy.predict_draws(X[::-1])[..., ::-1], draws)
    np.testing.assert_allclose(draws.mean(axis=(0, 1)), model.predict(X), atol=0.05)
    parts = inspection.contributions(model, X[:6], background=X).group_by(
        "row", maintain_order=True
    )
    totals = parts.agg(pl.sum("contribution") + pl.first("baseline"))["contribution"]
    np.testing.assert_allclose(totals, model.predict(X[:6]), atol=1e-4)


@pytest.mark.parametrize("name", ["uneven", "hurdle", "counts", "multiclass", "ordinal"])
@pytest.mark.parametrize("grouping", [{}, {"groups": "shop", "group_slopes": {"shop": ["size"]}}])
@pytest.mark.filterwarnings("ignore:the fitted distribution")
def test_a_graph_integrates_as_the_model_does(name, grouping):
    example = case(name, n_draws=8, **grouping)
    X = example.X.drop("sold").with_columns(shop=pl.Series([f"s{i % 9}" for i in range(300)]))
    model = example.model.fit(X, example.y)
    rows = X[:8].with_columns(
        size=pl.Series([None, 50.0] * 4),
        town=pl.Series(["Ayr", "Ayr", "York", "York"] * 2),
        shop=pl.Series(["s1"] * 4 + ["new", "new", None, None]),
    )
    session = onnxruntime.InferenceSession(model.to_onnx().SerializeToString())
    for batch in (rows, rows[1:2], rows[:1]):
        filled = batch.with_columns(pl.col(pl.String).fill_null(""))
        found = session.run(None, {of.name: of.to_numpy()[:, None] for of in filled})[0]
        expected = getattr(model, "predict_proba", model.predict)(batch)
        np.testing.assert_allclose(found, expected, rtol=1e-4, atol=1e-5)


@pytest.fixture(scope="module")
def groups():
    rng, group = np.random.default_rng(0), np.arange(3000) % 300
    X = pl.DataFrame({"x": rng.uniform(-1, 1, 3000), "g": group})
    effects = rng.permutation(ndtri((np.arange(300) + 0.5) / 300))[group]
    return X, X.with_columns(g=pl.int_range(3000) + 1000), X["x"].to_numpy(), effects


def test_the_mean_of_a_new_group_takes_in_the_whole_spread(groups):
    (X, new, x, effects), rng = groups, np.random.default_rng(1)
    rate = np.exp(x + 1.8 * effects)
    # The groups' variance is in an exponent, so sixteen forests leave a Monte Carlo error of 6%.
    options = {"groups": "g", "n_chains": 16, "random_state": 0}
    amounts = MotrBartRegressor(family="positive", **options)
    counts = MotrBartCountRegressor(**options).fit(X, rng.poisson(rate))
    for model in (counts, amounts.fit(X, rate * rng.lognormal(-0.02, 0.2, 3000))):
        assert model.predict(new).mean() == pytest.approx(np.exp(x + 1.62).mean(), rel=0.15)
    assert covered(counts.predict_interval(new[:300], 0.98), rng.poisson(rate[:300])) > 0.96


def test_a_new_group_has_normal_tails(groups):
    (X, new, x, effects), rng = groups, np.random.default_rng(1)
    model = MotrBartRegressor(groups="g", random_state=0)
    model.fit(X, x + effects + rng.normal(0, 0.05, 3000))
    y = x + rng.normal(size=3000)
    assert covered(model.predict_interval(new, 0.99), y) > 0.98
    assert model.log_density(new, y).mean() > -1.5
    assert len(np.unique(model.predict_draws(new[:1]))) > 500
    assert covered(model.predict_interval(without(new[:500], "g"), 0.99), y[:500]) > 0.97


def test_two_models_with_one_seed_sample_independently():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 2))
    samples = [regressor().fit(X, x + rng.normal(size=200)).sample(X[:1], 2000, 0)[0] for x in X.T]
    assert abs(np.corrcoef(samples)[0, 1]) < 0.1
