"""No draw of a constrained model has a second difference where none is allowed."""

import itertools

import motrbart
import numpy as np
import pytest
from motrbart import MotrBartClassifier, MotrBartRegressor

N_COLUMNS = 4
SETS = [{0, 1}, (1, 2)]
#: By constraint, the sets of columns that may not act together.
FORBIDDEN = [
    ("no_interactions", list(itertools.combinations(range(N_COLUMNS), 2))),
    ("pairwise", list(itertools.combinations(range(N_COLUMNS), 3))),
    (SETS, [(0, 2), (0, 3), (1, 3), (2, 3)]),
]


def tangled(n_rows=800):
    rng = np.random.default_rng(0)
    X = rng.uniform(-1, 1, (n_rows, N_COLUMNS))
    a, b, c, d = X.T
    y = 2 * a + 3 * a * b + 3 * a * c + 6 * a * b * c + 2 * c * d + np.sin(3 * (b + d))
    return X, y + 0.2 * rng.normal(size=n_rows)


def largest_difference(model, columns):
    """Over random boxes in these columns, of every stored draw's mixed difference."""
    here, there = np.random.default_rng(1).uniform(-1.2, 1.2, (2, 300, N_COLUMNS))
    total = 0
    for corner in itertools.product([False, True], repeat=len(columns)):
        is_moved = np.isin(range(N_COLUMNS), np.compress(corner, columns))
        draws = model.predict_draws(np.where(is_moved, there, here), latent=True)
        total = total + (-1) ** sum(corner) * draws
    return abs(total).max()


@pytest.mark.parametrize(("constraint", "forbidden"), FORBIDDEN)
@pytest.mark.parametrize(
    "parameters",
    [
        {"sampler": "exact"},
        {"sampler": "regrow"},
        {"splits": "soft", "n_trees": 8},
        {"sampler": "exact", "monotonic_cst": {"x0": 1}},
        {"sampler": "regrow", "monotonic_cst": {"x0": 1}},
    ],
    ids=str,
)
@pytest.mark.filterwarnings("ignore:the fitted distribution")
def test_no_draw_breaks_the_constraint(constraint, forbidden, parameters):
    model = MotrBartRegressor(
        interaction_cst=constraint, n_draws=8, variance="constant", random_state=0, **parameters
    ).fit(*tangled())
    assert max(largest_difference(model, columns) for columns in forbidden) < 1e-3
    if constraint != "no_interactions":
        assert largest_difference(model, (0, 1)) > 1


def test_the_search_finds_the_interactions_of_a_free_model():
    model = MotrBartRegressor(n_draws=8, random_state=0).fit(*tangled())
    assert min(largest_difference(model, columns) for columns in [(0, 2), (0, 1, 2)]) > 1


def test_classes_are_additive_in_their_latents_and_the_constraint_is_saved(tmp_path):
    X, y = tangled()
    model = MotrBartClassifier(interaction_cst=SETS, n_draws=8, random_state=0)
    model.fit(X, np.digitize(y, [-1, 1])).save(tmp_path / "m")
    loaded = motrbart.load(tmp_path / "m")
    assert loaded.interaction_cst == [[0, 1], [1, 2]]
    assert largest_difference(loaded, (0, 2)) < 1e-3


def test_the_bands_of_an_additive_model_cover():
    covered = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        X = rng.uniform(size=(500, 3))
        truth = np.sin(6 * X[:, 0]) + 2 * X[:, 1] ** 2
        model = MotrBartRegressor(interaction_cst="no_interactions", random_state=seed)
        model.fit(X, truth + 0.5 * rng.normal(size=len(X)))
        lower, upper = model.predict_interval(X, noise=False).T
        covered.append(np.mean((lower < truth) & (truth < upper)))
    assert 0.85 < np.mean(covered) < 0.99


@pytest.mark.parametrize(
    "parameters",
    [
        {"interaction_cst": "none"},
        {"interaction_cst": [0, 1]},
        {"interaction_cst": [["absent"]]},
        {"interaction_cst": "pairwise", "leaf_features": "all"},
    ],
)
def test_a_bad_constraint_is_named(parameters):
    with pytest.raises(ValueError, match="interaction_cst"):
        MotrBartRegressor(**parameters).fit(*tangled(100))
