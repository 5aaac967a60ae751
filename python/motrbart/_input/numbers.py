"""Reads numbers, dates and durations as floats, and spots numbers that arrived as text."""

from typing import Literal, TypeAlias

import numpy as np
import polars as pl

from .._types import Floats
from .messages import some_of, warn

Kind: TypeAlias = Literal["number", "date", "duration", "time", "category", "empty"]

_NUMBER = r"^[-+−(<>~]?\s*[$€£¥]?\s*[-+−]?[.,]?\d[\d\s.,'\u2019_]*([eE][-+]?\d+)?\s*[%‰$€£¥)-]?$"
_DATE = r"^\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}([ T]\d.*)?$"
_GAP_MARKERS = r"(?i)^(|na|n/a|n\.a\.|nan|null|none|nil|missing|[-+]?inf|#.*|[-–—?.*]+)$"


def kind_of(series: pl.Series) -> Kind:
    dtype = series.dtype
    if dtype.is_nested() or dtype == pl.Binary:
        raise TypeError(
            f"column {series.name!r} has type {dtype}, which cannot be split on; unpack it into "
            "plain columns (unnest, list.to_struct or a cast) or drop it"
        )
    if (series.fill_nan(None) if dtype.is_float() else series).null_count() == len(series):
        return "empty"
    if dtype.is_numeric() or dtype == pl.Boolean:
        return "number"
    if dtype in (pl.String, pl.Categorical, pl.Enum):
        return "category"
    if dtype in (pl.Date, pl.Datetime):
        return "date"
    if dtype == pl.Duration:
        return "duration"
    if dtype == pl.Time:
        return "time"
    raise TypeError(f"column {series.name!r} has type {dtype}; cast it to a number or to text")


def as_floats(series: pl.Series) -> Floats:
    """Dates count seconds since 1970 in UTC. Gaps become NaN."""
    dtype = series.dtype
    if dtype.is_decimal():
        # Through text, because that rounds once.
        series = series.cast(pl.String)
    elif dtype in (pl.Date, pl.Datetime):
        series = series.dt.epoch("us")
    elif dtype == pl.Duration:
        series = series.dt.total_microseconds()
    elif dtype == pl.Time:
        series = series.to_physical() // 1000
    values = series.cast(pl.Float64).to_numpy()
    return values / 1e6 if dtype.is_temporal() else values


def from_floats(name: str, values: Floats, kind: Kind) -> pl.Series:
    """The inverse of `as_floats`."""
    if kind in ("number", "empty"):
        return pl.Series(name, values, nan_to_null=True)
    microseconds = pl.Series(name, np.round(values * 1e6), nan_to_null=True).cast(pl.Int64)
    if kind == "time":
        return (microseconds * 1000).cast(pl.Time)
    return microseconds.cast(pl.Datetime("us") if kind == "date" else pl.Duration("us"))


def check_text(series: pl.Series) -> None:
    """Objects to text that would lose its order if it were taken as categories."""
    text = series.drop_nulls().str.strip_chars()
    text = text.filter(~text.str.contains(_GAP_MARKERS))
    for what, pattern in [("dates", _DATE), ("numbers", _NUMBER)]:
        matches = text.filter(text.str.contains(pattern))
        if 2 * len(matches) <= len(text):
            continue
        examples = some_of(matches.unique(maintain_order=True).head(3).to_list())
        message = (
            f"column {series.name!r} is text, but its values look like {what} ({examples}). Parse "
            "it, or name it in categorical_features if they really are labels"
        )
        if len(matches) == len(text):
            raise ValueError(message)
        warn(f"{message}; it is treated as categorical")
        return
