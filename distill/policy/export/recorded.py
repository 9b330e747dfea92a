"""Stand-ins for numpy's arrays that record ONNX nodes."""

from itertools import dropwhile, zip_longest
from typing import Any, Self

import numpy as np

from distill.base.arrays import Floats
from distill.policy.export.nodes import Graph
from distill.policy.stand_ins.base import Shape, StandIn

AXES = ("tests", "batches", "arms")  # those of the input `count`, which gives their lengths
_OPERATORS = {
    **{"add": "Add", "subtract": "Sub", "multiply": "Mul", "divide": "Div", "negative": "Neg"},
    **{"absolute": "Abs", "sqrt": "Sqrt", "exp": "Exp", "log": "Log"},
    **{"maximum": "Max", "minimum": "Min"},
}
_COMPARISONS = {"greater": "Greater", "greater_equal": "GreaterOrEqual", "equal": "Equal"}
_FAR = np.iinfo(np.int32).max  # beyond the end of any axis
_LARGEST_WHOLE = 2.0**53


class Recorded(StandIn):
    """The node `name` has this shape, but for any leading axes of length 1, which broadcast anyway."""

    has_values = False

    def __init__(self, graph: Graph, name: str, shape: Shape) -> None:
        self.graph, self.name, self.shape = graph, name, shape

    def elementwise(self, name: str, *operands: Any) -> Self:
        op, shape = self.graph, _broadcast([_shape_of(each) for each in operands])
        first, *others = names = [self._name_of(each) for each in operands]
        if name in _COMPARISONS:
            return self._made(op.cast(op(_COMPARISONS[name], *names), np.float64), shape)
        if name == "where":
            return self._made(op("Where", self._as_condition(first), *others), shape)
        if name == "trunc":
            whole = op.cast(op("Min", first, _LARGEST_WHOLE), np.int64)
            return self._made(op.cast(whole, np.float64), shape)
        if name == "add" and any(map(_is_zero_in_float32, operands)):
            return self._made(op("Sum", *names), shape)
        return self._made(op(_OPERATORS[name], *names), shape)

    def reduced(self, name: str, axes: tuple[int, ...]) -> Self:
        axes = tuple(axis for axis in axes if self.shape[axis] != 1)
        if not axes:
            return self
        node = self.graph(f"Reduce{name.title()}", self.name, self._from_the_start(*axes))
        return self._made(node, self._with_ones_at(*axes))

    def summed_along(self, axis: int) -> Self:
        (position,) = self._from_the_start(axis)
        return self._made(self.graph("CumSum", self.name, position), self.shape)

    def sliced(self, axis: int, part: slice) -> Self:
        if self.shape[axis] == 1:
            return self
        axes = self._from_the_start(axis)
        if part.step:
            return self._made(self.graph("Slice", self.name, [-1], [-_FAR], axes, [-1]), self.shape)
        node = self.graph("Slice", self.name, [part.start or 0], [part.stop or _FAR], axes)
        return self._made(node, self._with_ones_at(axis))

    def with_axis(self, axis: int) -> Self:
        at = len(self.shape) + axis + 1
        position = len(_stored(self.shape)) + axis + 1
        node = self.graph("Unsqueeze", self.name, [position]) if position > 0 else self.name
        return self._made(node, (*self.shape[:at], 1, *self.shape[at:]))

    def without_axis(self, axis: int) -> Self:
        at, (position,) = len(self.shape) + axis, self._from_the_start(axis)
        node = self.graph("Squeeze", self.name, [position]) if position > 0 else self.name
        return self._made(node, (*self.shape[:at], *self.shape[at + 1 :]))

    def expanded(self, values: Any, shape: Shape) -> Self:
        name, sizes = self._name_of(values), _stored(shape)
        if _stored(_shape_of(values)) != sizes:
            name = self.graph("Expand", name, self.graph("Concat", *map(self._size, sizes), axis=0))
        return self._made(name, shape)

    def times(self, other: Self) -> Self:
        node = self.graph("MatMul", self.name, other.name)
        return self._made(node, (*self.shape[:-1], other.shape[-1]))

    def transposed(self) -> Self:
        *tests, rows, columns = self.shape
        return self._made(self.graph.transposed(self.name), (*tests, columns, rows))

    def sorted(self) -> Self:
        values, _ = self.graph.top(self.name, self._size(self.shape[-1]), largest=False)
        return self._made(values, self.shape)

    def gathered(self, position: Self) -> Self:
        index = self.graph.cast(position.name, np.int64)
        return self._made(self.graph("GatherElements", self.name, index, axis=1), position.shape)

    def looked_up(self, table: Floats) -> Self:
        index = self.graph.cast(self.name, np.int64)
        return self._made(self.graph("Gather", table, index), self.shape)

    def holds_any(self) -> bool:
        raise TypeError("a graph cannot branch on its values")

    def _made(self, name: str, shape: Shape) -> Self:
        return type(self)(self.graph, name, shape)

    def _name_of(self, operand: Any) -> str:
        if isinstance(operand, Recorded):
            return operand.name
        return self.graph.constant(np.reshape(operand, _stored(np.shape(operand))).astype(float))

    def _as_condition(self, mask: str) -> str:
        compared = self.graph.inputs_of(mask, "Cast")
        if compared and any(self.graph.inputs_of(compared[0], op) for op in _COMPARISONS.values()):
            return compared[0]
        return self.graph("Greater", mask, 0.0)

    def _size(self, size: int | str) -> str:
        if isinstance(size, int):
            return self.graph.constant([size])
        return self.graph("Shape", "count", start=AXES.index(size), end=AXES.index(size) + 1)

    def _from_the_start(self, *axes: int) -> list[int]:
        return [len(_stored(self.shape)) + axis for axis in axes]

    def _with_ones_at(self, *axes: int) -> Shape:
        sizes = enumerate(self.shape, start=-len(self.shape))
        return tuple(1 if axis in axes else size for axis, size in sizes)


def _is_zero_in_float32(operand: Any) -> bool:
    """onnxruntime leaves out an Add of such a constant, even in float64."""
    return isinstance(operand, float) and np.float32(min(abs(operand), 1)) == 0


def _shape_of(operand: Any) -> Shape:
    return operand.shape if isinstance(operand, Recorded) else np.shape(operand)


def _stored(shape: Shape) -> Any:
    return tuple(dropwhile(lambda size: size == 1, shape))


def _broadcast(shapes: list[Shape]) -> Shape:
    sizes = []
    for along in zip_longest(*map(reversed, shapes), fillvalue=1):
        (size,) = set(along) - {1} or {1}  # axes of two different names do not broadcast
        sizes.append(size)
    return tuple(reversed(sizes))
