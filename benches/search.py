"""The regret of a search by expected improvement, with each of three surrogates."""

from collections.abc import Callable
from typing import NamedTuple

import motrbart
import numpy as np
from common import Floats
from scipy.stats import norm
from shift_peers import fit_process

_N_OFFERS, _N_LEVELS = 1000, 4
_HEIGHTS = np.array([1, 1.2, 3, 3.2])
_WIDTHS = np.array(
    [
        [10, 3, 17, 3.5, 1.7, 8],
        [0.05, 10, 17, 0.1, 8, 14],
        [3, 3.5, 1.7, 10, 17, 8],
        [17, 8, 0.05, 10, 0.1, 14],
    ]
)
_CENTRES = 1e-4 * np.array(
    [
        [1312, 1696, 5569, 124, 8283, 5886],
        [2329, 4135, 8307, 3736, 1004, 9991],
        [2348, 1451, 3522, 2883, 3047, 6650],
        [4047, 8828, 8732, 5743, 1091, 381],
    ]
)


def branin(X: Floats) -> Floats:
    a, b = 15 * X[:, 0] - 5, 15 * X[:, 1]
    valley = b - 5.1 * (a / (2 * np.pi)) ** 2 + 5 * a / np.pi - 6
    return valley**2 + 10 * (1 - 1 / (8 * np.pi)) * np.cos(a) + 10 - 0.397887


def hartmann(X: Floats) -> Floats:
    return 3.32237 - np.exp(-(_WIDTHS * (X[:, None] - _CENTRES) ** 2).sum(axis=2)) @ _HEIGHTS


def bowls(X: Floats) -> Floats:
    """Each level of the last column has a bowl with its own centre and its own floor."""
    level = X[:, 2].astype(int)
    distances = np.square(X[:, :2] - _CENTRES[level, 2:4]).sum(axis=1)
    return np.array([0.3, 0.1, 0.0, 0.6])[level] + 1 - np.exp(-6 * distances)


class Problem(NamedTuple):
    """Its least value is zero."""

    function: Callable[[Floats], Floats]
    n_numbers: int
    has_category: bool
    n_random: int
    n_chosen: int

    def offers(self, rng: np.random.Generator, count: int) -> Floats:
        levels = rng.integers(_N_LEVELS, size=(count, int(self.has_category)))
        return np.hstack([rng.random((count, self.n_numbers)), levels])


PROBLEMS = {
    "Branin": Problem(branin, 2, False, 8, 27),
    "Hartmann-6": Problem(hartmann, 6, False, 12, 26),
    "Bowls, with a category": Problem(bowls, 2, True, 10, 25),
}


def ours(problem: Problem, X: Floats, y: Floats, offers: Floats) -> Floats:
    categories = [problem.n_numbers] * problem.has_category
    model = motrbart.MotrBartRegressor(categorical_features=categories, random_state=0, n_jobs=1)
    return np.maximum(y.min() - model.fit(X, y).predict_draws(offers), 0).mean(axis=(0, 1))


def gaussian_process(problem: Problem, X: Floats, y: Floats, offers: Floats) -> Floats:
    def one_hot(rows: Floats) -> Floats:
        return np.hstack([rows[:, :-1], rows[:, -1:] == np.arange(_N_LEVELS)])

    X, offers = map(one_hot, (X, offers)) if problem.has_category else (X, offers)
    mean, deviation = fit_process(X, y).predict(offers, return_std=True)
    z = (y.min() - mean) / deviation
    return deviation * (z * norm.cdf(z) + norm.pdf(z))


def random_search(problem: Problem, X: Floats, y: Floats, offers: Floats) -> Floats:
    return np.zeros(len(offers))


def regret(improvement: Callable[..., Floats], name: str, seed: int) -> float:
    """Every surrogate has the same first trials, and the same random offers at each step."""
    problem, rng = PROBLEMS[name], np.random.default_rng(seed)
    X = problem.offers(rng, problem.n_random)
    for _ in range(problem.n_chosen):
        offers = problem.offers(rng, _N_OFFERS)
        X = np.vstack([X, offers[improvement(problem, X, problem.function(X), offers).argmax()]])
    return float(problem.function(X).min())
