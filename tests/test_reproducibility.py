import numpy as np
import pytest
from motrbart import _core, inspection
from support import KINDS, assert_same_draws, estimator, friedman, mixed, outputs, regressor

X, y = friedman(100)


@pytest.mark.parametrize(("task", "splits"), KINDS)
def test_threads_and_instruction_sets_give_the_same_bits(task, splits, monkeypatch, tmp_path):
    table, target = mixed(task, 1100)
    weights = {"sample_weight": np.linspace(1, 2, 1100)} if task == "regression" else {}

    def run(n_jobs):
        model = estimator(task, splits=splits, n_burn=130, n_draws=10, n_jobs=n_jobs)
        model.fit(table, target, **weights).set_params(n_jobs=None).save(tmp_path / "model")
        answers = [outputs(model, table), model.predict_interval(table)]
        explained = [
            inspection.slopes(model, table[:9]),
            inspection.contributions(model, table[:9]),
        ]
        return (
            (tmp_path / "model").read_bytes(),
            [a.tobytes() for a in answers],
            [e.rows() for e in explained],
        )

    expected = run(1)
    for name in _core.instruction_sets():
        monkeypatch.setenv("MOTRBART_SIMD", name)
        assert run(2) == expected, name


@pytest.mark.parametrize("splits", ["hard", "soft"])
def test_double_precision_sums_give_the_same_bits_too(splits, monkeypatch):
    tight = {"sigma_scale": 1e-9, "sigma_df": 1e9, "n_burn": 30, "n_draws": 5, "splits": splits}
    expected = regressor(**tight).fit(X, y)
    for name in _core.instruction_sets():
        monkeypatch.setenv("MOTRBART_SIMD", name)
        assert_same_draws(regressor(**tight).fit(X, y), expected, X)


def test_a_chain_that_shares_its_rows_among_threads_gives_the_same_bits():
    table, target = mixed("regression", 50_000)
    options = {"n_chains": 1, "n_trees": 16, "n_burn": 40, "n_draws": 10, "errors": "normal"}
    one, two = (
        regressor(variance="trees", n_jobs=n_jobs, **options).fit(table, target)
        for n_jobs in (1, 2)
    )
    assert_same_draws(one, two, table[:200])
    assert one.trace_.equals(two.trace_)


def test_an_unknown_instruction_set_is_refused(monkeypatch):
    monkeypatch.setenv("MOTRBART_SIMD", "sse9")
    with pytest.raises(ValueError, match=r"MOTRBART_SIMD.*scalar"):
        regressor().fit(X, y)


def test_a_chain_depends_on_the_seed_and_its_number_alone():
    two, three = (regressor(n_chains=n).fit(X, y).sigma_ for n in (2, 3))
    np.testing.assert_array_equal(two, three[:2])
    other_seed = regressor(random_state=1).fit(X, y).sigma_
    assert len({chain.tobytes() for chain in [*three, *other_seed]}) == 5


@pytest.mark.parametrize("source", [None, np.random.default_rng(0), np.random.RandomState(0)])
def test_the_kept_seed_repeats_a_fit(source):
    model = regressor(random_state=source).fit(X, y)
    assert_same_draws(regressor(random_state=model.seed_).fit(X, y), model, X)
    assert model.seed_ != model.fit(X, y).seed_


def test_predictions_ignore_row_order_and_batch_size(fitted):
    model, table, _ = fitted
    for predict in [lambda rows: outputs(model, rows), model.predict_interval]:
        expected = predict(table)
        np.testing.assert_array_equal(predict(table.reverse()), expected[::-1])
        for rows in [slice(0, 1), slice(5, 7), slice(20, 53)]:
            np.testing.assert_array_equal(predict(table[rows]), expected[rows])
        many = np.arange(600) % len(table)
        np.testing.assert_array_equal(predict(table[many]), expected[many])
