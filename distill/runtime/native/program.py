"""The body of a C function that runs one state: its tensors, their memory, and its lines."""

import math
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from distill.base.arrays import Array

# Where the number of arms is free, shapes are worked out with this prime standing in for it.
FREE_ARMS = 1_000_003
C_TYPES = {"float32": "float", "float64": "double", "int64": "int64_t"}


class UnsupportedError(ValueError):
    """A graph does something that distill's own never do."""


def require(holds: object, what: str) -> None:
    if not holds:
        raise UnsupportedError(what)


@dataclass(frozen=True)
class Tensor:
    """`code` is a C pointer to its values. It is made here, and holds no name from the file."""

    code: str
    shape: tuple[int, ...]  # with 1 for the states
    kind: str  # its C type
    value: Array | None = None  # of a constant
    transposed: bool = False  # whether memory holds the last two axes the other way round
    is_order: bool = False  # whether it is a permutation, from a sort

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def matrix(self) -> tuple[int, int]:
        """Its rows and columns."""
        *leading, rows, columns = (1, 1, *self.shape)
        require(math.prod(leading) == 1, "a tensor of more than two axes")
        return rows, columns

    def whole_numbers(self) -> list[int]:
        require(self.value is not None and self.kind == "int64_t", "a shape that is not constant")
        return np.ravel(self.value).tolist()  # type: ignore[arg-type]


def count(number: int) -> str:
    """A size, as C."""
    times, rest = divmod(number, FREE_ARMS)
    require(0 < number < FREE_ARMS**2 and not (times and rest), "a size that is not simple")
    return str(rest) if rest else "arms" if times == 1 else f"{times} * arms"


@dataclass
class Program:
    """Constants appear in `lines` as @0@, @1@ and so on, so that epochs can share one function."""

    lines: list[str] = field(default_factory=list)
    constants: list[Array] = field(default_factory=list)
    buffers: list[tuple[str, int]] = field(default_factory=list)  # C type and size
    _spare: dict[tuple[str, int], list[str]] = field(default_factory=lambda: defaultdict(list))

    def constant(self, value: Array) -> Tensor:
        self.constants.append(value)
        return Tensor(f"@{len(self.constants) - 1}@", value.shape, C_TYPES[value.dtype.name], value)

    def new(self, shape: tuple[int, ...], kind: str) -> Tensor:
        """Memory that was let go is used again, which keeps many arms in cache."""
        key = kind, math.prod(shape)
        count(key[1])
        if self._spare[key]:
            return Tensor(self._spare[key].pop(), shape, kind)
        self.buffers.append(key)
        return Tensor(f"t{len(self.buffers) - 1}", shape, kind)

    def release(self, code: str) -> None:
        if code[0] == "t" and code[1:].isdigit():
            self._spare[self.buffers[int(code[1:])]].append(code)

    def declarations(self) -> list[str]:
        return [
            f"{kind} *restrict t{index} = take(&memory, {count(size)} * sizeof({kind}));"
            for index, (kind, size) in enumerate(self.buffers)
        ]

    def workspace(self) -> tuple[int, int]:
        """The bytes that it needs whatever the arms, and those for each arm. `take` aligns to 64."""
        lengths = (size * (4 if kind == "float" else 8) for kind, size in self.buffers)
        sizes = [divmod(length, FREE_ARMS) for length in lengths]
        return sum(rest + 64 for _, rest in sizes), sum(per_arm for per_arm, _ in sizes)
