"""The interface of release 0.2.0. This file may only gain lines."""

import json
from pathlib import Path

import test_second_released_interface as second

RELEASED = json.loads((Path(__file__).parent / "fixtures/v3/interface.json").read_text())


def test_every_name_and_argument_is_still_offered(monkeypatch):
    assert "motrbart.MotrBartRegressor.to_onnx" in RELEASED
    monkeypatch.setattr(second, "RELEASED", RELEASED)
    second.test_every_name_and_argument_is_still_offered()
