"""Rows of Dask collections stay paired, whatever graph they come from and whatever is asked."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from families import FAMILIES, fitted_case
from motrbart import MotrBartCountRegressor, MotrBartRegressor, inspection
from support import rmse

pytestmark = pytest.mark.filterwarnings("ignore:Insufficient elements")
SMALL = {"n_trees": 8, "n_chains": 1, "random_state": 0, "n_jobs": 1}
COLUMNS = ["x", "z"]


def tables(rng, n_rows=3000):
    shops = pd.DataFrame({"shop": np.arange(200), "z": rng.normal(size=200)})
    orders = pd.DataFrame({"x": rng.normal(size=n_rows), "shop": rng.integers(200, size=n_rows)})
    latent = orders["x"] + shops["z"].to_numpy()[orders["shop"]] / 2
    weights = np.exp(rng.normal(size=n_rows))
    return shops, orders.assign(
        id=np.arange(n_rows),
        w=weights,
        y=2 * latent + rng.normal(0, 0.3, n_rows) / np.sqrt(weights),
        count=rng.poisson(20 * weights * np.exp(latent / 2)),
    )


def joined(rng, **options):
    shops, orders = tables(rng)
    return dd.from_pandas(orders, 6).merge(dd.from_pandas(shops, 4), on="shop", **options)


STEPS = {
    "shuffle": lambda frame, rng: frame.shuffle("id", npartitions=int(rng.integers(2, 7))),
    "shuffle on disk": lambda frame, rng: frame.shuffle("shop", shuffle_method="disk"),
    "set_index": lambda frame, rng: frame.set_index("shop", drop=False).reset_index(drop=True),
    "sort": lambda frame, rng: frame.sort_values("shop"),
    "filter": lambda frame, rng: frame[frame["id"] % 7 != int(rng.integers(7))],
    "empty partitions": lambda frame, rng: frame.shuffle("z", npartitions=9).map_partitions(
        lambda rows, partition_info: rows[: len(rows) * (partition_info["number"] % 3 > 0)],
        meta=frame._meta,
    ),
    "sample": lambda frame, rng: frame.sample(frac=0.9, random_state=int(rng.integers(99))),
    "repartition": lambda frame, rng: frame.repartition(npartitions=int(rng.integers(2, 6))),
}


def generated(seed):
    """Each step is in some graph, since the seeds take turns for the first."""
    rng, names = np.random.default_rng(seed), list(STEPS)
    frame = joined(rng, broadcast=bool(seed % 3 == 0))
    for name in [names[seed % len(names)], *rng.choice(names, rng.integers(2))]:
        frame = STEPS[name](frame, rng)
    return frame


@pytest.mark.parametrize("seed", range(16))
def test_a_fit_and_a_score_agree_with_those_of_the_rows_in_memory(seed, request, monkeypatch):
    scheduler = request.getfixturevalue("client").get if seed % 4 == 1 else "threads"
    if seed // 2 % 2:
        monkeypatch.setattr("motrbart._dask.fitting._sample_size", lambda _: 700)
    kind, y, keyword = (
        (MotrBartCountRegressor, "count", "exposure")
        if seed % 3 == 1
        else (MotrBartRegressor, "y", "sample_weight")
    )
    # A constraint has the table gathered.
    options = SMALL | ({"monotonic_cst": {"x": 1}} if seed % 5 == 0 else {})
    with dask.config.set(scheduler=scheduler):
        lazy = generated(seed)
        with dask.config.set({"scheduler": "synchronous", "dataframe.shuffle.method": "tasks"}):
            local = lazy.compute()
        arguments = [((of[COLUMNS], of[y]), {keyword: of["w"]}) for of in (lazy, local)]
        models = [kind(**options).fit(*values, **more) for values, more in arguments]
        scores = [[of.score(*values, **more) for values, more in arguments] for of in models]
    assert np.min(scores) > 0.9
    # A sample of a shuffle takes other rows each time, so the scores need not be equal.
    assert np.ptp(scores) < 0.03


@pytest.mark.parametrize("method", ["tasks", "p2p"])
def test_a_join_on_a_cluster(method, client):
    lazy = joined(np.random.default_rng(0), shuffle_method=method)
    local = lazy.compute()
    model = MotrBartRegressor(**SMALL).fit(lazy[COLUMNS], lazy["y"])
    assert rmse(model.predict(local), 2 * local["x"] + local["z"]) < 0.2
    expected = model.score(local, local["y"])
    assert model.score(lazy[COLUMNS], lazy["y"]) == pytest.approx(expected)


@pytest.fixture
def lazy():
    frame = joined(np.random.default_rng(0))
    with dask.config.set({"scheduler": "threads", "dataframe.shuffle.method": "disk"}):
        yield frame


@pytest.mark.filterwarnings("ignore:X comes from a Dask shuffle")
def test_every_method_that_takes_a_y_keeps_it_with_its_row(lazy):
    X, y, local = lazy[COLUMNS], lazy["y"], lazy.compute()
    model, again = (MotrBartRegressor(**SMALL).fit(X, y) for _ in range(2))
    np.testing.assert_array_equal(model.predict(local), again.predict(local))
    for method in (model.log_density, model.crps, model.predict_cdf):
        np.testing.assert_allclose(
            np.sort(method(X, y, sample_weight=lazy["w"])),
            np.sort(method(local, local["y"], sample_weight=local["w"])),
        )
    expected = model.loo(local, local["y"])["elpd_loo"].sum()
    assert model.loo(X, y)["elpd_loo"].sum() == pytest.approx(expected)
    expected = inspection.average(model, local, weights=np.exp(local["x"]))["mean"][0]
    assert inspection.average(model, X, weights=np.exp(lazy["x"]))["mean"][0] == pytest.approx(
        expected
    )


def test_rows_that_cannot_be_paired_are_refused(lazy):
    model = MotrBartRegressor(**SMALL)
    for X, y in [(lazy[COLUMNS], lazy["y"].compute()), (lazy[COLUMNS].values, lazy["y"].values)]:
        with pytest.raises(ValueError, match="the rows of X and y cannot be paired"):
            model.fit(X, y)
    kept = lazy.persist()
    assert model.fit(kept[COLUMNS], kept["y"].compute()).score(kept, kept["y"]) > 0.9
    with pytest.warns(UserWarning, match="will not line up with X"):
        model.predict(lazy)


def test_a_column_may_have_the_name_of_an_attribute():
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(200, 3)))
    X.columns = ["chunks", "to_delayed", "y"]
    lazy = dd.from_pandas(X, 2)
    model = MotrBartRegressor(**SMALL).fit(lazy, lazy["y"])
    np.testing.assert_array_equal(model.predict(lazy), model.predict(X))


@pytest.mark.parametrize("name", FAMILIES)
def test_answers_come_from_the_partitions_and_equal_the_local_ones(name, monkeypatch):
    example = fitted_case(name)
    model, (X, y, given) = example.model, example.head(60)
    X, y = X.to_pandas(), y.to_pandas() if name == "survival" else pd.Series(y)
    given = {key: pd.Series(values) for key, values in given.items()}

    def answers(X, y, given):
        found = [
            model.predict_interval(X, **given),
            model.predict_draws(X, **given),
            model.log_density(X, y, **given),
            model.sample(X, 3, 0, **given),
        ]
        if name == "survival":
            found += [model.predict_survival(X, [1, 2]), model.restricted_mean(X, 2)]
        if name.startswith("causal"):
            return [*found, model.effect_interval(X), model.effect_draws(X), model.ate_draws(X)]
        return [*found, model.score(X, y, **given)]

    def cut(whole):
        pieces = [whole[:25], whole[:0], whole[25:]]
        return dd.from_delayed(list(map(dask.delayed, pieces)), meta=whole[:0], verify_meta=False)

    monkeypatch.setattr("motrbart._input.calls.gathered", lambda _: pytest.fail("gathered"))
    with dask.config.set(scheduler="synchronous"):
        found = answers(cut(X), cut(y), {key: cut(values) for key, values in given.items()})
    for own, expected in zip(found, answers(X, y, given), strict=True):
        if np.asarray(own).dtype.kind == "f":
            np.testing.assert_allclose(own, expected, rtol=1e-12)
        else:
            np.testing.assert_array_equal(own, expected)
