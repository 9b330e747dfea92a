"""Read all of one experiment's tables, by their layouts, into one metric's rows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import polars as pl

from distill.abtest.reading.guess.layout import Layout, as_options
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.read.amounts import refuse_currencies
from distill.abtest.reading.read.ledger import Ledger
from distill.abtest.reading.read.rows import Rows, read_rows
from distill.abtest.reading.read.summing import summed
from distill.abtest.reading.read.sums import Sums
from distill.errors import DistillError

Laid = Sequence[Sequence[Layout]]  # each table's layouts
_EXTRAS = ("denominator", "covariate_product")


@dataclass(frozen=True)
class Metric:
    """One metric as it was read, with all that the checks look at."""

    parts: list[Rows]
    sums: Sums
    ledger: Ledger


def read_metric(
    laid: Laid,
    options: ReadOptions,
    arms: Sequence[str],
    *,
    sketch: bool = False,
    traits: bool = False,
    each: Callable[[Rows], Rows] = lambda rows: rows,
) -> Metric:
    """`each` may change each table's rows before they are summed."""
    tables = [layout.profile.table for layouts in laid for layout in layouts]
    ledger = Ledger(options, arms, tables, {}, keeps_ids=sketch, keeps_traits=traits)
    parts: list[Rows] = []
    for layouts in laid:
        ledger.columns |= as_options(layouts)
        rows, left_out = ledger.rows, ledger.left_out
        for layout in layouts:
            ledger.rows, ledger.left_out = rows, left_out.copy()  # a row counts once
            parts.append(each(read_rows(layout, ledger, len(parts))))
    for table, part in zip(tables, parts, strict=True):
        if not _are_alike(part, parts[0]):
            problem = "do not hold the same kind of columns"
            raise DistillError(f"{table.name} and {tables[0].name} {problem}")
    if not options.as_is:
        _require_one_currency(parts, ledger.columns.get("unit"))
    return Metric(parts, summed(parts, ledger), ledger)


def _require_one_currency(parts: list[Rows], unit: str | None) -> None:
    """Among the rows that have an amount, in all the tables together."""
    named = [(part.frame, column) for part in parts if (column := part.layout.currency)]
    if not named:
        return
    paid = pl.col("total") != 0
    rows = pl.concat(x.select(currency=f"other {c.position}", paid=paid) for x, c in named)
    if rows.filter("paid")["currency"].drop_nulls().n_unique() > 1:
        can_filter = not rows["currency"].has_nulls()
        refuse_currencies(named[0][1], rows["currency"], can_filter=can_filter, unit=unit)


def _are_alike(one: Rows, other: Rows) -> bool:
    # Amounts that happen to be all 0 or 1 in one file are still amounts.
    same_outcome = one.binary == other.binary or one.layout.row_is == other.layout.row_is != "sum"
    same_arms = ("arm" in one.layout.columns) == ("arm" in other.layout.columns)
    same_extras = all((x in one.frame) == (x in other.frame) for x in _EXTRAS)
    return same_outcome and same_arms and same_extras
