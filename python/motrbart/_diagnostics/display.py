"""A fitted model as a notebook shows it."""

from collections.abc import Iterable
from html import escape

import polars as pl


def as_html(frame: pl.DataFrame) -> str:
    body = "".join(_row(cells, "td") for cells in frame.rows())
    return f"<table><thead>{_row(frame.columns, 'th')}</thead><tbody>{body}</tbody></table>"


def _row(cells: Iterable[object], tag: str) -> str:
    inner = "".join(f'<{tag} style="text-align: left">{_text(cell)}</{tag}>' for cell in cells)
    return f"<tr>{inner}</tr>"


def _text(cell: object) -> str:
    return f"{cell:.4g}" if isinstance(cell, float) else escape("" if cell is None else str(cell))
