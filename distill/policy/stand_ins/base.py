"""The part of numpy that the statistics use, in terms of a few operations that a subclass supplies.

numpy hands its own functions to `__array_ufunc__` and `__array_function__`. Anything that is not listed
here raises an error. Every value is a float64, and a mask holds 0 or 1.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, Self

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from distill.base.arrays import Array, Floats

Shape = tuple[int | str, ...]  # an axis whose length is not known yet has a name
Axes = int | tuple[int, ...]
_NEUTRAL = {"add": 0, "subtract": 0, "multiply": 1, "divide": 1}  # as a second operand


class StandIn(NDArrayOperatorsMixin, ABC):
    """A subclass is given axes that count from the end, as -1."""

    has_values: ClassVar[bool]
    shape: Shape

    @abstractmethod
    def elementwise(self, name: str, *operands: Any) -> Self:
        """numpy's function of this name, with broadcasting. Operands are stand-ins or arrays."""

    @abstractmethod
    def reduced(self, name: str, axes: tuple[int, ...]) -> Self:
        """The "sum", "max" or "min". The axes stay, with a length of 1."""

    @abstractmethod
    def summed_along(self, axis: int) -> Self:
        """Running sums."""

    @abstractmethod
    def sliced(self, axis: int, part: slice) -> Self:
        """The first cell along an axis, or the last, or all in reverse."""

    @abstractmethod
    def with_axis(self, axis: int) -> Self:
        """With a new axis, whose length is 1."""

    @abstractmethod
    def without_axis(self, axis: int) -> Self:
        """Without an axis whose length is 1."""

    @abstractmethod
    def expanded(self, values: Any, shape: Shape) -> Self:
        """A stand-in or an array, broadcast to a shape."""

    @abstractmethod
    def times(self, other: Self) -> Self:
        """The product of matrices."""

    @abstractmethod
    def transposed(self) -> Self:
        """With the last two axes swapped."""

    @abstractmethod
    def sorted(self) -> Self:
        """Each row of [tests, arms], rising."""

    @abstractmethod
    def gathered(self, position: Self) -> Self:
        """Cells of each row of [tests, arms]."""

    @abstractmethod
    def looked_up(self, table: Floats) -> Self:
        """The table's entries at these positions, rounded down."""

    @abstractmethod
    def holds_any(self) -> bool:
        """Whether any cell is not 0."""

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if (ufunc, method) == (np.logical_and, "accumulate"):
            return (~inputs[0]).cumsum(options["axis"]) == 0
        if method != "__call__" or options:
            return NotImplemented
        name = ufunc.__name__
        if name in _COMPOSED:
            return _COMPOSED[name](*inputs)
        for kept, other in (inputs, inputs[::-1]) if name in _NEUTRAL else ():
            may_drop = other is inputs[1] or name in ("add", "multiply")
            if kept is self and may_drop and _is_just(other, _NEUTRAL[name]):
                return self
        return self.elementwise(name, *inputs)

    def __array_function__(self, function: Any, _: Any, inputs: Any, options: Any) -> Any:
        if function is np.where:
            return self.elementwise("where", *inputs)
        if function not in _FUNCTIONS:
            return NotImplemented
        return _FUNCTIONS[function](*inputs, **options)

    def __array__(self, *_: Any, **__: Any) -> Array:
        raise TypeError("a stand-in cannot become an array")

    def __bool__(self) -> bool:
        raise TypeError("a stand-in is neither true nor false")

    def __getitem__(self, key: Any) -> Self:
        parts = list(key) if isinstance(key, tuple) else [key]
        if not any(part is ... for part in parts):
            parts.append(...)
        skipped = len(self.shape) - sum(part is not None and part is not ... for part in parts)
        found, axis = self, -1
        for part in reversed(parts):
            if part is ...:
                axis -= skipped
            elif isinstance(part, int):
                found = found.sliced(axis, slice(part, part + 1 or None)).without_axis(axis)
            else:
                if part != slice(None):
                    found = found.with_axis(axis) if part is None else found.sliced(axis, part)
                axis -= 1
        return found

    def sum(self, axis: Axes, keepdims: bool = False) -> Self:
        return self._over("sum", axis, keepdims)

    def max(self, axis: Axes, keepdims: bool = False) -> Self:
        return self._over("max", axis, keepdims)

    def min(self, axis: Axes, keepdims: bool = False) -> Self:
        return self._over("min", axis, keepdims)

    def mean(self, axis: Axes, keepdims: bool = False) -> Self:
        return self.sum(axis, keepdims) / self.expanded(1.0, self.shape).sum(axis, keepdims)

    def any(self, axis: Axes | None = None, keepdims: bool = False) -> Any:
        return self.holds_any() if axis is None else abs(self).max(axis, keepdims) > 0

    def all(self, axis: Axes, keepdims: bool = False) -> Any:
        return abs(self).min(axis, keepdims) > 0

    def cumsum(self, axis: int) -> Self:
        return self.summed_along(self._from_the_end(axis))

    def clip(self, min: float | None = None, max: float | None = None) -> Self:
        raised = self if min is None else self.elementwise("maximum", self, min)
        return raised if max is None else self.elementwise("minimum", raised, max)

    def round(self) -> Self:
        """For numbers that are not negative."""
        return self.elementwise("trunc", self + 0.5)

    def astype(self, _: Any) -> Self:
        """For masks and whole numbers."""
        return self

    def swapaxes(self, first: int, second: int) -> Self:
        assert {first, second} == {-1, -2}
        return self.transposed()

    def _over(self, name: str, axis: Axes, keepdims: bool) -> Self:
        axes = sorted(map(self._from_the_end, axis if isinstance(axis, tuple) else [axis]))
        found = self.reduced(name, tuple(axes))
        for each in () if keepdims else axes:
            found = found.without_axis(each)
        return found

    def _from_the_end(self, axis: int) -> int:
        return axis if axis < 0 else axis - len(self.shape)


