"""What every kind of source becomes: a header, and a way to fetch columns."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import polars as pl

from distill.base.arrays import Array
from distill.errors import DistillError

# Columns by position, in blocks of rows. Given a number of rows, it may stop after that many.
Blocks = Callable[[Sequence[int], int | None], Iterable[list[pl.Series]]]

FRAME = "the frame"  # the name of a table that is no file
_SAMPLE_ROWS, _SAMPLE_COLUMNS = 20_000, 60


@dataclass(frozen=True)
class Limits:
    size: int = 10**9  # bytes in a file, once unpacked
    rows: int = 20_000_000

    def check_size(self, name: str, size: int) -> None:
        if size > self.size:
            raise DistillError(
                f"{name} holds {size / 1e6:,.0f} MB, over the limit of {self.size / 1e6:,.0f} MB; "
                "sum it to a row per arm and batch first"
            )

    def check_rows(self, name: str, rows: int) -> None:
        if rows > self.rows:
            raise DistillError(
                f"{name} has more than {self.rows:,} rows; sum it to a row per arm and batch first"
            )


@dataclass(frozen=True)
class Table:
    name: str
    header: Sequence[str]
    blocks: Blocks
    locate: Callable[[int], str]  # the place of a row of those columns, such as "line 14"
    separator: str = ","  # of a text file; it hints at the decimal mark
    above: Sequence[str] = ()  # the row above the header, which may name groups of columns
    own_arm: str | None = None  # the arm, if the table has no arm column and is not the only one
    hidden_rows: Sequence[int] = ()
    value_labels: Mapping[int, Mapping[str, str]] = field(default_factory=dict)  # by column
    uncomputed: Mapping[int, str] = field(default_factory=dict)  # a formula's cell, by column
    # Of a table that was prepared from others: the units that each row stands for (`times`), and those
    # that it holds besides whose window is open (`pending`).
    weights: Mapping[str, pl.Series] = field(default_factory=dict)
    joins_spellings: bool = False  # even under `as_is`, with which a prepared table is always read
    factors: tuple[str, ...] = ()  # the columns that were crossed into its column of arms

    @cached_property
    def sample(self) -> list[pl.Series]:
        """The start of the first columns: enough to see the table's profile, at little cost."""
        return self._start_of(range(min(len(self.header), _SAMPLE_COLUMNS)))

    @property
    def is_small(self) -> bool:
        return not self.sample or len(self.sample[0]) < _SAMPLE_ROWS

    def head(self, position: int) -> pl.Series:
        """The start of any column."""
        in_sample = position < len(self.sample)
        return self.sample[position] if in_sample else self._start_of([position])[0]

    def columns(self, positions: Sequence[int]) -> Iterable[list[pl.Series]]:
        """These columns in full, in blocks of rows."""
        if self.is_small and max(positions) < len(self.sample):
            return [[self.sample[position] for position in positions]]
        return self.blocks(positions, None)

    def _start_of(self, positions: Sequence[int]) -> list[pl.Series]:
        blocks = self.blocks(positions, _SAMPLE_ROWS)
        return [pl.concat(parts).head(_SAMPLE_ROWS) for parts in zip(*blocks, strict=True)]

    def only(self, rows: Array) -> "Table":
        """Some of its rows, given in order, and held in memory. They keep their places in the file."""
        parts, first = [], 0
        for block in self.columns(range(len(self.header))):
            start, end = np.searchsorted(rows, [first, first + len(block[0])])
            parts.append([column.gather(rows[start:end] - first) for column in block])
            first += len(block[0])
        return replace(
            self,
            blocks=in_memory([pl.concat(each) for each in zip(*parts, strict=True)]),
            locate=lambda row: self.locate(int(rows[row])),
            hidden_rows=np.flatnonzero(np.isin(rows, self.hidden_rows)).tolist(),
        )

    def without(self, position: int) -> "Table":
        """Its other columns."""
        kept = [at for at in range(len(self.header)) if at != position]

        def moved(by_column: Mapping[int, Any]) -> dict[int, Any]:
            return {kept.index(at): each for at, each in by_column.items() if at != position}

        return replace(
            self,
            header=[self.header[at] for at in kept],
            blocks=lambda positions, most: self.blocks([kept[at] for at in positions], most),
            above=[title for at, title in enumerate(self.above) if at != position],
            value_labels=moved(self.value_labels),
            uncomputed=moved(self.uncomputed),
        )

    def error(self, row: int, problem: str) -> DistillError:
        return DistillError(f"{self.name} {self.locate(row)}: {problem}")


def in_memory(columns: Sequence[pl.Series]) -> Blocks:
    return lambda positions, _: [[columns[position] for position in positions]]


def first_true(mask: pl.Series) -> int | None:
    return mask.arg_true()[0] if mask.any() else None
