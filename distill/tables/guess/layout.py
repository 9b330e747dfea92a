"""How a table is to be read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from distill.tables.names import MEASURES, distinct_name
from distill.tables.table import Table

Roles = dict[str, int]  # a column's position, by the option that would name it


@dataclass(frozen=True)
class Layout:
    """The column for each role. A table that holds arms side by side has one layout for each."""

    columns: Mapping[str, int]
    own_arm: str  # the arm of every row, if no column names it
    running: bool  # whether the rows are running totals

    @property
    def row_is(self) -> Literal["unit", "frequency", "sum"]:
        """One unit or one of its events, so many units with one outcome, or many units' sums."""
        if "count" not in self.columns or "unit" in self.columns:
            return "unit"
        return "frequency" if "value" in self.columns else "sum"


def as_options(table: Table, layouts: Sequence[Layout]) -> dict[str, str]:
    """The options that name these columns."""
    return {
        role: ",".join(
            distinct_name(table, each.columns[role])
            for each in layouts[: None if role in MEASURES else 1]
        )
        for role in layouts[0].columns
    }
