"""Collect ONNX nodes, one call for each, into a model."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from onnx import ModelProto, NodeProto, TensorProto, helper, numpy_helper

OPSET = 18
IR_VERSION = 8  # the oldest that carries opset 18; JavaScript runtimes refuse the newest
Shapes = dict[str, tuple[int | str, ...]]


class Graph:
    """A node that is asked for twice is made once, and one that nothing uses is left out."""

    def __init__(self, dtype: DTypeLike, arms: int | None) -> None:
        self.dtype = np.dtype(dtype)  # of the layers; the ratios and the shares are always float64
        self.arms = arms  # None where their number is free
        self._nodes: dict[str, NodeProto] = {}
        self._constants: dict[str, TensorProto] = {}
        self._names: dict[object, str] = {}

    def __call__(self, op: str, *inputs: Any, **attributes: Any) -> str:
        """Add a node and name its output. An input that is not a name is a constant."""
        names = [each if isinstance(each, str) else self.constant(each) for each in inputs]
        key = (op, *names, repr(attributes))
        name = self._names.setdefault(key, f"{op.lower()}_{len(self._nodes)}")
        outputs = [name, f"{name}_positions"] if op == "TopK" else [name]
        self._nodes[name] = helper.make_node(op, names, outputs, name, **attributes)
        return name

    def constant(self, value: Any) -> str:
        array = np.asarray(value)
        array = array.astype(np.int64) if array.dtype.kind == "i" else array
        key = (array.dtype, array.shape, array.tobytes())
        name = self._names.setdefault(key, f"constant_{len(self._constants)}")
        self._constants[name] = numpy_helper.from_array(array, name)
        return name

    def inputs_of(self, name: str, op: str) -> list[str]:
        """The inputs of the node that makes `name`, if it is an `op`."""
        node = self._nodes.get(name)
        return list(node.input) if node and node.op_type == op else []

    def cast(self, x: str, dtype: DTypeLike) -> str:
        return self("Cast", x, to=helper.np_dtype_to_tensor_dtype(np.dtype(dtype)))

    def top(self, x: str, count: Any, *, largest: bool) -> tuple[str, str]:
        """Values and their positions, in order. TopK is a stable sort."""
        values = self("TopK", x, count, axis=1, largest=int(largest))
        return values, f"{values}_positions"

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

    def include(self, model: ModelProto, inputs: dict[str, str]) -> str:
        """Add another model's nodes, fed by these of ours, and name its output."""
        names = {"": "", **inputs}
        for constant in model.graph.initializer:
            names[constant.name] = self.constant(numpy_helper.to_array(constant))
        for node in model.graph.node:
            attributes = {each.name: helper.get_attribute_value(each) for each in node.attribute}
            name = self(node.op_type, *(names[each] for each in node.input), **attributes)
            names |= zip(node.output, self._nodes[name].output, strict=True)
        return names[model.graph.output[0].name]

    def model(
        self, title: str, inputs: Shapes, outputs: Shapes, made_by: dict[str, str]
    ) -> ModelProto:
        """`made_by` names each output's node."""

        def tensors(shapes: Shapes) -> list[Any]:
            described = helper.make_tensor_value_info
            return [described(name, TensorProto.DOUBLE, shape) for name, shape in shapes.items()]

        used, nodes = set(made_by.values()), []
        for node in reversed(self._nodes.values()):
            if used.intersection(node.output):
                used.update(node.input)
                nodes.append(node)
        public = {name: output for output, name in made_by.items()}
        for names in (each for node in nodes for each in (node.input, node.output)):
            names[:] = [public.get(name, name) for name in names]
        constants = [value for name, value in self._constants.items() if name in used]
        graph = helper.make_graph(nodes[::-1], title, tensors(inputs), tensors(outputs), constants)
        opsets = [helper.make_opsetid("", OPSET)]
        return helper.make_model(
            graph, ir_version=IR_VERSION, opset_imports=opsets, producer_name="distill"
        )
