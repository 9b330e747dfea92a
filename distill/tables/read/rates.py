"""Rates with no spread beside them, which may be fractions or percentages with no sign."""

import polars as pl

from distill.errors import AmbiguousError, DistillError
from distill.tables import names
from distill.tables.read.ledger import Ledger


def rate_unit(rows: pl.DataFrame, ledger: Ledger, *, signed: bool) -> float | None:
    """What makes `mean` into a rate from 0 to 1, or None if it is no rate."""
    name, title, means = ledger.place(rows)[0], ledger.columns["mean"], rows["mean"].drop_nulls()
    fractions, percentages = means.is_between(0, 1).all(), means.is_between(0, 100).all()
    if signed:
        return 1.0 if fractions else None
    if ledger.options.percent:
        if not percentages:
            raise DistillError(
                f"{name}: --percent needs {ledger.title('mean')} to be from 0 to 100"
            )
        return _as_percent(ledger)

    words = set(names.words(title))
    says_percent = "%" in title or bool(words & {"percent", "pct", "percentage"})
    says_rate = names.is_a_rate(title)
    if says_percent and fractions:
        raise AmbiguousError(
            f"{name}: {ledger.title('mean')} could hold fractions or percentages; pass --percent if "
            "0.5 is half a percent, or else take the percent out of its name",
            {"percent": True},
        )
    if not fractions:
        return _as_percent(ledger) if percentages and (says_percent or says_rate) else None

    ledger.remark(f"{title} as a fraction")
    return 1.0


def _as_percent(ledger: Ledger) -> float:
    ledger.remark(f"{ledger.columns['mean']} in percent")
    return 0.01
