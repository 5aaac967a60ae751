"""The trees as a table. docs/inspection.md describes its columns."""

from typing import Any

import polars as pl

from .. import _memory as memory
from .._core import Part
from .._fitted import Fitted, Predictor
from .._rules import integer

_BYTES_PER_ROW = 500
_RANK_SCALE = pl.List(pl.Float64)


def frame(predictor: Predictor, chain: int | None, draw: int | None, part: Part) -> pl.DataFrame:
    fitted, posterior = predictor.fitted, predictor.fitted.posterior
    (n_chains, n_draws), n_outputs = fitted.shape, posterior.width(part)
    n_rows = posterior.tree_table_rows(part) * posterior.window
    for name, chosen, count in [("chain", chain, n_chains), ("draw", draw, n_draws)]:
        if chosen is not None:
            integer(-count, count - 1).check(name, chosen)
            n_rows //= count
    memory.require(_BYTES_PER_ROW * n_rows, "trees_frame", "ask for one chain or one draw")
    columns, level_sets = posterior.tree_table(
        None if chain is None else chain % n_chains,
        None if draw is None else draw % n_draws // posterior.window,
        part,
        predictor.extrapolation,
    )

    optional = ["left", "right", "column", "missing_left", "level_set"]
    table = pl.DataFrame(columns).with_columns(pl.col(optional).replace(-1, None))
    labels = [column.labels for column in fitted.columns]
    set_columns = table.filter(pl.col("level_set").is_not_null())["column"]
    levels = pl.Series(
        [
            [labels[i][code] for code in codes]
            for i, codes in zip(set_columns, level_sets, strict=True)
        ],
        dtype=pl.List(pl.String),
    )

    is_split, value = pl.col("left").is_not_null(), pl.col("value").fill_nan(None)
    is_soft = is_split & (pl.col("bandwidth") > 0) & value.is_finite()
    facts = _column_facts(fitted)

    def fact(name: str) -> pl.Expr:
        return pl.lit(facts[name]).gather(pl.col("column"))

    classes = [] if n_outputs == 1 else [output_labels(fitted).gather(table["output"])]
    table = table.select(
        "chain",
        "draw",
        *classes,
        "tree",
        "node",
        "depth",
        kind=pl.when(is_split)
        .then(pl.lit("split"))
        .when(pl.col("column").is_null())
        .then(pl.lit("intercept"))
        .otherwise(pl.lit("slope")),
        feature=fact("name"),
        left="left",
        right="right",
        threshold=pl.when(is_split).then(value),
        levels=pl.lit(levels).gather(pl.col("level_set")),
        missing_left=pl.col("missing_left").cast(pl.Boolean),
        coefficient=pl.when(~is_split).then(value),
        fill=pl.when(~is_split | ~fact("has_missing")).then(fact("mean")),
        minimum=pl.col("minimum").fill_nan(None),
        maximum=pl.col("maximum").fill_nan(None),
        bandwidth=pl.when(is_soft).then("bandwidth"),
        rank_values=pl.lit(facts["rank_values"]).gather(pl.when(is_soft).then("column")),
        ranks=pl.lit(facts["ranks"]).gather(pl.when(is_soft).then("column")),
    )
    if posterior.window == 1:
        return table
    if draw is not None:
        return table.with_columns(draw=pl.lit(draw % n_draws, table["draw"].dtype))
    copies = pl.DataFrame({"copy": pl.int_range(posterior.window, dtype=pl.Int32, eager=True)})
    copied = table.join(copies, how="cross").with_columns(
        pl.col("draw") * posterior.window + pl.col("copy")
    )
    return copied.drop("copy").sort("chain", "draw", maintain_order=True)


def output_labels(fitted: Fitted) -> pl.Series:
    """What the outputs stand for, where a forest has several."""
    if fitted.classes is None:
        return pl.Series("arm", fitted.choices.arms)
    return pl.Series("class", fitted.classes.tolist())


def _column_facts(fitted: Fitted) -> pl.DataFrame:
    rows = []
    for column, feature in zip(fitted.columns, fitted.features, strict=False):
        knots = feature.get("rank_knots", [])
        rank_scale = [value for value, _ in knots], [rank for _, rank in knots]
        numeric = feature.get("has_missing"), feature.get("mean")
        rows.append((column.name, *numeric, *rank_scale))
    schema: dict[str, Any] = {
        "name": pl.String,
        "has_missing": pl.Boolean,
        "mean": pl.Float64,
        **dict.fromkeys(["rank_values", "ranks"], _RANK_SCALE),
    }
    return pl.DataFrame(rows, schema, orient="row")
