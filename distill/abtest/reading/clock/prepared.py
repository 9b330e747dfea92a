"""A plain table that stands in for others, once their times have been dealt with."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from distill.abtest.observed import Observed, Scope
from distill.abtest.reading.clock.columns import Fetched
from distill.abtest.reading.names import folded
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.read.ledger import Ledger
from distill.abtest.reading.scope import common_scope, filters_of
from distill.abtest.reading.table import Table

_STILL_APPLY = ("minimize", "steady", "exclude", "cap", "floor")


@dataclass(frozen=True)
class Prepared:
    """The reader takes `table` as it takes any other, with these `roles` for its columns."""

    table: Table
    roles: dict[str, str]
    known: dict[str, Any]  # fields of `Observed` that the table cannot show
    rows: int  # of the tables that it stands for
    left_out: dict[str, int] = field(default_factory=dict)
    remarks: tuple[str, ...] = ()

    def options(self, given: ReadOptions) -> ReadOptions:
        kept: dict[str, Any] = {name: getattr(given, name) for name in _STILL_APPLY}
        kept |= self.roles
        return ReadOptions(as_is=True, **kept)

    def completed(self, observed: Observed) -> Observed:
        checks = (*self.known.get("checks", ()), *observed.checks)
        return replace(replace(observed, **self.known), checks=checks)


def ledger_of(tables: Sequence[Fetched], options: ReadOptions) -> Ledger:
    """An account of these tables, with the rows that have been fetched and filtered so far."""
    columns = {role: column.name for role, column in tables[0].columns.items()}
    ledger = Ledger(options, (), [each.profile.table for each in tables], columns)
    ledger.rows = sum(len(each.rows) + each.filtered for each in tables)
    if filtered := sum(each.filtered for each in tables):
        ledger.left_out["filtered"] = filtered
    return ledger


def scope_of(exposures: Sequence[Fetched], options: ReadOptions) -> Scope:
    """Tables of events may each be of another kind, so only their filters count."""
    scope = common_scope(((x.times.name, x.scope) for x in exposures), as_is=options.as_is)
    return scope | filters_of(options.where)


def distinct(title: str, taken: Iterable[str]) -> str:
    """The title of an exposures' column, beside the events' columns. Both may have a "value"."""
    return f"{title} (exposures)" if folded(title) in map(folded, taken) else title
