"""A service gets what `predict` gives for a frame, or a refusal that names the column."""

import datetime as dt
import enum
import json
import re
import warnings
from pathlib import Path
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import onnxruntime
import pandas as pd
import polars as pl
import pytest
from motrbart import MotrBartClassifier, MotrBartRegressor, load
from support import mixed, regressor

SMALL = {"n_trees": 6, "n_chains": 1, "n_burn": 40, "n_draws": 4, "random_state": 0}
NAMES = ["a", "A", "a b", "größe", "価格", "0", "x.y/z", "prediction", "true", "", "motrbart/1"]
START = dt.datetime(2024, 3, 9)


def moments(zone=None):
    return [(START + dt.timedelta(hours=7 * k)).replace(tzinfo=zone) for k in range(5)]


#: By type, some values. The last is kept out of training.
VALUES = {
    "float": [-1.5, 0.0, 3.0, 1e9, 2.5],
    "integer": [-2, 0, 1, 2**53 + 1, 7],
    "boolean": [False, True, True],
    "text": ["x", "é", "null", "(other)", "true", "new"],
    "empty text": ["card", "", "cash", "new"],
    "many labels": [f"s{k}" for k in range(130)],
    "date": [dt.date(1969, 12, 31) + dt.timedelta(4000 * k) for k in range(5)],
    "datetime": moments(),
    "zoned": moments(ZoneInfo("America/Chicago")),
    "time": [dt.time(), dt.time(8, 30), dt.time(17, 0, 1, 500), dt.time(12)],
    "duration": [dt.timedelta(hours=hours) for hours in [-30, 0, 0.5, 100, 3]],
}


class Generated(NamedTuple):
    name: str
    values: list[Any]
    #: Whether it is a category: through its type, or through `categorical_features`.
    declared: str | None

    def series(self, rows, library):
        values = [self.values[row] for row in rows]
        if self.declared == "type":
            return pd.Series(pd.Categorical(pd.Series(values, dtype=object)))
        return pl.Series(values) if library is pl else pd.Series(values, dtype=object)


def generate(rng):
    """Columns of 150 training rows and 30 new ones, and a y that depends on each."""
    columns, y = [], rng.normal(size=180) / 4
    for name in rng.choice(NAMES, 4, replace=False, p=[0.108] * 9 + [0.014] * 2):
        pool = VALUES[rng.choice(list(VALUES))]
        picks = np.append(rng.integers(len(pool) - 1, size=150), rng.integers(len(pool), size=30))
        is_missing = rng.random(180) < np.repeat([rng.choice([0, 0.15]), 0.15], [150, 30])
        y += rng.normal(size=len(pool) + 1)[np.where(is_missing, -1, picks)]
        values = [None if gap else pool[pick] for pick, gap in zip(picks, is_missing, strict=True)]
        columns.append(Generated(str(name), values, rng.choice([None, None, "type", "parameter"])))
    return columns, y[:150]


def as_json(value):
    return value.isoformat() if hasattr(value, "isoformat") else str(value)


def for_graph(value, labels):
    """As the manual says to write it. `labels` is the metadata of a category."""
    if isinstance(value, dt.datetime):
        value = value.astimezone(dt.UTC).replace(tzinfo=None) if value.tzinfo else value
    if labels is None:
        if isinstance(value, dt.time):
            value = dt.datetime.combine(dt.date(1970, 1, 1), value)
        if isinstance(value, dt.date):
            value = pd.Timestamp(value) - pd.Timestamp(0)
        is_span = isinstance(value, dt.timedelta)
        return np.nan if value is None else value / dt.timedelta(seconds=1) if is_span else value
    if isinstance(value, dt.timedelta):
        return f"{'-' * (value.days < 0)}PT{abs(value.total_seconds()):g}S"
    if isinstance(value, bool | int | float):
        return json.dumps(value).removesuffix(".0")
    return labels["missing"] if value is None else as_json(value)


def run_graph(graph, feeds):
    session = onnxruntime.InferenceSession(graph.SerializeToString())
    kinds = {
        found.name: object if "string" in found.type else float for found in session.get_inputs()
    }
    return session.run(None, {name: np.array(feeds[name], kinds[name])[:, None] for name in kinds})[
        0
    ]


def listed_labels(graph):
    return json.loads({entry.key: entry.value for entry in graph.metadata_props}["labels"])


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("seed", range(60))
def test_a_frame_json_a_saved_model_and_a_graph_agree(seed, tmp_path):
    rng = np.random.default_rng(seed)
    columns, y = generate(rng)
    library = pd if any(column.declared == "type" for column in columns) else pl
    X, new = (
        library.DataFrame({column.name: column.series(rows, library) for column in columns})
        for rows in (range(150), range(150, 180))
    )
    named = [column.declared == "parameter" for column in columns]
    options = SMALL | [{}, {"sampler": "regrow", "n_burn": 2}][seed % 2]
    if seed % 3:
        model, method = MotrBartRegressor(categorical_features=named, **options), "predict"
    else:
        model, method = MotrBartClassifier(categorical_features=named, **options), "predict_proba"
        y = np.digitize(y, np.quantile(y, [0.3, 0.7]))
    expected = getattr(model.fit(X, y), method)(new)

    model.save(tmp_path / "model")
    predict = getattr(load(tmp_path / "model"), method)
    rows = [{column.name: column.values[row] for column in columns} for row in range(150, 180)]
    for request in [new, rows, json.loads(json.dumps(rows, default=as_json))]:
        np.testing.assert_array_equal(predict(request), expected)
        np.testing.assert_array_equal(predict(request[4:5]), expected[4:5])

    unfit = [
        column.name
        for column in columns
        if column.name in NAMES[-2:] or {"", None} <= set(column.values[:150])
    ]
    if unfit:
        with pytest.raises(ValueError, match=re.escape(f"the column {unfit[0]!r}")):
            model.to_onnx()
        return
    graph = model.to_onnx()
    labels = listed_labels(graph)
    feeds = {name: [for_graph(row[name], labels.get(name)) for row in rows] for name in rows[0]}
    # Where the empty text is a level, nothing is left to spell a missing value.
    kept = [row for row in range(30) if all(feed[row] is not None for feed in feeds.values())]
    found = run_graph(graph, {name: [feed[row] for row in kept] for name, feed in feeds.items()})
    np.testing.assert_allclose(found, expected[kept], atol=1e-4)


