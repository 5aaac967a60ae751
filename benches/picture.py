"""Draws loss against fitting time, from the file that `arena.py --csv` writes."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import polars as pl
from common import geometric_mean

EFFORTS = "low", "high"
MODELS = {
    "low": ('motrbart, effort="low"', "tab:purple"),
    "motrbart": ("motrbart", "tab:blue"),
    "high": ('motrbart, effort="high"', "tab:green"),
    "catboost": ("CatBoost", "black"),
    "lightgbm": ("LightGBM", "tab:orange"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("csv", type=Path)
    for effort in EFFORTS:
        parser.add_argument(effort, type=Path, help=f"the same, from a run at {effort} effort")
    parser.add_argument("picture", type=Path, help="where to write it")
    a = parser.parse_args()
    others = [
        pl.read_csv(getattr(a, effort)).filter(model="motrbart").with_columns(model=pl.lit(effort))
        for effort in EFFORTS
    ]
    results = pl.concat([pl.read_csv(a.csv), *others])
    figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
    for model, (name, colour) in MODELS.items():
        own = results.filter(model=model)
        ax.scatter(own["time"], own["ratio"], s=14, color=colour, alpha=0.4, linewidths=0)
        centre = geometric_mean(own["time"]), geometric_mean(own["ratio"])
        ax.scatter(*centre, s=110, color=colour, edgecolors="white", label=name, zorder=3)
    ax.axhline(1, color="gray", linewidth=0.6)
    ax.set(xscale="log", yscale="log")
    ax.set(xlabel="CPU time to fit, over CatBoost's", ylabel="Loss, over CatBoost's")
    ax.yaxis.set_major_formatter("{x:g}")
    ax.yaxis.set_minor_formatter("{x:g}")
    ax.xaxis.set_major_formatter("{x:g}")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, title="Large dots are geometric means")
    figure.savefig(a.picture, dpi=110)


if __name__ == "__main__":
    main()
