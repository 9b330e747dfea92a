"""The account that reading keeps: which rows it left out, and why. Nothing is decided from it."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from distill.errors import DistillError
from distill.experiment.checks import ROWS_LEFT_OUT, Check
from distill.experiment.observed import Sketch
from distill.tables.options import ReadOptions
from distill.tables.table import Table
from distill.text import quoted


@dataclass
class Ledger:
    """Frames of rows carry `part` and `row`, which index `tables` and then a table's rows.

    In a large table, rows that are alike are fetched as one, and `times` says how many there were.
    """

    options: ReadOptions
    arms: Sequence[str]  # names that the user has said are arms
    tables: Sequence[Table]
    columns: dict[str, str]  # titles, by role
    keeps_ids: bool = False  # whether to keep a sketch of them, in `users`
    users: Sketch | None = None
    rows: int = 0
    left_out: Counter[str] = field(default_factory=Counter)
    remarks: dict[str, None] = field(default_factory=dict)  # for the line that says what was read
    checks: list[Check] = field(default_factory=list)

    def place(self, rows: pl.DataFrame) -> tuple[str, str]:
        """The file and the line of the first row."""
        table = self.tables[rows["part"][0]]
        return table.name, table.locate(rows["row"][0])

    def error(self, rows: pl.DataFrame, problem: str) -> DistillError:
        return DistillError(f"{' '.join(self.place(rows))}: {problem}")

    def title(self, role: str) -> str:
        return quoted(self.columns[role])

    @property
    def outcome(self) -> str:
        return self.title(
            next(r for r in ("value", "successes", "mean", "sum") if r in self.columns)
        )

    def remark(self, text: str) -> None:
        self.remarks[text] = None

    def warn(self, name: str, message: str) -> None:
        self.checks.append(Check(name, "warning", message))

    def without(
        self, rows: pl.DataFrame, mask: pl.Series, cause: str, said: str | None, more: str = ""
    ) -> pl.DataFrame:
        """The other rows. Those in `mask` are counted under `cause`, with a warning if it is `said`."""
        mask = mask.fill_null(False)
        if not mask.any():
            return rows
        number = rows_in(rows, mask)
        self.left_out[cause] += number
        if said:
            name, line = self.place(rows[int(mask.arg_max() or 0)])
            self.warn(
                ROWS_LEFT_OUT, f"{name}: left out {number:,} row(s) {said}, from {line}{more}"
            )
        return rows.filter(~mask)


def rows_in(rows: pl.DataFrame, mask: pl.Series | None = None) -> int:
    """How many of the table's rows these are, or those of them in a mask."""
    if "times" not in rows.columns:
        return len(rows) if mask is None else int(mask.sum())
    return int((rows["times"] if mask is None else rows["times"].filter(mask)).sum())
