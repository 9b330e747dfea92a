"""What every kind of source becomes: a header, and a way to fetch columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import polars as pl

from distill.errors import DistillError


@dataclass(frozen=True)
class Limits:
    size: int = 10**9  # bytes in a file, or in a workbook once unpacked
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
    fetch: Callable[[Sequence[int]], list[pl.Series]]  # whole columns, by position
    locate: Callable[[int], str]  # the place of a row of those columns, such as "line 14"
    separator: str = ","  # of a text file; it hints at the decimal mark

    def error(self, row: int, problem: str) -> DistillError:
        return DistillError(f"{self.name} {self.locate(row)}: {problem}")


def first_true(mask: pl.Series) -> int | None:
    return mask.arg_true()[0] if mask.any() else None


def quoted(text: object) -> str:
    text = str(text)
    return f'"{text if len(text) <= 60 else text[:59] + "…"}"'