def _is_just(operand: Any, number: float) -> bool:
    return (
        not isinstance(operand, StandIn) and np.shape(operand) in ((), (1,)) and operand == number
    )


def _power(base: Any, exponent: Any) -> Any:
    """A chain of squares or roots where that will do. Otherwise the base must be above 0."""
    if isinstance(exponent, StandIn) or np.ndim(exponent) or np.log2(abs(exponent)) % 1:
        return np.exp(exponent * np.log(base))
    if exponent < 0:
        return 1 / _power(base, -exponent)
    if exponent > 1:
        return _power(base * base, exponent / 2)
    return base if exponent == 1 else _power(np.sqrt(base), exponent * 2)


def _interpolated(x: Any, grid: Floats, values: Floats) -> Any:
    """`np.interp`, for a grid that is evenly spaced."""
    position = ((x - grid[0]) * (1 / (grid[1] - grid[0]))).clip(0, len(grid) - 1)
    slopes = np.diff(values, append=values[-1])
    intercepts = values - slopes * np.arange(len(grid))
    return position.looked_up(intercepts) + position * position.looked_up(slopes)


def _with_axes(x: StandIn, axis: Axes) -> StandIn:
    """`np.expand_dims`, for axes that count from the end."""
    for each in sorted(np.atleast_1d(axis).tolist(), reverse=True):
        x = x.with_axis(each)
    return x


_COMPOSED: dict[str, Callable[..., Any]] = {
    "less": lambda a, b: np.greater(b, a),
    "less_equal": lambda a, b: np.greater_equal(b, a),
    "not_equal": lambda a, b: 1 - np.equal(a, b),
    "invert": lambda mask: 1 - mask,
    "bitwise_and": np.multiply,
    "bitwise_or": np.maximum,
    "floor_divide": lambda a, b: np.trunc(a / b),
    "power": _power,
    "log1p": lambda x: np.log(1 + x),
    "sinh": lambda x: (np.exp(x) - np.exp(-x)) * 0.5,
    "cosh": lambda x: (np.exp(x) + np.exp(-x)) * 0.5,
    "arcsinh": lambda x: np.log(x + np.sqrt(x * x + 1)),
    "matmul": lambda a, b: a.times(b),
}
_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    np.zeros_like: lambda x, dtype=None: x.expanded(0.0, x.shape),
    np.ones_like: lambda x, dtype=None: x.expanded(1.0, x.shape),
    np.full_like: lambda x, values: x.expanded(values, x.shape),
    np.broadcast_to: lambda x, shape: x.expanded(x, shape),
    np.expand_dims: _with_axes,
    np.sort: lambda x: x.sorted(),
    np.take_along_axis: lambda x, position, axis: x.gathered(position),
    np.interp: _interpolated,
}
