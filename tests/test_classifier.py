import numpy as np
import pandas as pd
import polars as pl
import pytest
from scipy.stats import norm
from support import assert_same_draws, classifier, mixed


def latent_classes(n_rows, seed):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-1, 1, (n_rows, 3))
    means = np.column_stack([2 * X[:, 0], 2 * X[:, 1], 0.5 - 2 * X[:, 0] ** 2, -X[:, 1]])
    return X, (means + rng.normal(size=means.shape)).argmax(axis=1), means


def win_probabilities(means):
    z = np.linspace(-25, 25, 2001)[:, None] - means[..., None, :]
    density = np.exp(norm.logpdf(z) - norm.logcdf(z) + norm.logcdf(z).sum(-1, keepdims=True))
    return density.sum(axis=-2) * 0.025


@pytest.mark.parametrize("splits", ["hard", "soft"])
def test_recovers_binary_probabilities(splits):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (2000, 3))
    truth = norm.cdf(2 * X[:, 0] + np.where(X[:, 1] > 0, 0.5, -1))
    model = classifier(splits=splits, n_burn=500, n_draws=300).fit(X, rng.random(2000) < truth)
    assert np.abs(model.predict_proba(X)[:, 1] - truth).mean() < 0.04


def test_recovers_multiclass_probabilities_whatever_the_order_of_classes():
    X, y, means = latent_classes(2000, 0)
    truth = win_probabilities(means[:200])
    for order in [np.arange(4), np.array([3, 2, 0, 1])]:
        model = classifier(n_burn=500, n_draws=300).fit(X, order[y])
        assert np.abs(model.predict_proba(X[:200])[:, order] - truth).mean() < 0.035


@pytest.mark.parametrize("task", ["binary", "multiclass"])
def test_summaries_agree_with_the_draws(task):
    X, y = mixed(task)
    model = classifier(n_draws=10).fit(X, y)
    draws, latent = model.predict_draws(X), model.predict_draws(X[:10], latent=True)
    assert draws.shape == (2, 10, 300, len(model.classes_))
    np.testing.assert_allclose(draws.sum(axis=-1), 1)
    np.testing.assert_allclose(model.predict_proba(X), draws.mean(axis=(0, 1)), atol=1e-12)
    bounds = np.moveaxis(np.quantile(draws, [0.1, 0.9], axis=(0, 1)), 0, -1)
    if task == "binary":
        np.testing.assert_allclose(draws[:, :, :10, 1:], norm.cdf(latent), atol=1e-9)
        np.testing.assert_allclose(model.predict_interval(X, 0.8), bounds[:, 1])
        np.testing.assert_array_equal(model.decision_function(X) > 0, model.predict(X))
    else:
        np.testing.assert_allclose(draws[:, :, :10], win_probabilities(latent), atol=2e-6)
        np.testing.assert_allclose(model.predict_interval(X, 0.8), bounds)
    observed = draws[:, :, np.arange(300), np.searchsorted(model.classes_, y)]
    np.testing.assert_allclose(
        model.trace_["log_likelihood"], np.log(observed).sum(-1).ravel(), atol=0.01
    )


x = np.linspace(-1, 1, 200)[:, None]


@pytest.mark.parametrize("container", [np.array, list, pl.Series, pd.Series, pd.Categorical])
@pytest.mark.parametrize("labels", [("yes", "no"), (True, False), (1, -1), (2.0, 0.0)])
def test_probabilities_follow_sorted_classes(labels, container):
    y = container([labels[int(value > 0)] for value in x[:, 0]])
    model = classifier().fit(x, y)
    assert model.classes_.tolist() == sorted(labels)
    assert model.predict([[-0.8], [0.8]]).tolist() == list(labels)
    assert model.predict_proba([[-0.8]])[0, 1] > 0.9


@pytest.mark.filterwarnings("ignore:X has values far outside")
@pytest.mark.parametrize("splits", ["hard", "soft"])
@pytest.mark.parametrize("y", [x[:, 0] > 0, x[:, 0] > 0.985, np.digitize(x[:, 0], [0, 0.985])])
def test_separable_and_rare_classes_stay_finite(y, splits):
    model = classifier(n_burn=3000, splits=splits).fit(x, y)
    far = np.vstack([x, [[1e12], [-1e300]]])
    assert ((model.predict_proba(far) >= 0) & (model.predict_proba(far) <= 1)).all()
    assert np.isfinite(model.decision_function(far)).all()
    assert model.score(x, y) > 0.97


@pytest.mark.parametrize(
    ("y", "message"),
    [
        (["a"] * 200, "only one class, 'a'"),
        (x[:, 0], "continuous"),
        (["a", "b", None, "a"] * 50, "null, first in row 2"),
        (["a", "b", np.nan, "a"] * 50, "null, first in row 2"),
        (pl.Series("won", [True, None] * 100), "'won'.*row 1"),
        (pd.Series(["a", 1] * 100), "mixes text"),
    ],
)
def test_bad_labels_are_refused(y, message):
    with pytest.raises(ValueError, match=message):
        classifier().fit(x, y)


class TestWeights:
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (3000, 2))
    chance = 1 / (1 + np.exp(2 - 2 * X[:, 0]))
    y = rng.random(3000) < chance

    def test_multiply_the_odds(self):
        model = classifier(class_weight={True: 3.5}, n_burn=400).fit(self.X, self.y)
        expected = 3.5 * self.chance / (3.5 * self.chance + 1 - self.chance)
        assert np.abs(model.predict_proba(self.X)[:, 1] - expected).mean() < 0.04
        by_row = classifier().fit(self.X, self.y, np.where(self.y, 1, 1 / 3.5))
        assert np.abs(by_row.predict_proba(self.X)[:, 1] - expected).mean() < 0.04

    def test_balanced_gives_every_class_the_same_share(self):
        y = self.y * (1 + (self.X[:, 1] > 0.6))
        probabilities = classifier(class_weight="balanced").fit(self.X, y).predict_proba(self.X)
        shares = np.average(probabilities, axis=0, weights=1 / np.bincount(y)[y])
        np.testing.assert_allclose(shares, 1 / 3, atol=0.02)

    @pytest.mark.parametrize("scale", [2.0**-9, 2.0**9])
    def test_only_their_ratios_matter(self, scale):
        X, y, weights = self.X[:500], self.y[:500], np.linspace(0.5, 2, 500)
        assert_same_draws(*(classifier().fit(X, y, w) for w in (weights, scale * weights)), X[:9])
        assert_same_draws(
            classifier().fit(X, y), classifier().fit(X, y, np.full(500, scale)), X[:9]
        )

    def test_zero_drops_the_row_and_an_unknown_class_is_named(self):
        kept = np.arange(3000) < 200
        assert_same_draws(
            classifier().fit(self.X, self.y, kept),
            classifier().fit(self.X[kept], self.y[kept]),
            self.X[:9],
        )
        with pytest.raises(ValueError, match="class_weight has 'yes'"):
            classifier(class_weight={"yes": 2}).fit(self.X, self.y)
