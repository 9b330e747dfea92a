"""Amounts that must not be added as they stand: in several currencies, or on each line of an order."""

from typing import NoReturn

import polars as pl

from distill.abtest.reading.cells.labels import some_of
from distill.abtest.reading.profile import Column
from distill.abtest.reading.read.ledger import Ledger, mask_of, present
from distill.base.messages import mention, opt
from distill.base.text import quoted
from distill.errors import AmbiguousError


def further_lines(rows: pl.DataFrame, amount: str, ledger: Ledger, order: Column) -> pl.Series:
    """The rows whose `amount` is that of an earlier line of their order. The user must agree to that."""
    line = pl.struct(*present(rows, "unit", "arm"), "order", amount)
    is_paid = pl.col("order").is_not_null() & (pl.col(amount) != 0)
    again = mask_of(rows, is_paid & ~line.is_first_distinct())
    if again.any() and ledger.options.copies != "drop":
        problem = (
            f"the rows of each {quoted(order.name)} repeat one amount, as if an order's total stood on "
            f"each of its lines. To count it once, pass {opt.copies('drop')}. If each line has its own "
            f"amount, pass {opt.copies('keep')}"
        )
        raise AmbiguousError(ledger.error(rows.filter(again), problem).message, {"copies": "drop"})
    return again


def refuse_currencies(
    column: Column, currencies: pl.Series, *, can_filter: bool, unit: str | None = None
) -> NoReturn:
    """`can_filter` says that keeping one currency would not drop the units that bought nothing.

    `unit` is the column of ids, which `as_is` alone would set aside.
    """
    usual = {column.name: currencies.drop_nulls().mode().sort()[0]}
    remedy = f"keep one with {opt.where(usual)}, or " * can_filter
    as_is = mention({"as_is": True, "unit": unit})
    raise AmbiguousError(
        f"{column.profile.table.name}: the column {quoted(column.name)} names several currencies "
        f"({some_of(currencies, 3)}), whose amounts cannot be added up; {remedy}convert them to one. If "
        f"they are converted already, leave that column out, or pass {as_is}",
        *[{"where": usual}] * can_filter,
    )
