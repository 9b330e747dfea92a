"""Stand-ins for tensors that record ONNX nodes, so that each feature set is written only once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from distill.policy.export.nodes import Graph

_END = np.iinfo(np.int32).max


@dataclass(frozen=True)
class Traced:
    """A value of shape [states, arms] if `per_arm`, and else one that broadcasts to it.

    Methods have torch's names and arguments. Those that take an axis work on the arms alone.
    """

    graph: Graph
    name: str
    per_arm: bool = True
    columns: range | None = None  # of `sliced`, for a slice of a known number of arms
    sliced: str = ""

    def _apply(self, op: str, *inputs: Any) -> "Traced":
        names = [each.name if isinstance(each, Traced) else _plain(each) for each in inputs]
        per_arm = any(isinstance(each, Traced) and each.per_arm for each in inputs)
        return Traced(self.graph, self.graph(op, *names), per_arm)

    def __add__(self, other: Any) -> "Traced":
        return self._apply("Add", self, other)

    def __sub__(self, other: Any) -> "Traced":
        return self._apply("Sub", self, other)

    def __rsub__(self, other: Any) -> "Traced":
        return self._apply("Sub", other, self)

    def __mul__(self, other: Any) -> "Traced":
        return self._apply("Mul", self, other)

    def __truediv__(self, other: Any) -> "Traced":
        return self._apply("Div", self, other)

    def __rtruediv__(self, other: Any) -> "Traced":
        return self._apply("Div", other, self)

    def __neg__(self) -> "Traced":
        return self._apply("Neg", self)

    def abs(self) -> "Traced":
        return self._apply("Abs", self)

    def exp(self) -> "Traced":
        return self._apply("Exp", self)

    def square(self) -> "Traced":
        return self * self

    def sqrt(self) -> "Traced":
        """A chain of roots becomes one Pow. onnxruntime's is not vectorised, so ties survive."""
        name, exponent = self.name, 0.5
        for depth in range(1, 8):
            power = self.graph.inputs_of(self.name, "Pow")
            if power and power[1] == self.graph.constant(0.5**depth):
                name, exponent = power[0], 0.5 ** (depth + 1)
        if rooted := self.graph.inputs_of(self.name, "Sqrt"):
            name, exponent = rooted[0], 0.25
        node = self.graph("Sqrt", name) if exponent == 0.5 else self.graph("Pow", name, exponent)
        return Traced(self.graph, node, self.per_arm)

    def clamp(self, low: float | None, high: float | None) -> "Traced":
        bounds = [low] if high is None else ["" if low is None else low, high]
        return self._apply("Clip", self, *bounds)

    def clamp_min(self, low: float) -> "Traced":
        return self.clamp(low, None)

    def clamp_max(self, high: float) -> "Traced":
        return self.clamp(None, high)

    def maximum(self, other: "Traced") -> "Traced":
        """A chain of maxima becomes one node."""
        earlier = self.graph.inputs_of(self.name, "Max") or [self.name]
        node = self.graph("Max", *earlier, other.name)
        return Traced(self.graph, node, self.per_arm or other.per_arm)

    def double(self) -> "Traced":
        return Traced(self.graph, self.graph.cast(self.name, np.float64), self.per_arm)

    def long(self) -> "Traced":
        return Traced(self.graph, self.graph.cast(self.name, np.int64), self.per_arm)

    def amax(self, dim: int, keepdim: bool) -> "Traced":
        return Traced(self.graph, self.graph("ReduceMax", self.name, [1]), per_arm=False)

    def amin(self, dim: int, keepdim: bool) -> "Traced":
        return Traced(self.graph, self.graph("ReduceMin", self.name, [1]), per_arm=False)

    def sum(self, dim: int, keepdim: bool) -> "Traced":
        return Traced(self.graph, self.graph("ReduceSum", self.name, [1]), per_arm=False)

    def max(self, dim: int, keepdim: bool) -> list["Traced"]:
        outputs = self.graph.top(self.name, [1], largest=True)
        return [Traced(self.graph, name, per_arm=False) for name in outputs]

    def sort(self, dim: int, stable: bool) -> list["Traced"]:
        arms = [self.graph.arms] if self.graph.arms else self.graph("Shape", "mu", start=1)
        outputs = self.graph.top(self.name, arms, largest=False)
        return [Traced(self.graph, name) for name in outputs]

    def argsort(self, dim: int) -> "Traced":
        return self.sort(dim, stable=True)[1]

    def gather(self, dim: int, index: "Traced") -> "Traced":
        node = self.graph("GatherElements", self.name, index.name, axis=1)
        return Traced(self.graph, node, index.per_arm)

    def __getitem__(self, key: tuple[slice, slice]) -> "Traced":
        """Some columns. Where the arms are known, a slice of a slice is one node."""
        part = key[1]
        if self.graph.arms is None:
            stop = _END if part.stop is None else part.stop
            node = self.graph("Slice", self.name, [part.start or 0], [stop], [1])
            return Traced(self.graph, node, per_arm=False)
        columns, whole = (self.columns or range(self.graph.arms))[part], self.sliced or self.name
        node = self.graph("Slice", whole, [columns.start], [columns.stop], [1])
        return Traced(self.graph, node, per_arm=False, columns=columns, sliced=whole)

    def for_each_arm(self) -> str:
        """The name of this value, at the shape [states, arms]."""
        if self.per_arm:
            return self.name
        return self.graph("Expand", self.name, self.graph("Shape", "mu"))


def _plain(value: Any) -> Any:
    """Numbers are float64. An empty name leaves an optional input out."""
    return value if isinstance(value, str) else np.asarray(value, np.float64)
