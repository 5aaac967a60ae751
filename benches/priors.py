"""Compares settings on the paper's data and the mixed tables together."""

import argparse
import json
from pathlib import Path

import polars as pl
import tables
from common import geometric_mean, show
from mixed_tables import boosting
from motrbart import MotrBartRegressor
from paper import Paper


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with the paper's data")
    parser.add_argument("settings", nargs="+", type=json.loads, help="parameters, as JSON objects")
    parser.add_argument("--seed", type=int, default=0, help="of the paper's first split")
    arguments = parser.parse_args()

    paper, rows = Paper(arguments.data, arguments.seed), []
    reference = tables.evaluate({"boosting": boosting}, tables.MIXED, 2)["loss"]
    for settings in arguments.settings:
        on_paper = paper.evaluate(MotrBartRegressor(**settings))
        on_mixed = tables.evaluate({"motrbart": tables.motrbart(**settings)}, tables.MIXED, 2)
        ratios = [on_paper["rmse"] / paper.published()["best"], on_mixed["loss"] / reference]
        print(
            settings, *(part.to_numpy().round(3).tolist() for part in ratios), sep="\n", flush=True
        )
        rows.append([json.dumps(settings), *map(geometric_mean, ratios), ratios[0].max()])
    columns = ["settings", "paper, against the best", "mixed, against boosting", "worst paper set"]
    show("Geometric mean ratios", pl.DataFrame(rows, columns, orient="row"))


if __name__ == "__main__":
    main()
