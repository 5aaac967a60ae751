"""A fitted model as an ONNX graph of standard operators. Importing this needs `onnx`."""

from .export import export

__all__ = ["export"]
