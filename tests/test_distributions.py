"""Each density integrates to one, and agrees with its CDF, quantiles, samples and CRPS."""

import numpy as np
import pytest
from families import CONTINUOUS, DISCRETE, fitted_case
from scipy.integrate import cumulative_trapezoid

LEVELS = np.array([0.01, 0.2, 0.5, 0.8, 0.99])
N_SAMPLES = 40_000


def copies(example, row, n_rows):
    given = {name: np.repeat(values[row], n_rows) for name, values in example.given.items()}
    return example.X[[row] * n_rows], given


@pytest.mark.parametrize("row", [0, 1])
@pytest.mark.parametrize("name", CONTINUOUS)
def test_continuous(name, row):
    example = fitted_case(name)
    model, (one, given) = example.model, copies(example, row, 1)
    tails = np.geomspace(1e-5, 0.02, 300)
    levels = np.concatenate([tails, np.linspace(0.021, 0.979, 1400), 1 - tails[::-1]])
    atom = np.exp(model.log_density(one, [0.0], **given)[0]) * (name == "hurdle")
    grid = model.predict_quantiles(one, atom + (1 - atom) * levels, **given)[0]
    X, each = copies(example, row, len(grid))
    cdf = model.predict_cdf(X, grid, **each)
    mass = cumulative_trapezoid(np.exp(model.log_density(X, grid, **each)), grid, initial=0)
    np.testing.assert_allclose(cdf[0] + mass, cdf, atol=2e-4)
    assert cdf[0] == pytest.approx(atom, abs=1e-3)
    assert cdf[-1] == pytest.approx(1, abs=2e-5)

    quantiles = model.predict_quantiles(one, LEVELS, **given)[0]
    X, each = copies(example, row, len(LEVELS))
    reached = model.predict_cdf(X, quantiles, **each)
    np.testing.assert_allclose(reached, np.maximum(LEVELS, atom), atol=1e-5)

    sample = model.sample(one, N_SAMPLES, 0, **given)[0]
    np.testing.assert_allclose(
        (sample[:, None] <= quantiles).mean(axis=0), reached, atol=2 / N_SAMPLES**0.5
    )
    scores = np.abs(sample - quantiles[3]) - np.abs(sample - sample[::-1]) / 2
    error = 6 * scores.std() / N_SAMPLES**0.5
    assert model.crps(one, [quantiles[3]], **given)[0] == pytest.approx(scores.mean(), abs=error)


@pytest.mark.parametrize("name", ["positive", "hurdle", "counts", "causal"])
def test_the_mean_and_deviation_are_those_of_samples(name):
    example = fitted_case(name)
    X, _, given = example.head(5)
    mean, deviation = example.model.predict(X, return_std=True, **given)
    sample = example.model.sample(X, N_SAMPLES, 0, **given)
    assert (np.abs(sample.mean(axis=1) - mean) < 4 * deviation / N_SAMPLES**0.5).all()
    np.testing.assert_allclose(sample.std(axis=1), deviation, rtol=0.1)
    np.testing.assert_allclose(example.model.predict_draws(X, **given).mean(axis=(0, 1)), mean)


@pytest.mark.parametrize("name", DISCRETE)
def test_discrete(name):
    example = fitted_case(name)
    model, (one, given) = example.model, copies(example, 0, 1)
    values = np.arange(200) if name == "counts" else np.unique(example.y)
    X, each = copies(example, 0, len(values))
    mass = np.exp(model.log_density(X, values, **each))
    assert mass.sum() == pytest.approx(1, abs=1e-6)
    sample = model.sample(one, N_SAMPLES, 0, **given)[0]
    np.testing.assert_allclose(
        (sample[:, None] == values).mean(axis=0), mass, atol=2 / N_SAMPLES**0.5
    )
    if hasattr(model, "predict_cdf"):
        cdf = mass.cumsum()
        np.testing.assert_allclose(model.predict_cdf(X, values, **each), cdf, atol=1e-6)
        np.testing.assert_array_equal(
            model.predict_quantiles(one, LEVELS, **given)[0], values[np.searchsorted(cdf, LEVELS)]
        )
        expected = ((cdf - (values >= values[1])) ** 2).sum()
        assert model.crps(one, values[1:2], **given)[0] == pytest.approx(expected, rel=1e-4)


def test_samples_follow_their_seed_and_differ_between_rows():
    example = fitted_case("student")
    X, _ = copies(example, 0, 2)
    first, again, other = (example.model.sample(X, 2000, seed) for seed in (0, 0, 1))
    np.testing.assert_array_equal(first, again)
    assert len(np.unique([first, other])) == 8000
