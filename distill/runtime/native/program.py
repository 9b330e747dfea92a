"""The body of a C function that runs one state: its tensors, their memory, and its lines."""

import hashlib
import math
from collections import Counter, defaultdict
from dataclasses import dataclass, field

import numpy as np

from distill.base.arrays import Array

# Where the number of arms or batches is free, shapes are worked out with a prime standing in for it.
FREE_ARMS, FREE_BATCHES = 1_000_003, 10_007
_FREE = {FREE_BATCHES: "batches", FREE_ARMS: "arms"}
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


def factors(size: int) -> tuple[int, tuple[str, ...]]:
    """A size as a number times some free lengths."""
    require(size > 0, "a size that is not simple")
    names = []
    for prime, name in _FREE.items():
        while size % prime == 0:
            size //= prime
            names.append(name)
    require(size < FREE_ARMS and len(names) <= 2, "a size that is not simple")
    return size, tuple(names)


def count(size: int) -> str:
    """A size, as C."""
    number, names = factors(size)
    return " * ".join([str(number)] * (number > 1 or not names) + [*names])


@dataclass
class Program:
    """Constants appear in `lines` as @0@, @1@ and so on, so that epochs can share one function."""

    lines: list[str] = field(default_factory=list)
    constants: list[Array] = field(default_factory=list)
    buffers: list[tuple[str, int]] = field(default_factory=list)  # C type and size
    loops: dict[str, str] = field(default_factory=dict)  # the functions that `lines` call, by name
    _spare: dict[tuple[str, int], list[str]] = field(default_factory=lambda: defaultdict(list))

    def constant(self, value: Array) -> Tensor:
        self.constants.append(value)
        return Tensor(f"@{len(self.constants) - 1}@", value.shape, C_TYPES[value.dtype.name], value)

    def new(self, shape: tuple[int, ...], kind: str) -> Tensor:
        """Memory that was let go is used again, which keeps many arms in cache."""
        key = kind, math.prod(shape)
        factors(key[1])
        if self._spare[key]:
            return Tensor(self._spare[key].pop(), shape, kind)
        self.buffers.append(key)
        return Tensor(f"t{len(self.buffers) - 1}", shape, kind)

    def loop(self, body: str, out: Tensor, operands: list[Tensor], rows: int, columns: int) -> None:
        """Run `body` for each row r and column i of n. It knows the operands as x0, x1 and so on.

        Like loops share a function. A compiler takes minutes over a thousand of them in a row.
        """
        pointers = "".join(f"const {x.kind} *restrict x{i}, " for i, x in enumerate(operands))
        rest = f"({pointers}{out.kind} *restrict out, size_t rows, size_t n) {{\n"
        rest += f"  EACH(r, rows) EACH(i, n) {body};\n}}"
        name = f"loop_{hashlib.sha256(rest.encode()).hexdigest()[:12]}"
        self.loops[name] = f"LOOP void {name}{rest}"
        arguments = [*(each.code for each in (*operands, out)), count(rows), count(columns)]
        self.lines.append(f"{name}({', '.join(arguments)});")

    def release(self, code: str) -> None:
        if code[0] == "t" and code[1:].isdigit():
            self._spare[self.buffers[int(code[1:])]].append(code)

    def declarations(self) -> list[str]:
        return [
            f"{kind} *restrict t{index} = take(&memory, {count(size)} * sizeof({kind}));"
            for index, (kind, size) in enumerate(self.buffers)
        ]

    def workspace(self) -> Counter[tuple[str, ...]]:
        """The bytes that it needs, by the free lengths that they go with. `take` aligns to 64."""
        needed: Counter[tuple[str, ...]] = Counter({(): 64 * len(self.buffers)})
        for kind, size in self.buffers:
            number, names = factors(size)
            needed[names] += number * (4 if kind == "float" else 8)
        return needed


def workspace_formula(programs: list[Program]) -> str:
    """For a macro: the bytes that are enough for any of them."""
    most: Counter[tuple[str, ...]] = Counter()
    for program in programs:
        most |= program.workspace()
    terms = ([str(most[names]), *(f"(size_t)({x})" for x in names)] for names in sorted(most))
    return " + ".join(" * ".join(term) for term in terms)
