"""Derived columns: their formulas, and what a saved file may say of them."""

import copy
import json
from pathlib import Path

import pytest
from motrbart import _core, load
from motrbart._fitted.derived import Direction, Pair
from motrbart._input import Column, Schema


def test_a_name_that_reads_as_arithmetic_is_quoted():
    schema = Schema([Column("price - tax", "number"), Column("size", "number")], "text")
    assert Pair([0, 1], "/").formulas(schema) == ['"price - tax" / size']
    assert Direction([1, 0], [2.0, -1.0], [0.0, 0.0]).formulas(schema) == [
        '2.0 * size - 1.0 * "price - tax"'
    ]


@pytest.mark.parametrize("name", ["v4/derived", "v5/messy"])
def test_any_damage_to_a_derived_column_is_refused_at_load(name, tmp_path):
    payload = (Path(__file__).parent / f"fixtures/{name}.motrbart").read_bytes()
    posterior, text = _core.Posterior.decode(payload)
    metadata = json.loads(text)
    assert len({column["kind"] for column in metadata["derived"]}) > 1
    for number, column in enumerate(metadata["derived"]):
        for key, value in column.items():
            damages = [
                None,
                "x",
                [["x"]],
                *([[*value, -7], ["1", *value[1:]]] if isinstance(value, list) else []),
                *(
                    [value | {"shape": [-1, 1, 1]}, value | {"dtype": "O"}]
                    if isinstance(value, dict)
                    else []
                ),
            ]
            for damage in damages:
                damaged = copy.deepcopy(metadata)
                damaged["derived"][number][key] = damage
                (tmp_path / "model").write_bytes(posterior.encode(json.dumps(damaged)))
                with pytest.raises(ValueError, match="damaged"):
                    load(tmp_path / "model")
