"""Attributed conversions. They can be fractional, and can land on a row with too few units, or none."""

import polars as pl

from distill.tables.record import Record
from distill.text import quoted


def require_enough_units(rows: pl.DataFrame, record: Record) -> None:
    """Only an arm's total is bounded by its count."""
    excess = pl.col("total") > pl.col("count")
    if not (rows["total"] > rows["count"]).any():
        return
    whole_arm = pl.col("total").sum().over("arm") > pl.col("count").sum().over("arm")
    wrong = rows.filter(excess & whole_arm)
    if len(wrong):
        row = wrong.row(0, named=True)
        raise record.error(
            wrong,
            f"{row['total']:.15g} successes exceed the count of {row['count']:.15g} for arm "
            f"{quoted(row['arm'])}; if a unit can have several, pass them as --sum",
        )
