"""Dates, text and identifiers, as the default fit reads them."""

import datetime as dt
import json
import pickle
import warnings
from functools import cache

import dask.dataframe as dd
import motrbart
import numpy as np
import onnxruntime
import pandas as pd
import polars as pl
import pytest
from motrbart import MotrBartClassifier, MotrBartRegressor, inspection, plot
from motrbart._fitted.derived.calendar import parts_of
from motrbart._input.repeats import near_originals
from support import WORDS, covered, messy, regressor, rmse

SMALL = {"n_trees": 16, "n_chains": 2, "random_state": 0}
noise = np.random.default_rng(5).normal(size=40_000)


@cache
def fitted(**parameters):
    X, mean = messy()
    with warnings.catch_warnings():
        warnings.simplefilter("error" if not parameters else "ignore")
        return MotrBartRegressor(**SMALL, **parameters).fit(X, mean + 0.5 * noise[:1500])


def names(model):
    return set(model.derived_features_["name"])


def in_a_graph(model, X):
    def given(column):
        if column.dtype.is_temporal():
            return (column.cast(pl.Datetime("us")).cast(pl.Int64) / 1e6).to_numpy()
        return column.fill_null("").to_numpy()

    session = onnxruntime.InferenceSession(model.to_onnx().SerializeToString())
    return session.run(None, {column.name: given(column)[:, None] for column in X})[0]


def test_every_kind_of_column_is_learned_and_the_check_is_honest():
    model, (X, mean) = fitted(), messy(3000, seed=1)
    assert names(model) >= {
        "hour(at)", "weekday(due)", "due - at", "words(note)", "mean(shop)", "mean(shop & till)",
        "number(share)", "number(load)[kg]", "number(load)[lb]",
    }  # fmt: skip
    assert rmse(model.predict(X), mean) < 0.3 * mean.std()
    y = mean + 0.5 * noise[-3000:]
    claimed = model.validation_.filter(measure="RMSE")["model"][0]
    assert 0.95 < claimed / rmse(model.predict(X), y) < 1.25
    assert 0.86 < covered(model.predict_interval(X), y) < 0.95


def test_the_parts_of_a_date_are_those_of_the_calendar():
    moments = pd.to_datetime(np.random.default_rng(0).integers(-4e9, 8e9, 20_000), unit="s")
    parts = parts_of(moments.to_numpy("M8[s]").astype(float), np.floor)
    np.testing.assert_array_equal(np.floor(parts["hour"]), moments.hour)
    np.testing.assert_array_equal(parts["weekday"], moments.weekday)
    np.testing.assert_array_equal(parts["day_of_month"], moments.day)
    skipped = ~moments.is_leap_year & (moments.month > 2)
    np.testing.assert_array_equal(parts["day_of_year"], moments.day_of_year + skipped)


def test_a_date_keeps_its_own_clock_in_every_form():
    X, y = messy(400)[0].select("at"), noise[:400]
    model = regressor().fit(X, y)
    hours = model._predictor.extended(model._predictor.encode(X)[0])[:, 1]
    np.testing.assert_allclose(hours, X["at"].dt.hour() + X["at"].dt.minute() / 60)
    elsewhere = X.with_columns(pl.col("at").dt.convert_time_zone("Asia/Tokyo"))
    np.testing.assert_array_equal(model.predict(elsewhere), model.predict(X))
    as_text = pl.DataFrame({"at": [moment.isoformat() for moment in X["at"]]})
    for form in (X.to_pandas(), as_text, X.to_dicts()):
        np.testing.assert_array_equal(regressor().fit(form, y).predict(X), model.predict(X))


@pytest.mark.parametrize(
    ("step", "count", "parts"),
    [
        ("ME", 60, {"day_of_year"}),
        ("YS", 60, set()),
        ("W", 120, {"day_of_month", "day_of_year"}),
        ("D", 100, {"weekday", "day_of_month"}),
        ("h", 100, {"hour"}),
    ],
)
def test_a_part_that_cannot_be_learned_is_left_out(step, count, parts):
    X = pd.DataFrame({"t": pd.date_range("2001-01-01", periods=count, freq=step)})
    assert names(regressor().fit(X, noise[:count])) == {f"{part}(t)" for part in parts}


