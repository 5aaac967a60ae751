"""What must hold of the default fit, whatever its constants are."""

import numpy as np
import pytest
from motrbart import MotrBartClassifier, MotrBartCountRegressor, MotrBartRegressor
from scipy.special import expit, softmax
from support import friedman, rmse

X_NEW, TRUTH = friedman(3000, seed=1, noise=0)


def fit(kind, *data, **parameters):
    return kind(**{"random_state": 0} | parameters).fit(*data)


def rare(n_rows, offsets):
    """X, y, and each class's true chance."""
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 6))
    scores = [0 * X[:, 0], *(at + 0.8 * X[:, k] - 0.5 * X[:, 3] for k, at in enumerate(offsets))]
    chances = softmax(np.column_stack(scores), axis=1)
    return X, (rng.random((n_rows, 1)) > chances.cumsum(axis=1)).sum(axis=1), chances


@pytest.mark.parametrize("n_rows", [400, 2000])
@pytest.mark.parametrize(("shift", "factor"), [(1000, 1), (0, 1e-6)])
def test_the_units_of_y_change_no_choice(n_rows, shift, factor):
    (X, y), weights = friedman(n_rows), np.linspace(0.5, 2, n_rows)
    plain, moved = (
        fit(MotrBartRegressor, X, values, weights) for values in (y, shift + factor * y)
    )
    assert plain.choices_["choice"].equals(moved.choices_["choice"])
    assert plain.sampler_ == moved.sampler_
    change = rmse(plain.predict(X_NEW), (moved.predict(X_NEW) - shift) / factor)
    assert change < 0.5 * rmse(plain.predict(X_NEW), TRUTH)


@pytest.mark.parametrize("change", ["labels", "weights"])
def test_new_labels_or_weights_near_one_do_about_what_another_seed_does(change):
    X, y, _ = rare(2000, [-1, 0.5])
    plain, reseeded = (
        fit(MotrBartClassifier, X, y, random_state=seed).predict_proba(X) for seed in (0, 1)
    )
    if change == "labels":
        changed = fit(MotrBartClassifier, X, 2 - y).predict_proba(X)[:, ::-1]
    else:
        changed = fit(MotrBartClassifier, X, y, np.linspace(0.999, 1.001, 2000)).predict_proba(X)
    assert rmse(changed, plain) < 1.5 * rmse(reseeded, plain)


@pytest.mark.parametrize("family", ["quiet", "uneven", "classes", "counts"])
def test_the_error_falls_with_the_rows(family):
    """The middle sizes lie on either side of what the exact sampler can afford."""
    errors = np.zeros(4)
    for seed in range(2):
        (X, signal), rng = friedman(5000, seed=2 + seed, noise=0), np.random.default_rng(seed)
        kind, mean, y = {
            "quiet": (MotrBartRegressor, np.array, rng.normal(signal, 0.1)),
            "uneven": (MotrBartRegressor, np.array, rng.normal(signal, 1 + 6 * X[:, 5])),
            "classes": (MotrBartClassifier, chance, rng.random(5000) < chance(signal)),
            "counts": (MotrBartCountRegressor, rate, rng.poisson(rate(signal))),
        }[family]
        for index, n_rows in enumerate([400, 1380, 1430, 5000]):
            model = fit(kind, X[:n_rows], y[:n_rows])
            found = (
                model.predict_proba(X_NEW)[:, 1] if family == "classes" else model.predict(X_NEW)
            )
            errors[index] += rmse(found, mean(TRUTH))
    assert errors[0] > errors[1:3].max()
    assert errors[2] < 1.15 * errors[1]
    assert errors[3] < errors[1:3].min()


def chance(signal):
    return expit(0.3 * (signal - 14))


def rate(signal):
    return np.exp((signal - 14) / 6)


@pytest.mark.parametrize("offsets", [[-5], [-4.5, -4.5]])
def test_rare_classes_are_predicted_as_often_as_they_occur(offsets):
    X, y, chances = rare(30_000, offsets)
    found = fit(MotrBartClassifier, X[:15_000], y[:15_000]).predict_proba(X[15_000:])
    shares, truth = np.bincount(y[:15_000]) / 15_000, chances[15_000:]
    ours, constant, best = (-np.sum(truth * np.log(guess)) for guess in (found, shares, truth))
    assert found[:, 1:].sum(axis=1).mean() == pytest.approx(shares[1:].sum(), rel=0.1)
    assert ours < (constant + best) / 2


def test_the_trees_are_as_many_as_were_asked_for():
    usual = MotrBartRegressor().n_trees
    for n_trees in [usual, usual + 1]:
        model = fit(MotrBartRegressor, *friedman(2000), n_trees=n_trees, additive=False)
        assert model.trees_frame(chain=0, draw=0)["tree"].n_unique() == n_trees
