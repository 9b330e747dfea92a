"""The account that reading keeps: what it read, and which rows it left out and why."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import polars as pl

from distill.abtest.observed import Clock, Reading, Sketch
from distill.abtest.reading.guess.layout import outcome_role
from distill.abtest.reading.names import period_named
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.table import Table
from distill.base.text import counted, quoted
from distill.errors import DistillError
from distill.stats.checks import ROWS_LEFT_OUT, Check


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
    keeps_traits: bool = False  # whether to fetch the unused columns that may be segments
    users: Sketch | None = None
    clock: Clock | None = None  # if each unit's own time was read
    rows: int = 0
    left_out: Counter[str] = field(default_factory=Counter)
    remarks: list[str] = field(default_factory=list)  # for the line that says what was read
    checks: list[Check] = field(default_factory=list)

    def place(self, rows: pl.DataFrame) -> tuple[str, str]:
        """The file and the line of the first row."""
        table = self.tables[rows["part"][0]]
        return table.name, table.locate(rows["row"][0])

    def error(self, rows: pl.DataFrame, problem: str) -> DistillError:
        return self.tables[rows["part"][0]].error(rows["row"][0], problem)

    def title(self, role: str) -> str:
        return quoted(self.columns[role])

    @property
    def outcome(self) -> str:
        return self.title(outcome_role(self.columns))

    def warn(self, name: str, message: str) -> None:
        self.checks.append(Check(name, "warning", message))

    def without(
        self, rows: pl.DataFrame, mask: pl.Series, cause: str, said: str = "", remedy: str = ""
    ) -> pl.DataFrame:
        """The other rows. Those in `mask` are counted under `cause`, with a warning if it is `said`."""
        if not mask.any():
            return rows
        number = rows_in(rows, mask)
        self.left_out[cause] += number
        if said:
            name, line = self.place(rows.filter(mask).bottom_k(1, by=["part", "row"]))
            message = f"{name}: left out {number:,} row(s) {said}, from {line}"
            self.warn(ROWS_LEFT_OUT, f"{message}; {remedy}" if remedy else message)
        return rows.filter(~mask.fill_null(False))

    def reading(self, strata: int, others: Sequence[str]) -> Reading:
        """What was read. `others` are words on the other metrics."""
        side_by_side = len(set(map(id, self.tables))) < len(self.tables)
        arm = self.columns.get("arm", "columns" if side_by_side else "file")
        arm = "sheet" if any(table.own_arm for table in self.tables) else arm
        parts = [f"{arm} × {self.formula()}", counted(self.rows, "row")]
        if causes := [f"{rows:,} {cause}" for cause, rows in self.left_out.items()]:
            parts[-1] += f" (left out: {', '.join(causes)})"
        if strata:
            period = period_named(self.columns.get("batch", ""))
            parts.append(counted(strata, period) if period else counted(strata, "batch", "batches"))
        if strata and self.options.steady:
            parts.append("pooled")
        parts += [*dict.fromkeys(self.remarks), *others]
        if "covariate" in self.columns:
            parts.append(f"covariate {self.columns['covariate']}")
        return Reading(", ".join(parts), dict(self.columns), self.rows, strata, dict(self.left_out))

    def formula(self) -> str:
        """The outcome in a few words, such as "(conversions / visitors)"."""
        titles, success = self.columns, self.options.success
        outcome = titles[outcome_role(titles)]
        outcome = outcome if success is None else f"({outcome} = {success})"
        if "count" not in titles:
            return outcome
        if "mean" in titles or ("value" in titles and "unit" not in titles):
            return f"({outcome}, weighted by {titles['count']})"
        return f"({outcome} / {titles['count']})"


def rows_in(rows: pl.DataFrame, mask: pl.Series | None = None) -> int:
    """How many of the table's rows these are, or those of them in a mask."""
    if "times" not in rows.columns:
        return len(rows) if mask is None else int(mask.sum())
    return int((rows["times"] if mask is None else rows["times"].filter(mask)).sum())


def present(rows: pl.DataFrame, *columns: str) -> list[str]:
    """Those of the columns that the rows have."""
    return [name for name in columns if name in rows.columns]


def mask_of(rows: pl.DataFrame, condition: pl.Expr) -> pl.Series:
    return rows.select(condition.fill_null(False)).to_series()
