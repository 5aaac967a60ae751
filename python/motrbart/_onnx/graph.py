"""Builds an ONNX graph one operator at a time."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
from onnx import TensorProto, helper, numpy_helper

from .. import _core

#: Of every value that is not an input or the output.
PREFIX = "motrbart/"
_ML_OPERATORS = {"LabelEncoder", "TreeEnsembleRegressor"}


class Graph:
    """A value is its name. Any other operand is made a constant."""

    def __init__(self, reads_text: bool) -> None:
        #: The oldest that serves, so that most runtimes can load the graph.
        self._opset, self._ir_version = (20, 9) if reads_text else (17, 8)
        self._nodes: list[onnx.NodeProto] = []
        self._constants: list[onnx.TensorProto] = []
        self._inputs: list[onnx.ValueInfoProto] = []
        self._shared: dict[str, str] = {}

    def input(self, name: str, is_text: bool = False) -> str:
        kind = TensorProto.STRING if is_text else TensorProto.DOUBLE
        self._inputs.append(helper.make_tensor_value_info(name, kind, ["rows", 1]))
        return name

    def _value(self, operand: Any) -> str:
        if isinstance(operand, str):
            return operand
        array = np.asarray(operand)
        array = array.astype(np.int64) if array.dtype.kind == "i" else array
        self._constants.append(
            numpy_helper.from_array(array, f"{PREFIX}constant/{len(self._constants)}")
        )
        return str(self._constants[-1].name)

    def shared(self, key: str, array: Any) -> str:
        """A constant that is stored once, however often it is asked for."""
        if key not in self._shared:
            self._shared[key] = self._value(array)
        return self._shared[key]

    def __call__(self, operator: str, *operands: Any, **attributes: Any) -> str:
        name, domain = (
            f"{PREFIX}{len(self._nodes)}",
            "ai.onnx.ml" if operator in _ML_OPERATORS else "",
        )
        inputs = [self._value(operand) for operand in operands]
        outputs = [name, f"{name}/lengths"] if operator == "StringSplit" else [name]
        self._nodes.append(helper.make_node(operator, inputs, outputs, domain=domain, **attributes))
        return name

    def as_double(self, value: str) -> str:
        return self("Cast", value, to=TensorProto.DOUBLE)

    def as_index(self, value: str) -> str:
        return self("Cast", value, to=TensorProto.INT64)

    def in_single(self, operator: str, value: str) -> str:
        """For an operator that runtimes have only in single precision."""
        return self.as_double(self(operator, self("Cast", value, to=TensorProto.FLOAT)))

    def sum(self, value: str, axis: int) -> str:
        return self("ReduceSum", value, [axis], keepdims=0)

    def reduce(self, operator: str, value: str, axis: int, keepdims: int) -> str:
        if self._opset < 18:
            return self(operator, value, axes=[axis], keepdims=keepdims)
        return self(operator, value, [axis], keepdims=keepdims)

    def model(self, value: str, name: str, shape: list[int]) -> onnx.ModelProto:
        while name in (known.name for known in self._inputs):
            name += "_"
        nodes = [*self._nodes, helper.make_node("Identity", [value], [name])]
        output = helper.make_tensor_value_info(name, TensorProto.DOUBLE, ["rows", *shape])
        return helper.make_model(
            helper.make_graph(nodes, "motrbart", self._inputs, [output], self._constants),
            opset_imports=[
                helper.make_opsetid("", self._opset),
                helper.make_opsetid("ai.onnx.ml", 3),
            ],
            ir_version=self._ir_version,
            producer_name="motrbart",
            producer_version=_core.VERSION,
        )


@dataclass(frozen=True)
class Value:
    """Adds an operator to the graph for each one that Python applies to it."""

    graph: Graph
    name: str

    def apply(self, operator: str, *others: Any, **attributes: Any) -> "Value":
        operands = (of.name if isinstance(of, Value) else of for of in others)
        return Value(self.graph, self.graph(operator, self.name, *operands, **attributes))

    def __add__(self, other: Any) -> "Value":
        return self.apply("Add", other)

    def __sub__(self, other: Any) -> "Value":
        return self.apply("Sub", other)

    def __mul__(self, other: Any) -> "Value":
        return self.apply("Mul", other)

    def __truediv__(self, other: Any) -> "Value":
        return self.apply("Div", other)

    def __neg__(self) -> "Value":
        return self.apply("Neg")

    def where(self, if_true: Any, if_false: Any) -> "Value":
        return self.apply("Where", if_true, if_false)

    def look_up(self, table: Any) -> "Value":
        """The rows of a constant `table` at these positions, as doubles."""
        found = self.graph("Gather", table, self.graph.as_index(self.name))
        return Value(self.graph, self.graph.as_double(found))
