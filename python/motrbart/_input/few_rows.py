"""Reads a row or two, as a web service sends them, without the cost of handling each column."""

import math
import sys
from typing import Any

import numpy as np
import polars as pl

from .._types import Data, Floats
from . import words
from .schema import Schema
from .words import Texts

_MOST_ROWS = 8
_NUMBER_TYPES = frozenset({float, int, bool, np.float64, np.float32, np.int64, np.int32})


def read_few_rows(schema: Schema, X: Data, texts: Texts) -> Floats | None:
    """The encoded table, or None unless each value is a plain number, known label, text or None."""
    if type(X) is np.ndarray:
        is_plain = X.dtype.kind in "biuf" and schema.is_all_numbers
        if schema.labelled_by == "text" or X.shape[1:] != (len(schema.columns),):
            return None
        if not 0 < len(X) <= _MOST_ROWS:
            return None
        return (
            X.astype(np.float64)
            if is_plain
            else _encoded(schema, X.tolist() if X.dtype == object else [], texts)
        )
    records = _records(X) if schema.labelled_by == "text" else []
    try:
        return _encoded(
            schema, [[record[name] for name in schema.names] for record in records], texts
        )
    except KeyError:
        return None


def _records(X: Data) -> list[dict[Any, Any]]:
    if type(X) is dict:
        return [X]
    if type(X) is list:
        return X if len(X) <= _MOST_ROWS and all(type(row) is dict for row in X) else []
    if type(X) is pl.DataFrame:
        return X.rows(named=True) if X.height <= _MOST_ROWS else []
    pandas = sys.modules.get("pandas")
    if pandas and type(X) is pandas.DataFrame and len(X) <= _MOST_ROWS and X.columns.is_unique:
        names, values = X.columns.tolist(), X.to_numpy(object)
        return [dict(zip(names, row, strict=True)) for row in values.tolist()]
    return []


def _encoded(schema: Schema, rows: list[list[Any]], texts: Texts) -> Floats | None:
    cells: list[float] = []
    for row in rows:
        for column, codes, value in zip(schema.columns, schema.codes_by_column, row, strict=True):
            if value is None:
                cells.append(math.nan)
            elif codes is None and type(value) in _NUMBER_TYPES:
                cells.append(value)
            elif codes and type(value) is str and value in codes:
                cells.append(codes[value])
            elif column.contents and column.is_pooled and type(value) is str:
                words.refuse_long(column.name, [value])
                code = column.code(value)
                cells.append(column.new_code(value, texts) if code is None else code)
            else:
                return None
    return np.array(cells, np.float64).reshape(len(rows), -1) if rows else None
