"""Every family is a full member of the package."""

import pickle

import arviz as az
import numpy as np
import polars as pl
import pytest
from families import FAMILIES, case, fitted_case
from motrbart import _core, inspection, load

each_family = pytest.mark.parametrize("name", FAMILIES)
#: Soft trees see a likelihood only through its weights, so one family of each kind stands for it.
VARIANTS = [
    *((name, "hard") for name in FAMILIES),
    *((name, "soft") for name in ["hurdle", "counts", "ordinal", "survival", "causal"]),
]
each_variant = pytest.mark.parametrize(("name", "splits"), VARIANTS)


def answers(model, example):
    X, y, given = example.head(40)
    found = [
        model.predict_draws(X, **given),
        model.log_density(X, y, **given),
        model.sample(X, 3, 0, **given),
    ]
    return [array.tobytes() for array in found], model.trace_.rows()


@each_variant
def test_threads_and_instruction_sets_give_the_same_bits(name, splits, monkeypatch):
    def run(n_jobs):
        example = case(
            name,
            1100 if splits == "hard" else 150,
            splits=splits,
            n_trees=4,
            n_burn=130,
            n_draws=8,
            n_jobs=n_jobs,
        )
        if "treatment" in example.given:
            # The propensity is a classifier's, whose bits are tested apart.
            example.given["propensity"] = np.linspace(0.3, 0.5, len(example.X))
        X, _, given = example.head(9)
        return answers(example.fit(), example), example.model.predict_interval(X, **given).tobytes()

    expected = run(1)
    for instructions in _core.instruction_sets():
        monkeypatch.setenv("MOTRBART_SIMD", instructions)
        assert run(2) == expected, instructions


@each_variant
def test_is_saved_whole_and_resumes_with_the_same_bits(name, splits, tmp_path):
    whole, half = fitted_case(name, splits), case(name, splits=splits, n_draws=13)
    half.fit().save(tmp_path / "half")
    for model in [load(tmp_path / "half"), pickle.loads(pickle.dumps(half.model))]:
        assert (type(model), model.get_params()) == (type(half.model), half.model.get_params())
        assert answers(model, half) == answers(half.model, half)
    resumed = half._replace(model=load(tmp_path / "half").set_params(warm_start=True, n_draws=40))
    assert answers(resumed.fit(), whole) == answers(whole.model, whole)


@each_variant
def test_contributions_add_up_to_the_latent(name, splits):
    example = fitted_case(name, splits)
    model, X = example.model, example.X[:8]
    table = inspection.contributions(model, X, background=example.X[:40], latent=True)
    keys = [key for key in ["row", "class"] if key in table.columns]
    totals = table.group_by(keys, maintain_order=True).agg(
        total=pl.sum("contribution") + pl.first("baseline")
    )
    if name == "causal_binary":
        expected = model.to_arviz(X, treatment=True).posterior["effect"].to_numpy()
    elif name.startswith("causal"):
        expected = model.effect_draws(X)
    else:
        expected = model.predict_draws(X, latent=True)
    np.testing.assert_allclose(totals["total"], expected.mean(axis=(0, 1)).ravel(), atol=1e-7)


@pytest.mark.parametrize(("name", "splits"), [pair for pair in VARIANTS if "causal" not in pair[0]])
def test_slopes_and_partial_dependence_follow_the_draws(name, splits):
    example = fitted_case(name, splits)
    model, X = example.model, example.X[:20].with_columns(size=np.linspace(41.3, 170.7, 20))

    def means(rows):
        found = model.predict_draws(rows).mean(axis=(0, 1)).reshape(len(rows), -1)
        return found[:, 1:] if found.shape[1] == 2 else found

    ahead, behind = (means(X.with_columns(pl.col("size") + step)) for step in (1e-4, -1e-4))
    slopes = inspection.slopes(model, X).filter(feature="size")["slope"]
    np.testing.assert_allclose(slopes, (ahead - behind).ravel() / 2e-4, rtol=5e-3, atol=5e-5)
    curve = inspection.partial_dependence(model, X, "size", grid={"size": [90.0]})
    np.testing.assert_allclose(
        curve["mean"], means(X.with_columns(size=90.0)).mean(axis=0), rtol=1e-6
    )
    assert inspection.importance(model, example.X)["feature"][0] in ("size", "town")


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
@each_family
def test_leave_one_out_matches_arviz(name):
    model, X, y, given = fitted_case(name)
    data, ours = model.to_arviz(X, y, **given), model.loo(X, y, **given)
    theirs = az.loo(data, pointwise=True, reff=1.0)
    pointwise = theirs.loo_i if hasattr(theirs, "loo_i") else theirs.elpd_i
    np.testing.assert_allclose(ours["elpd_loo"], pointwise, atol=0.02)
    assert np.median(np.abs(ours["pareto_k"] - theirs.pareto_k.to_numpy())) < 0.01
    assert ours["elpd_loo"].sum() < model.log_density(X, y, **given).sum()
    assert len(model.summary()) > 16


@pytest.mark.parametrize(
    "name",
    [
        "uneven",
        "student",
        "positive",
        "positive_student",
        "hurdle",
        "counts",
        "ordinal",
        "survival",
        "causal",
        "causal_dose",
        "causal_binary",
    ],
)
def test_the_sampler_and_the_answers_share_one_likelihood(name):
    model, X, y, given = fitted_case(name)
    data = model.to_arviz(X, y, **given)
    np.testing.assert_allclose(
        data.log_likelihood["y"].sum("row"), data.sample_stats["total_log_likelihood"], atol=0.05
    )


@each_family
def test_no_rows_give_empty_answers(name):
    example = fitted_case(name)
    X, _, given = example.head(0)
    assert (
        len(example.model.sample(X, 2, **given))
        == len(example.model.predict_interval(X, **given))
        == 0
    )


@pytest.mark.parametrize("name", ["uneven", "positive", "hurdle"])
def test_a_regressors_contributions_add_up_to_its_prediction(name):
    model, X, *_ = fitted_case(name)
    table = inspection.contributions(model, X[:8], background=X[:40])
    totals = table.group_by("row", maintain_order=True).agg(
        total=pl.sum("contribution") + pl.first("baseline")
    )
    np.testing.assert_allclose(totals["total"], model.predict(X[:8]), atol=1e-7)
    assert (table["lower"] <= table["upper"]).all()