@pytest.mark.parametrize(
    ("write", "clean"),
    [
        ("{} kg".format, float),
        ("{}%".format, float),
        (lambda of: f"-${-of}" if of < 0 else f"${of}", float),
        (lambda of: f"{of} year{'s' * (of != 1)}", float),
        (lambda of: f"{of % 24}:30", lambda of: dt.time(of % 24, 30)),
        (lambda of: f"2024-03-{of % 28 + 1:02}", lambda of: dt.date(2024, 3, of % 28 + 1)),
    ],
)
def test_plain_text_gives_the_model_of_the_clean_column(write, clean):
    numbers = [*range(-20, 180, 2), 1, 7, 13]
    text = pl.DataFrame({"x": [*map(write, numbers), "n/a"]})
    typed = pl.DataFrame({"x": [*map(clean, numbers), None]})
    y = np.append(numbers, 0) % 24 + noise[:104]
    expected = regressor().fit(typed[3:], y[3:]).predict(typed)
    model = regressor().fit(text[3:], y[3:])
    np.testing.assert_array_equal(model.predict(text), expected)
    np.testing.assert_array_equal(model.predict(typed), expected)
    with pytest.raises(TypeError, match="'soon' in row 1"):
        model.predict({"x": [write(1), "soon"]})
    given = typed if typed["x"].dtype == pl.Date else text
    np.testing.assert_allclose(in_a_graph(model, given), expected, atol=1e-3)


def test_another_unit_at_prediction_is_named():
    with pytest.raises(TypeError, match="'12 kg' in row 1, where training had the unit '%'"):
        fitted().predict(messy(2)[0].with_columns(share=pl.Series(["12%", "12 kg"])))


@pytest.mark.parametrize(
    ("text", "readings"), [("03/04/2024", "3 April or 4 March"), ("1,200", "1200 or 1.2")]
)
def test_ambiguous_text_gets_both_readings(text, readings):
    with pytest.raises(ValueError, match=readings):
        regressor().fit({"x": [text] * 50}, noise[:50])


@pytest.mark.parametrize(
    ("alphabet", "gap"),
    [
        ("好坏的一是在不了有和人这中大为上个国我以要他", ""),
        (
            [
                "хорошо",
                "плохо",
                "дом",
                "кот",
                "лес",
                "мир",
                "сон",
                "нос",
                "год",
                "час",
                "сад",
                "луг",
            ],
            ", ",
        ),
    ],
)
def test_words_are_read_in_any_script(alphabet, gap):
    picks = np.random.default_rng(0).integers(len(alphabet), size=(1500, 6))
    X = pl.DataFrame({"note": [gap.join(alphabet[i] for i in row) for row in picks]})
    y = (picks == 0).any(axis=1) & ~(picks == 1).any(axis=1)
    assert MotrBartClassifier(**SMALL).fit(X[:1000], y[:1000]).score(X[1000:], y[1000:]) > 0.95


@pytest.mark.filterwarnings("ignore:column .* levels")
def test_random_labels_and_words_gain_nothing():
    X = messy(4000)[0].select("note", "shop", "till")
    rng = np.random.default_rng(1)
    X = X.with_columns(
        id=pl.Series([f"u{i}" for i in range(4000)]),
        few=pl.Series([f"r{i}" for i in rng.integers(900, size=4000)]),
    )
    for text_features in ("auto", ["note"]):
        model = MotrBartRegressor(**SMALL, text_features=text_features).fit(X[:3000], noise[:3000])
        assert ("words(note)" in names(model)) == (text_features != "auto")
        assert model.predict(X[3000:]).std() < 0.1
        _, ours, constant, *_ = model.validation_.row(1)
        assert ours > 0.995 * constant