def by_level(values, **parameters):
    """A model whose answers for the three values are about 0, 8 and 2."""
    kinds = np.arange(300) % len(values)
    X = pd.DataFrame({"c": pd.Series(values).take(kinds)})
    y = np.take([0, 8, 2], kinds) + np.random.default_rng(0).normal(size=300) / 4
    return regressor(**parameters).fit(X, y)


@pytest.mark.parametrize(
    ("values", "listed", "earlier"),
    [
        ([False, True], ["false", "true"], "1"),
        (pd.to_datetime(["2024-01-02", "2024-01-03"]), ["2024-01-02", "2024-01-03"], "1704240000"),
        ([2.5, 3.0], ["2.5", "3"], "3"),
    ],
)
def test_the_listed_spelling_and_the_earlier_one_both_work(values, listed, earlier):
    model = by_level(values, categorical_features=["c"])
    graph, texts = model.to_onnx(), [listed[1], earlier]
    assert listed_labels(graph) == {"c": {"levels": listed, "missing": ""}}
    np.testing.assert_allclose(run_graph(graph, {"c": texts}), 8, atol=0.3)
    np.testing.assert_allclose(model.predict({"c": texts}), 8, atol=0.3)


def test_an_export_grows_with_the_levels_and_not_with_their_square():
    def size(n_levels):
        X = pl.DataFrame({"shop": [f"s{row % n_levels}" for row in range(3000)]})
        y = np.sin(np.arange(3000) % n_levels)
        return MotrBartRegressor(**SMALL).fit(X, y).to_onnx().ByteSize()

    assert size(1000) < 4 * size(250)


class Plan(str, enum.Enum):  # noqa: UP042, as web frameworks still declare them
    BASIC, GOLD = "basic", "gold"


@pytest.mark.parametrize(
    ("values", "request_"),
    [
        (["basic", "gold"], Plan.GOLD),
        (["1", "2"], "2.0"),
        (list(Plan), "gold"),
        ([1, 2], enum.Enum("Tier", ["LOW", "HIGH"]).HIGH),
        (pd.to_datetime(["2024-01-02", "2024-03-03"]), np.datetime64("2024-03-03")),
        (pd.to_timedelta(["1h", "26h"]), np.timedelta64(26 * 3600 * 10**9, "ns")),
        (pd.to_timedelta(["1h", "26h"]), "P1DT2H"),
        (pd.period_range("2024-01", periods=3, freq="M"), pd.Period("2024-02")),
    ],
    ids=str,
)
def test_values_as_frameworks_give_them(values, request_):
    model = by_level(values, categorical_features=["c"] if str(request_) == "2.0" else None)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert model.predict({"c": request_}) == pytest.approx(8, abs=0.3)


@pytest.mark.parametrize("categorical", [None, ["c"]])
@pytest.mark.parametrize(
    ("zone", "suffix", "message"),
    [
        ("America/Chicago", "", "had a time zone"),
        (None, "-06:00", "had no time zone"),
        ("America/Chicago", "Z", None),
        ("UTC", "", None),
    ],
)
def test_a_time_without_its_zone_gets_a_warning(zone, suffix, message, categorical, tmp_path):
    times = pd.date_range("2024-01-08", periods=3, freq="6h", tz=zone)
    by_level(times, categorical_features=categorical).save(tmp_path / "model")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        load(tmp_path / "model").predict({"c": f"2024-01-08T06:00:00{suffix}"})
    assert [message in str(found.message) for found in caught] == [True] * bool(message)


def test_a_released_model_still_exports():
    model, (X, _) = load(Path(__file__).parent / "fixtures/v3/regrown.motrbart"), mixed()
    feeds = X.with_columns(pl.col("town").fill_null(""), pl.col("sold").dt.epoch("s"))
    found = run_graph(model.to_onnx(), {column.name: column.to_numpy() for column in feeds})
    np.testing.assert_allclose(found, model.predict(X), atol=1e-4)


@pytest.mark.parametrize("other", ["gold", "Gold ", "G\uff4fld"])
def test_levels_that_look_alike_get_one_warning(other):
    with pytest.warns(UserWarning, match="differ only in case.*'Gold'.* in column 'c'") as caught:
        by_level(["Gold", "basic", other])
    assert len(caught) == 1


def test_bands_are_categories():
    with pytest.warns(UserWarning, match="treated as categorical"):
        assert by_level(["<1", "2", ">20"]).predict({"c": "2"}) == pytest.approx(8, abs=0.3)


def test_a_mask_must_have_an_entry_for_each_column():
    with pytest.raises(ValueError, match="mask of 2 entries, but X has 1"):
        by_level([1, 2], categorical_features=np.array([True, False]))
