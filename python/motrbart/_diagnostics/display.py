"""A fitted model as a notebook shows it."""

from html import escape

import polars as pl


def choices_as_html(choices: pl.DataFrame) -> str:
    def row(cells: tuple[str, ...], tag: str) -> str:
        inner = "".join(f'<{tag} style="text-align: left">{escape(cell)}</{tag}>' for cell in cells)
        return f"<tr>{inner}</tr>"

    body = "".join(row(cells, "td") for cells in choices.rows())
    return f"<table><thead>{row(tuple(choices.columns), 'th')}</thead><tbody>{body}</tbody></table>"
