"""The memory of a large fit with a short text column, and the time to predict one such row."""

import argparse
import resource
import timeit

import motrbart
import numpy as np
import polars as pl
from common import Floats, cpu_timed, friedman, rmse, show

N_WORDS, WORDS_PER_NOTE = 20_000, 8


def table(n_rows: int, seed: int) -> tuple[pl.DataFrame, Floats, Floats]:
    """Friedman's ten columns and a note, whose words are as unevenly common as those of prose."""
    rng, (X, y, truth) = np.random.default_rng(seed), friedman(n_rows, seed=seed)
    letters = np.random.default_rng(0).choice(list("abcdefghiklmnoprstuw"), (N_WORDS, 6))
    words, effects = pl.Series(map("".join, letters)), np.random.default_rng(0).normal(size=N_WORDS)
    picks = (N_WORDS ** rng.random((WORDS_PER_NOTE, n_rows))).astype(int)
    notes = pl.select(pl.concat_str([words[of] for of in picks], separator=" ")).to_series()
    score = effects[picks].sum(axis=0)
    return pl.DataFrame(X).with_columns(note=notes), y + score, truth + score


def microseconds(model: motrbart.MotrBartRegressor, X: pl.DataFrame) -> float:
    rows = X.to_dicts()
    seconds = timeit.repeat(lambda: [model.predict(row) for row in rows], number=1, repeat=7)
    return 1e6 * min(seconds) / len(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    a = parser.parse_args()
    (X, y, _), (new, _, truth) = table(a.rows, 1), table(2000, 2)
    model, seconds = cpu_timed(motrbart.MotrBartRegressor(random_state=0).fit, X, y)
    figures = {
        "rows": a.rows,
        "peak GB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
        "CPU seconds": seconds,
        "error": rmse(model.predict(new), truth),
    }
    show("A fit with a note", pl.DataFrame([figures]))
    X, y, _ = table(20_000, 1)
    times = {
        name: microseconds(
            motrbart.MotrBartRegressor(random_state=0).fit(of, y), new[:200][of.columns]
        )
        for name, of in [("with the note", X), ("without", X.drop("note"))]
    }
    show("Microseconds for one row as a dict", pl.DataFrame([times]))


if __name__ == "__main__":
    main()
