"""A *cell* is one level of each factor. Its name holds those levels, as in `short / green`."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import Self

import numpy as np

from distill.base.arrays import Array
from distill.base.messages import opt
from distill.base.text import quoted
from distill.errors import DistillError

MAX_CELLS = 2048  # the work grows with their cube
_SEPARATOR = " / "
_LEVEL = re.compile(rf'(?:"((?:[^"]|"")*)"|(.+?))(?:{_SEPARATOR}|\Z)', re.DOTALL)


def cell_name(levels: Sequence[str]) -> str:
    """A level that could pass for two goes in double quotes, so no two cells share a name."""

    def written(level: str) -> str:
        is_plain = _SEPARATOR not in f" {level} " and not level.startswith('"')
        return level if is_plain else '"{}"'.format(level.replace('"', '""'))

    return _SEPARATOR.join(map(written, levels))


def levels_in(name: str) -> list[str]:
    """The inverse of `cell_name`."""
    return [in_quotes.replace('""', '"') or bare for in_quotes, bare in _LEVEL.findall(name)]


@dataclass(frozen=True)
class Grid:
    """Every combination of the factors' levels. The last factor changes fastest."""

    factors: tuple[str, ...]
    levels: tuple[tuple[str, ...], ...]  # by factor

    @classmethod
    def of(cls, factors: Sequence[str], arms: Sequence[str]) -> Self:
        """With the levels that these arms have, in the order in which they come."""
        cells = [*map(levels_in, arms)]
        for arm, levels in zip(arms, cells, strict=True):
            if len(levels) != len(factors) or cell_name(levels) != arm:
                raise DistillError(
                    f"with {opt.factor}, an arm is named by one level of each factor, as in "
                    f"{quoted(cell_name(factors))}, and {quoted(arm)} is not"
                )
        by_factor = tuple(tuple(dict.fromkeys(each)) for each in zip(*cells, strict=True))
        if (size := math.prod(map(len, by_factor))) > MAX_CELLS:
            raise DistillError(
                f"{opt.factor}: {' × '.join(str(len(each)) for each in by_factor)} levels make "
                f"{size:,} cells, and the limit is {MAX_CELLS:,}"
            )
        return cls(tuple(factors), by_factor)

    @property
    def names(self) -> list[str]:
        return [*map(cell_name, product(*self.levels))]

    @property
    def codes(self) -> Array:
        """Each cell's levels, [cells, factors]. They are numbered through, from the first factor's on."""
        sizes = [*map(len, self.levels)]
        return np.asarray(np.indices(sizes).reshape(len(sizes), -1).T + np.cumsum([0, *sizes[:-1]]))
