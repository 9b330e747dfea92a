"""Blank outcomes. An export may leave a zero blank, or an outcome may be unknown."""

import polars as pl

from distill.tables.record import Possibility, Record

_MANY = 0.1  # of the rows. Fewer blanks, beside zeros that are written out, are no zeros.


def without_blanks(rows: pl.DataFrame, record: Record) -> pl.DataFrame:
    """Fill them with zero, or leave their rows out and count them."""
    if not (rows["total"].has_nulls() or ("count" in rows.columns and rows["count"].has_nulls())):
        return rows
    if "count" in rows.columns:
        rows = rows.with_columns(total=pl.when(pl.col("count").is_not_null()).then("total"))
        has_units = pl.col("count").is_not_null()
    else:  # a footer is a row of its own "arm"
        has_units = pl.col("arm").is_duplicated()
    could_be_zero = pl.col("total").is_null() & pl.col("arm").is_not_null() & has_units
    zeros = [
        pl.when(could_be_zero).then(0.0).otherwise(each).alias(each)
        for each in ("total", "squares")
        if each in rows.columns
    ]
    zeroed = rows.with_columns(zeros)
    doubtful = rows["total"].null_count() - zeroed["total"].null_count()

    hint = ""
    if doubtful and record.options.blank == "zero":
        record.remark("blanks as zero")
        rows = zeroed
    elif doubtful and record.options.blank is None and not rows["total"].is_null().all():
        hint = f"; if a blank {record.outcome} means zero, pass --blank zero, and else --blank skip"
        if doubtful >= _MANY * len(rows) or not (rows["total"] == 0).any():
            name, line = record.place(rows.filter(could_be_zero))
            record.refuse_if_it_matters(
                f"{name}: {record.outcome} is blank in {doubtful:,} row(s), from {line}",
                Possibility("those outcomes are unknown", "--blank skip", rows),
                Possibility("they are zero", "--blank zero", zeroed),
            )
    blank = rows["total"].is_null()
    if blank.all():
        raise record.error(rows, "the outcome is blank, here and in every other row")
    expected = record.options.blank == "skip"
    return record.without(
        rows, blank, "blank outcome", None if expected else "with a blank outcome", hint
    )
