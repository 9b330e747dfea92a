"""Blank outcomes. An export may leave a zero blank, or an outcome may be unknown."""

import polars as pl

from distill.abtest.reading.read.ledger import Ledger, mask_of, present
from distill.base.messages import opt


def could_be_zero(rows: pl.DataFrame) -> pl.Series:
    """The blank outcomes of real units. A footer is a row of its own "arm"."""
    arm = pl.col("arm")
    has_units = pl.col("count").is_not_null() if "count" in rows.columns else arm.is_duplicated()
    return mask_of(rows, pl.col("total").is_null() & arm.is_not_null() & has_units)


def without_blanks(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """Fill them with zero, or leave their rows out and count them."""
    if "count" in rows.columns:
        rows = rows.with_columns(total=pl.when(pl.col("count").is_not_null()).then("total"))
    if not rows["total"].has_nulls():
        return rows
    zero, remedy = could_be_zero(rows), ""
    if zero.any() and ledger.options.blank == "zero":
        ledger.remarks.append("blanks as zero")
        filled = pl.col(present(rows, "total", "squares", "covariate_product"))
        rows = rows.with_columns(pl.when(~zero).then(filled).otherwise(0.0))
    elif zero.any():
        ways = f"pass {opt.blank('zero')}, and else {opt.blank('skip')}"
        remedy = f"if a blank {ledger.outcome} means zero, {ways}"
    blank = rows["total"].is_null()
    if blank.all():
        raise ledger.error(rows, "the outcome is blank, here and in every other row")
    said = "" if ledger.options.blank == "skip" else "with a blank outcome"
    return ledger.without(rows, blank, "blank outcome", said, remedy)
