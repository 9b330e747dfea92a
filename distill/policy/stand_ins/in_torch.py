"""Stand-ins that compute in torch, so that gradients flow through the statistics."""

from collections.abc import Callable
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

from distill.base.arrays import Floats
from distill.policy.stand_ins.base import Shape, StandIn


def _root(x: Tensor) -> Tensor:
    """Its slope at 0 is 0. An infinite one would make NaN of every gradient that it meets."""
    return x.clamp_min(1e-300).sqrt() * (x > 0)


_ELEMENTWISE: dict[str, Callable[..., Tensor]] = {
    **{name: getattr(torch, name) for name in ("add", "subtract", "multiply", "divide")},
    **{name: getattr(torch, name) for name in ("negative", "absolute", "exp", "log", "trunc")},
    # At a tie with a bound, `torch.maximum` would halve the gradient.
    "maximum": lambda a, b: torch.where(a >= b, a, b),
    "minimum": lambda a, b: torch.where(a <= b, a, b),
    "sqrt": _root,
    "isnan": lambda x: x.isnan().double(),
    "greater": lambda a, b: (a > b).double(),
    "greater_equal": lambda a, b: (a >= b).double(),
    "equal": lambda a, b: (a == b).double(),
    "where": lambda mask, a, b: torch.where(mask.bool(), a, b),
}
_REDUCTIONS: dict[str, Callable[..., Tensor]] = {
    "sum": torch.sum,
    "max": torch.amax,
    "min": torch.amin,
}


class InTorch(StandIn):
    has_values = True

    def __init__(self, tensor: Tensor) -> None:
        self.tensor = tensor.double()
        self.shape = tensor.shape

    def elementwise(self, name: str, *operands: Any) -> Self:
        return type(self)(_ELEMENTWISE[name](*map(self._as_tensor, operands)))

    def reduced(self, name: str, axes: tuple[int, ...]) -> Self:
        return type(self)(_REDUCTIONS[name](self.tensor, axes, keepdim=True))

    def summed_along(self, axis: int) -> Self:
        return type(self)(self.tensor.cumsum(axis))

    def sliced(self, axis: int, part: slice) -> Self:
        if part.step:
            return type(self)(self.tensor.flip(axis))
        return type(self)(self.tensor.narrow(axis, part.start or 0, 1))

    def with_axis(self, axis: int) -> Self:
        return type(self)(self.tensor.unsqueeze(axis))

    def without_axis(self, axis: int) -> Self:
        return type(self)(self.tensor.squeeze(axis))

    def expanded(self, values: Any, shape: Shape) -> Self:
        return type(self)(self._as_tensor(values).expand([int(size) for size in shape]))

    def times(self, other: Self) -> Self:
        return type(self)(self.tensor @ other.tensor)

    def transposed(self) -> Self:
        return type(self)(self.tensor.mT)

    def sorted(self) -> Self:
        return type(self)(self.tensor.sort(-1).values)

    def gathered(self, position: Self) -> Self:
        return type(self)(self.tensor.gather(-1, position.tensor.long()))

    def looked_up(self, table: Floats) -> Self:
        return type(self)(self._as_tensor(table)[self.tensor.long()])

    def holds_any(self) -> bool:
        return bool(self.tensor.any())

    def _as_tensor(self, operand: Any) -> Tensor:
        if isinstance(operand, InTorch):
            return operand.tensor
        return torch.from_numpy(np.array(operand, float)).to(self.tensor.device)
