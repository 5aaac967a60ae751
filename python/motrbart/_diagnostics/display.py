"""A fitted model as a notebook shows it."""

from collections.abc import Iterable
from html import escape

import polars as pl

from .._fitted import Fitted, validation


def as_html(call: str, fitted: Fitted) -> str:
    """`call` shows the parameters that were set."""
    tables = {
        "How well it predicts held-out rows": validation.frame(fitted.validation),
        "What it chose": fitted.choices.frame(),
    }
    shown = (f"<p><b>{title}</b></p>{_table(of)}" for title, of in tables.items() if len(of))
    return f"<pre>{escape(call)}</pre>{''.join(shown)}"


def _table(frame: pl.DataFrame) -> str:
    frame = pl.DataFrame([column for column in frame if column.null_count() < len(column)])
    body = "".join(_row(cells, "td") for cells in frame.rows())
    return f"<table><thead>{_row(frame.columns, 'th')}</thead><tbody>{body}</tbody></table>"


def _row(cells: Iterable[object], tag: str) -> str:
    inner = "".join(f'<{tag} style="text-align: left">{_text(cell)}</{tag}>' for cell in cells)
    return f"<tr>{inner}</tr>"


def _text(cell: object) -> str:
    return f"{cell:.4g}" if isinstance(cell, float) else escape("" if cell is None else str(cell))
