"""How a table is to be read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from distill.abtest.reading.guess.ignored import currency_beside
from distill.abtest.reading.names import MEASURES, OUTCOMES
from distill.abtest.reading.profile import Column, Profile


@dataclass(frozen=True)
class Layout:
    """The column for each role. A table that holds arms side by side has one layout for each."""

    profile: Profile
    columns: Mapping[str, Column]
    own_arm: str  # the arm of every row, if no column names it
    running: bool  # whether the rows are running totals

    @property
    def row_is(self) -> Literal["unit", "frequency", "sum"]:
        """One unit or one of its events, so many units with one outcome, or many units' sums."""
        if "count" not in self.columns or "unit" in self.columns:
            return "unit"
        return "frequency" if "value" in self.columns else "sum"

    @property
    def time(self) -> Column | None:
        """For rows with ids and batches: the finest time, which tells what came first."""
        if not self.columns.keys() >= {"unit", "batch"}:
            return None
        times = [column for column in self.profile.dates if column in self.profile.batches]
        return max(times, key=lambda column: column.distinct, default=self.columns["batch"])

    @cached_property
    def currency(self) -> Column | None:
        """The unused column that says what money each row's amount is in."""
        role = outcome_role(self.columns)
        if role == "successes" or "test" in self.columns:
            return None
        return currency_beside(self.columns[role], dict(self.columns))


def outcome_role(roles: Mapping[str, object]) -> str:
    return next(role for role in OUTCOMES if role in roles)


def as_options(layouts: Sequence[Layout]) -> dict[str, str]:
    """The options that name these columns. Arms side by side have a list for each measure."""
    options = {role: column.name for role, column in layouts[0].columns.items() if role != "order"}
    for role in options.keys() & set(MEASURES):
        options[role] = ",".join(each.columns[role].name for each in layouts)
    return options
