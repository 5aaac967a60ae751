"""What a fit measured on rows that it held out."""

from typing import NamedTuple

import polars as pl


class Measure(NamedTuple):
    measure: str
    model: float | None = None
    #: That of a model of the same family which sees no column.
    constant: float | None = None
    #: What a calibrated model would get.
    ideal: float | None = None
    #: Of the model's distance from the ideal, or from the constant if there is no ideal.
    standard_error: float | None = None
    rows: int = 0
    #: The steps ahead, where a forecast is measured at only some.
    horizon: str | None = None
    seasonal_naive: float | None = None


def none_held_out(reason: str) -> list[Measure]:
    return [Measure(f"no rows were held out: {reason}")]


def frame(measures: list[Measure]) -> pl.DataFrame:
    types = [pl.String, *[pl.Float64] * 4, pl.Int64, pl.String, pl.Float64]
    found = pl.DataFrame(measures, dict(zip(Measure._fields, types, strict=True)), orient="row")
    is_forecast = any(of.horizon for of in measures)
    return found if is_forecast else found.drop("horizon", "seasonal_naive")
