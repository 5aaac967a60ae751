"""A model saved by a release opens, whole, in every later one. The fixtures never change."""

import json
import pickle
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from families import case, cases_of_version_4, cases_of_version_5, newer_cases, stored_answers
from motrbart import inspection, load
from sklearn.base import clone
from support import mixed

FIXTURES = Path(__file__).parent / "fixtures"
FIRST = FIXTURES / "v1"
SAVED = sorted([*FIRST.glob("*.motrbart"), *FIRST.glob("*.pickle")])
each_model = pytest.mark.parametrize("path", SAVED, ids=lambda path: path.name)


def opened(path):
    return pickle.loads(path.read_bytes()) if path.suffix == ".pickle" else load(path)


def assert_close(found, released):
    """A release may sum the trees in another precision."""
    np.testing.assert_allclose(found, released, rtol=1e-5, atol=1e-5)


def training_data(path):
    task, variant = path.stem.split("_")
    return *mixed(task), *([np.linspace(1, 5, 300)] if variant == "weighted" else [])


def assert_answers_as_released(model, path):
    rows = pl.read_csv(FIRST / "rows.csv", try_parse_dates=True)
    expected = json.loads(path.with_suffix(".json").read_text())
    for method, answer in expected["answers"].items():
        np.testing.assert_array_equal(getattr(model, method)(rows), answer)
    np.testing.assert_allclose(model.feature_importances_, expected["importances"], rtol=1e-12)
    expected["parameters"]["move_probabilities"].append(0.0)
    assert json.loads(json.dumps(model.get_params())).items() >= expected["parameters"].items()


def test_there_are_fixtures():
    assert len(SAVED) == 12


@each_model
def test_answers_the_same_and_again_once_saved_anew(path, tmp_path):
    model = opened(path)
    assert_answers_as_released(model, path)
    assert len(model.summary()) > 16
    assert len(inspection.contributions(model, training_data(path)[0][:3])) >= 12
    model.save(tmp_path / "model")
    assert_answers_as_released(load(tmp_path / "model"), path)
    assert_answers_as_released(pickle.loads(pickle.dumps(model)), path)


@each_model
def test_resumes_and_keeps_its_draws(path):
    model, data = opened(path), training_data(path)
    before = model.predict_draws(data[0][:20])
    model.set_params(warm_start=True, n_draws=200).fit(*data)
    after = model.predict_draws(data[0][:20])
    np.testing.assert_array_equal(after[:, :5], before)
    assert after.shape[1] == 200
    assert np.corrcoef(before.mean(axis=(0, 1)).flat, after.mean(axis=(0, 1)).flat)[0, 1] > 0.95


@each_model
def test_a_clone_keeps_the_old_settings(path):
    model = opened(path)
    refitted = clone(model).fit(*training_data(path))
    assert refitted.get_params() == model.get_params()
    assert refitted.trace_.columns == model.trace_.columns
    assert refitted.trees_frame()["tree"].max() == 3


@pytest.mark.parametrize(("name", "task"), [("regressor", "regression"), ("classifier", "binary")])
def test_an_unfitted_pickle_keeps_the_old_settings(name, task):
    model = opened(FIRST / "unfitted" / f"{name}.pickle")
    assert (model.n_trees, model.extrapolation) == (10, "linear")
    assert clone(model).get_params() == model.get_params()
    assert model.fit(*mixed(task)).score(*mixed(task)) > 0.85
    assert model.trees_frame()["tree"].max() == 9


@pytest.mark.parametrize(
    "path", sorted((FIXTURES / "v2").glob("*.[mp]*")), ids=lambda path: path.name
)
def test_version_2_answers_the_same_and_resumes(path):
    example = case(path.stem)._replace(model=opened(path))
    expected = json.loads(path.with_suffix(".json").read_text())
    for found, answer in zip(stored_answers(example.model, example), expected, strict=True):
        assert_close(found, answer)
    assert example.model.set_params(warm_start=True, n_draws=9) is example.fit()
    np.testing.assert_allclose(
        np.array(stored_answers(example.model, example)[0])[:, :3], expected[0], rtol=1e-9
    )


@pytest.mark.parametrize(
    "path", sorted((FIXTURES / "v2/unfitted").iterdir()), ids=lambda path: path.stem
)
def test_an_unfitted_pickle_of_version_2_can_be_cloned(path):
    model = opened(path)
    assert (type(model).__name__, model.n_burn) == (path.stem, 600)
    assert clone(model).get_params() == model.get_params()


@pytest.mark.parametrize(
    "path", sorted((FIXTURES / "v3").glob("*.[mp]*")), ids=lambda path: path.name
)
def test_version_3_answers_the_same(path):
    example = newer_cases().get(path.stem) or case(path.stem)
    expected = json.loads(path.with_suffix(".json").read_text())
    for found, answer in zip(stored_answers(opened(path), example), expected, strict=True):
        assert_close(found, answer)


@pytest.mark.parametrize(
    "path", sorted((FIXTURES / "v3").glob("*.motrbart")), ids=lambda path: path.name
)
def test_version_3_keeps_its_choices_and_resumes(path, tmp_path):
    example = (newer_cases().get(path.stem) or case(path.stem))._replace(model=opened(path))
    example.model.save(tmp_path / "model")
    assert load(tmp_path / "model").choices_.equals(example.model.choices_)
    n_draws = example.model.n_draws
    before = np.array(stored_answers(example.model, example)[0])
    example.model.set_params(warm_start=True, n_draws=2 * n_draws)
    is_exact, after = example.model.sampler_ == "exact", stored_answers(example.fit(), example)[0]
    assert np.shape(after)[1] == 2 * n_draws
    # A regrown model runs again from its seed, and a transformed mean rests on all the draws.
    if is_exact and path.stem not in ("windows", "hurdle"):
        np.testing.assert_allclose(np.array(after)[:, :n_draws], before, rtol=1e-9)


@pytest.mark.parametrize(
    "path", sorted((FIXTURES / "v4").glob("*.[mp]*")), ids=lambda path: path.name
)
def test_version_4_answers_the_same(path):
    expected, model = json.loads(path.with_suffix(".json").read_text()), opened(path)
    for found, answer in zip(
        stored_answers(model, cases_of_version_4()[path.stem]), expected, strict=True
    ):
        assert_close(found, answer)
    assert model.validation_.height > 1


@pytest.mark.parametrize(
    "path", sorted((FIXTURES / "v5").glob("*.[mp]*")), ids=lambda path: path.name
)
def test_version_5_answers_the_same(path):
    expected = json.loads(path.with_suffix(".json").read_text())
    answers = stored_answers(opened(path), cases_of_version_5()[path.stem])
    for found, answer in zip(answers, expected, strict=True):
        assert_close(found, answer)
