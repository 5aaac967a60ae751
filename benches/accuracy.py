"""Test RMSE on the paper's data, beside the published figures."""

import argparse
from pathlib import Path

import polars as pl
from common import show
from motrbart import MotrBartRegressor
from paper import Paper

#: Each model, and the published column that it is held against.
MODELS = {
    **{
        name: (MotrBartRegressor.from_paper(name), name)
        for name in ["motr", "motr_fixed", "bart_10", "bart_200"]
    },
    "default": (MotrBartRegressor(), "motr"),
    "soft": (MotrBartRegressor(splits="soft"), "motr"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with the paper's data")
    parser.add_argument("--models", nargs="+", choices=MODELS, default=list(MODELS))
    parser.add_argument("--seed", type=int, default=0, help="the seed of the first split")
    parser.add_argument("--jobs", type=int, default=-1, help="fits at a time")
    arguments = parser.parse_args()

    paper = Paper(arguments.data, arguments.seed)
    published = paper.published()
    errors, scores = published.select("dataset", pl.col("best").round(2).cast(pl.String)), []
    for name in arguments.models:
        model, against = MODELS[name]
        results = paper.evaluate(model, arguments.jobs)
        cells = [
            f"{ours:.3f} ({theirs:.2f})"
            for ours, theirs in zip(results["rmse"], published[against], strict=True)
        ]
        errors = errors.with_columns(pl.Series(name, cells))
        to_best = results["rmse"] / published["best"]
        sizes = results.filter(pl.col("dataset").str.starts_with("friedman"))["coefficients"]
        scores.append(
            {
                "model": name,
                "against": against,
                "score": paper.score(results, against),
                "against the best": paper.score(results, "best"),
                "worst ratio": to_best.max(),
                "on": published["dataset"][to_best.arg_max()],
                "90% coverage": results["coverage"].mean(),
                "coefficients per tree, Friedman": f"{sizes.min():.1f} to {sizes.max():.1f}",
            }
        )
    show("Median test RMSE (published)", errors)
    show("Scores", pl.DataFrame(scores))


if __name__ == "__main__":
    main()
