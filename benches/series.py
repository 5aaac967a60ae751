"""The sets of real series, cut at three origins, and the scores of a forecast."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Self

import numpy as np
import polars as pl
from common import Floats

N_ORIGINS = 3
_MOST_STEPS = 4000


def names(folder: Path) -> list[str]:
    return pl.read_csv(folder / "series" / "index.csv")["name"].to_list()


@dataclass(frozen=True)
class Backtest:
    key: str
    season: int
    horizon: int
    #: Each frame has `time`, `series`, any covariates and `response`, and numbers its `step`.
    past: pl.DataFrame
    whole_future: pl.DataFrame

    @classmethod
    def read(cls, folder: Path, name: str, origin: int) -> Self:
        """The steps count from the origin, so the first to be forecast is 1."""
        facts = pl.read_csv(folder / "series" / "index.csv").filter(name=name).row(0, named=True)
        rows = pl.read_csv(folder / "series" / f"{name}.csv.gz", try_parse_dates=True)
        times = rows["time"].unique().sort()
        steps = (times.diff() / times.diff().median()).round().fill_null(0).cum_sum().cast(int)
        steps = steps - steps[-1] + (origin + 1) * facts["horizon"]
        rows = rows.join(
            pl.DataFrame({"time": times, "step": steps}), "time", maintain_order="left"
        )
        past = rows.filter(pl.col("step").is_between(1 - _MOST_STEPS, 0))
        future = rows.filter(pl.col("step").is_between(1, facts["horizon"]))
        return cls(f"{name}-{origin}", facts["season"], facts["horizon"], past, future)

    @cached_property
    def future(self) -> pl.DataFrame:
        """The series that are complete over the last season and the horizon, and have not always
        repeated their season. Each row has the `naive` forecast, and its past error as `scale`."""
        last = self.past.select("series", "step", naive="response")
        errors = self.past.join(last.with_columns(pl.col("step") + self.season), ["series", "step"])
        scales = errors.group_by("series").agg(
            scale=(pl.col("response") - pl.col("naive")).abs().mean()
        )
        last = last.filter(pl.col("step") > -self.season).filter(
            pl.len().over("series") == self.season
        )
        return (
            self.whole_future.with_columns(phase=pl.col("step") % self.season)
            .join(
                last.select("series", "naive", phase=pl.col("step") % self.season),
                ["series", "phase"],
            )
            .join(scales.filter(pl.col("scale") > 0), "series")
            .filter(pl.len().over("series") == self.horizon)
            .sort("series", "step")
        )

    @property
    def columns(self) -> list[str]:
        return [name for name in self.past.columns if name not in ("response", "step")]

    def scaled_error(self, predicted: Floats | pl.Series) -> float:
        """The MASE of predictions for the rows of `future`."""
        errors = abs(np.asarray(predicted) - self.future["response"].to_numpy())
        return float(np.mean(errors / self.future["scale"].to_numpy()))
