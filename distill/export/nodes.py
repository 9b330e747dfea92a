"""Collect ONNX nodes, one call for each, into a model."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from onnx import ModelProto, NodeProto, TensorProto, helper, numpy_helper

from distill.runtime.checks import PER_ARM

OPSET = 18
IR_VERSION = 8  # the oldest that carries opset 18; JavaScript runtimes refuse the newest


class Graph:
    def __init__(self, dtype: DTypeLike) -> None:
        self.dtype = np.dtype(dtype)  # of the layers; the ratios and the shares are always float64
        self._nodes: list[NodeProto] = []
        self._constants: list[TensorProto] = []

    def __call__(self, op: str, *inputs: Any, **attributes: Any) -> str:
        """Add a node and name its output. An input that is not a name is a constant."""
        names = [each if isinstance(each, str) else self._constant(each) for each in inputs]
        name = f"{op.lower()}_{len(self._nodes)}"
        self._nodes.append(helper.make_node(op, names, [name], name, **attributes))
        return name

    def cast(self, x: str, dtype: DTypeLike) -> str:
        return self("Cast", x, to=helper.np_dtype_to_tensor_dtype(np.dtype(dtype)))

    def top(self, x: str, count: Any, *, largest: bool = True) -> tuple[str, str]:
        """Values and their positions, in order. TopK is a stable sort."""
        values = self("TopK", x, count, largest=int(largest))
        self._nodes[-1].output.append(f"{values}_positions")
        return values, f"{values}_positions"

    def sorted_and_ranked(self, x: str) -> tuple[str, str]:
        """Each state's values in rising order, and each arm's place in that order, as a float."""
        arms = self("Shape", x, start=1)
        ordered, order = self.top(x, arms, largest=False)
        return ordered, self.cast(self.top(order, arms, largest=False)[1], np.float64)

    # onnxruntime fuses the float32 forms of the next two into faster nodes. Older releases fuse
    # them in float64 too, and then find no kernel, so float64 is spelt another way.

    def transposed(self, x: str) -> str:
        if self.dtype == np.float32:
            return self("Transpose", x, perm=[0, 2, 1])
        return self("Einsum", x, equation="sij->sji")

    def silu(self, x: str) -> str:
        if self.dtype == np.float32:
            return self("Mul", x, self("Sigmoid", x))
        return self("Div", x, self("Add", self("Exp", self("Neg", x)), 1.0))

    def model(self, inputs: tuple[str, ...], arms: int | str) -> ModelProto:
        """The last node's output is the allocation."""

        def tensor(name: str) -> Any:
            shape = ["states", arms] if name in (*PER_ARM, "allocation") else ["states"]
            return helper.make_tensor_value_info(name, TensorProto.DOUBLE, shape)

        self._nodes[-1].output[0] = "allocation"
        graph = helper.make_graph(
            self._nodes, "policy", [*map(tensor, inputs)], [tensor("allocation")], self._constants
        )
        opsets = [helper.make_opsetid("", OPSET)]
        return helper.make_model(
            graph, ir_version=IR_VERSION, opset_imports=opsets, producer_name="distill"
        )

    def _constant(self, value: Any) -> str:
        array = np.asarray(value)
        array = array.astype(np.int64) if array.dtype.kind == "i" else array
        self._constants.append(numpy_helper.from_array(array, f"constant_{len(self._constants)}"))
        return self._constants[-1].name