def test_a_common_class_is_not_taken_for_copied_rows():
    rng = np.random.default_rng(0)
    rows = rng.integers(2000, size=6000)
    table = rng.normal(size=(2000, 2))[rows]
    assert near_originals(table, 1.0 * (rng.random(6000) < 0.02)) is None
    # Where the same values do have the same class, they are copies.
    assert near_originals(table, 1.0 * (rng.random(2000) < 0.02)[rows]) is not None


def test_the_words_that_matter_are_listed_and_drawn():
    model, X = fitted(), messy()[0]
    frame = inspection.words(model, X, "note")
    assert set(frame["word"][:2]) == {"great", "awful"}
    truth = frame["word"].replace_strict({"great": 2.0, "awful": -2.0}, default=0.0)
    np.testing.assert_allclose(frame["effect"], truth, atol=0.35)
    assert ((frame["lower"] < truth) & (truth < frame["upper"])).mean() > 0.75
    assert frame.filter(word="great")["rows"][0] == X["note"].str.contains("(?i)great").sum()
    assert plot.estimates(frame).get_yticklabels()[0].get_text() == frame["word"][0]
    with pytest.raises(ValueError, match="does not read the words of 'shop'"):
        inspection.words(model, X, "shop")


@pytest.mark.filterwarnings("ignore:levels not seen")
def test_files_rows_and_explanations_use_the_users_columns(tmp_path):
    model, X = fitted(), messy(60, seed=2)[0]
    expected = model.predict(X)
    model.save(tmp_path / "m")
    for copy in (motrbart.load(tmp_path / "m"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(copy.predict(X), expected)
    rows = json.loads(json.dumps(X.to_dicts(), default=str))
    np.testing.assert_array_equal([model.predict(row)[0] for row in rows], expected)

    parts = inspection.contributions(model, X[:20], background=X[20:])
    assert parts["feature"].unique(maintain_order=True).to_list() == X.columns
    totals = parts["contribution"].to_numpy().reshape(20, -1).sum(axis=1) + parts["baseline"][0]
    np.testing.assert_allclose(totals, expected[:20], atol=1e-3)
    effects = dict(
        inspection.importance(model, messy(500, 2)[0]).select("feature", "effect").rows()
    )
    assert effects["note"] == pytest.approx(1.2, rel=0.2)
    curve = inspection.partial_dependence(
        model, X, "note", grid={"note": ["awful box", "great box"]}
    )
    assert curve["note"].to_list() == ["awful box", "great box"]
    assert curve["mean"][1] - curve["mean"][0] > 3


def test_one_row_of_text_is_answered_as_in_a_batch():
    (X, mean), new = messy(), messy(8, seed=3)[0].select("note")
    model = MotrBartRegressor(**SMALL).fit(X.select("note"), mean)
    new = pl.concat([new, X.select("note")[:30]])
    np.testing.assert_array_equal(
        [model.predict(row)[0] for row in new.to_dicts()], model.predict(new)
    )
    with pytest.raises(ValueError, match="at most 100,000"):
        model.predict({"note": "long " * 30_000})


@pytest.mark.parametrize("is_telling", [True, False])
def test_a_saved_model_holds_no_rare_word(is_telling):
    X, mean = messy(600)
    # Most texts come twice, so they keep their own intercepts.
    X = pl.DataFrame({"note": [f"{X['note'][i // 2]} secret{i // 2}" for i in range(600)]})
    y = is_telling * mean.repeat(2)[:600] + noise[:600]
    model = MotrBartRegressor(**SMALL).fit(X, y)
    assert b"secret" not in pickle.dumps(model)
    assert set(X["note"]) <= set(inspection.level_effects(model, X, "note")["level"])


@pytest.mark.filterwarnings("ignore:levels not seen", "ignore:X has missing")
def test_a_graph_has_dates_levels_and_units_and_refuses_words():
    with pytest.raises(ValueError, match=r"'note'.*text_features=None"):
        fitted().to_onnx()
    model, X = fitted(text_features=None), messy(200, seed=4)[0]
    X = X.with_columns(
        shop=pl.Series(["new", None, *X["shop"][2:]]),
        load=pl.Series(["1 kg", "3 stone", None, "7.77 lbs", *X["load"][4:]]),
        due=pl.Series([None, *X["due"][1:]]),
    )
    assert "mean(shop & till)" in names(model)
    np.testing.assert_allclose(in_a_graph(model, X), model.predict(X), atol=1e-3)


def test_constraints_hold_and_the_paper_derives_nothing():
    X, mean = messy(800)
    model = MotrBartRegressor(
        **SMALL, monotonic_cst={"due": 1}, interaction_cst="no_interactions"
    ).fit(X, mean)
    assert not [name for name in names(model) if "due" in name or "&" in name]
    later = X.with_columns(pl.col("due") + dt.timedelta(3))
    assert (model.predict(later) >= model.predict(X) - 1e-5).all()
    assert inspection.interactions(model, X)["strength"].max() < 1e-3
    with warnings.catch_warnings(action="ignore"):
        paper = MotrBartRegressor.from_paper("motr", n_burn=5, n_draws=5).fit(X.drop("share"), mean)
    assert not names(paper)


@pytest.mark.parametrize("family", ["classes", "ordinal", "counts", "survival"])
def test_every_family_reads_words(family):
    X, mean = messy(900)
    X, rng = X.select("note", "shop"), np.random.default_rng(0)
    model, y = {
        "classes": (MotrBartClassifier, np.digitize(mean, [2.5, 5])),
        "ordinal": (motrbart.MotrBartOrdinalClassifier, np.digitize(mean, [2.5, 5])),
        "counts": (motrbart.MotrBartCountRegressor, rng.poisson(np.exp(mean / 3))),
        "survival": (
            motrbart.MotrBartSurvival,
            {"time": np.exp(mean / 3).clip(max=8), "event": mean < 3 * np.log(8)},
        ),
    }[family]
    frame = inspection.words(model(**SMALL).fit(X, y), X, "note", top=2)
    assert set(frame["word"]) == {"great", "awful"}


def test_words_that_confound_a_treatment_are_allowed_for():
    hits = []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        words = rng.integers(len(WORDS), size=(800, 5))
        X, is_great = (
            {"note": [" ".join(WORDS[i] for i in row) for row in words]},
            (words < 3).any(axis=1),
        )
        z = rng.random(800) < 0.25 + 0.5 * is_great
        y = 2 * is_great + z + rng.normal(size=800)
        model = motrbart.MotrBartCausalRegressor(n_chains=2, n_draws=300, random_state=0).fit(
            X, y, z
        )
        low, high = model.ate_interval(X)
        hits.append(low < 1 < high)
        # The plain difference in means is 2.
        assert abs(model.ate(X) - 1) < 0.3
    assert sum(hits) >= 4


def test_threads_do_not_change_the_words():
    X, mean = messy(500)
    one, two = (
        MotrBartClassifier(**SMALL, n_jobs=n).fit(X, np.digitize(mean, [2.5, 5])) for n in (1, 2)
    )
    np.testing.assert_array_equal(one.predict_proba(X), two.predict_proba(X))


def test_a_dask_fit_reads_them_too():
    (X, mean), (new, truth) = messy(30_000), messy(2000, seed=1)
    frame = dd.from_pandas(X.drop("due").to_pandas().assign(y=mean + noise[:30_000]), npartitions=3)
    model = MotrBartRegressor(n_trees=12, n_chains=1, family="real", random_state=0)
    model.fit(frame.drop(columns="y"), frame["y"])
    assert {"hour(at)", "words(note)", "mean(shop)"} <= names(model)
    assert int(model.choices_.filter(choice="steps on all the rows")["value"][0]) > 0
    # Without the date that it is due, 0.5 is the least possible.
    assert rmse(model.predict(new), truth) < 0.65
