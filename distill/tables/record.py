"""What the reader decides as it goes: what it left out, and what it was unsure of."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from distill.errors import DistillError, warn
from distill.tables.options import ReadOptions
from distill.tables.table import Table
from distill.text import listed, quoted


class Possibility(NamedTuple):
    """One way to read some rows. `rows` has arm, total, and count unless each row is one unit."""

    meaning: str  # completes "If …"
    flag: str
    rows: pl.DataFrame


def units_in(rows: pl.DataFrame) -> pl.Expr:
    """How many units a group of these rows holds. With no count, each row is one."""
    return pl.col("count").sum() if "count" in rows.columns else pl.len()


@dataclass
class Record:
    """Frames of rows carry `part` and `row`, which index `tables` and then a table's rows."""

    options: ReadOptions
    arms: Sequence[str] = ()  # names that the user has said are arms
    decides: bool = True  # whether these rows pick the winner; an archive's or a guardrail's do not
    guardrail: bool = False
    tables: list[Table] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)  # titles, by role
    rows: int = 0
    left_out: Counter[str] = field(default_factory=Counter)
    remarks: list[str] = field(default_factory=list)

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
        """Add to the line that says what was read."""
        if text not in self.remarks:
            self.remarks.append(text)

    def without(
        self, rows: pl.DataFrame, mask: pl.Series, cause: str, said: str | None, more: str = ""
    ) -> pl.DataFrame:
        """The other rows. Those in `mask` are counted under `cause`, with a warning if it is `said`."""
        mask = mask.fill_null(False)
        if not mask.any():
            return rows
        self.left_out[cause] += int(mask.sum())
        if said:
            name, line = self.place(rows[int(mask.arg_max() or 0)])
            warn(f"{name}: left out {mask.sum():,} row(s) {said}, from {line}{more}")
        return rows.filter(~mask)

    def leaders(self, rows: pl.DataFrame) -> list[str]:
        """The arms with the best plain mean."""
        means = (
            rows.filter(pl.col("total").is_not_null())
            .group_by("arm")
            .agg(pl.col("total").sum() / units_in(rows))
        )
        sign = -1 if self.options.minimize else 1
        merits = {
            arm: sign * mean
            for arm, mean in means.filter(pl.col("total").is_finite()).rows()
            if arm is not None
        }
        best = max(merits.values(), default=0)
        return sorted(arm for arm, merit in merits.items() if merit >= best - 1e-12 * abs(best))

    def refuse_if_it_matters(self, doubt: str, kept: Possibility, other: Possibility) -> None:
        """Two plausible readings that pick different arms need the user's word."""
        if not self.decides:
            return
        first, second = (self.leaders(each.rows) for each in (kept, other))
        if first != second:
            picks = (listed([*map(quoted, arms)], 3) or "no arm" for arms in (first, second))
            cases = (
                f"If {each.meaning}, {pick} leads: pass {each.flag}."
                for each, pick in zip((kept, other), picks, strict=True)
            )
            raise DistillError(f"{doubt}. {' '.join(cases)}")

    def weigh(self, doubt: str, kept: Possibility, other: Possibility) -> None:
        """Refuse if the readings pick different arms, and else warn that `kept` stands."""
        self.refuse_if_it_matters(doubt, kept, other)
        warn(
            f"{doubt}. It was read as if {kept.meaning}, which {kept.flag} confirms. "
            f"If {other.meaning}, pass {other.flag}."
        )
