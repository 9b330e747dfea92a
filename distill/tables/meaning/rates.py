"""Rates with no spread beside them, which may be fractions or percentages with no sign."""

import polars as pl

from distill.errors import DistillError, warn
from distill.tables import columns
from distill.tables.record import Record

_LIKE_A_PERCENTAGE = 0.1  # few rates are below a tenth of a percent
_SOME_SUCCESSES = 5


def rate_unit(rows: pl.DataFrame, record: Record, *, signed: bool) -> float | None:
    """What makes `mean` into a rate from 0 to 1, or None if it is no rate."""
    name, title, means = record.place(rows)[0], record.columns["mean"], rows["mean"].drop_nulls()
    fractions, percentages = means.is_between(0, 1).all(), means.is_between(0, 100).all()
    if signed:
        return 1.0 if fractions else None
    if record.options.percent:
        if not percentages:
            raise DistillError(
                f"{name}: --percent needs {record.title('mean')} to be from 0 to 100"
            )
        return _as_percent(record)

    words = set(columns.words(title))
    says_percent = "%" in title or bool(words & {"percent", "pct", "percentage"})
    says_rate = title_is_a_rate(title)
    if says_percent and fractions:
        raise DistillError(
            f"{name}: {record.title('mean')} could hold fractions or percentages; pass --percent if "
            "0.5 is half a percent, or else take the percent out of its name"
        )
    if not fractions:
        return _as_percent(record) if percentages and (says_percent or says_rate) else None

    record.remark(f"{title} as a fraction")
    if not says_rate:
        warn(
            f"{name}: {record.title('mean')} has no spread column, so it was read as a success rate"
        )
    elif _may_be_percent(rows.drop_nulls(["count", "mean"])):
        largest = float(means.sort()[-1])
        warn(
            f"{name}: {record.title('mean')} was read as a fraction, so {largest:g} is "
            f"{100 * largest:g}%; if it means {largest:g}%, pass --percent"
        )
    return 1.0


def title_is_a_rate(title: str) -> bool:
    """Not just any "rate": an hourly rate of 35 is no percentage."""
    if columns.folded(title) in map(columns.folded, columns.RATES.split(",")):
        return True
    events = (
        "conv conversion click open signup success bounce refund error churn retention response"
    )
    words = columns.words(title)
    return words[-1:] in (("ctr",), ("cvr",)) or (
        "rate" in words and bool(set(events.split()) & set(words))
    )


def _as_percent(record: Record) -> float:
    record.remark(f"{record.columns['mean']} in percent")
    return 0.01


def _may_be_percent(rows: pl.DataFrame) -> bool:
    """Dashboards print percentages to two places. A fraction worked out by a program has more."""
    means, successes = rows["mean"], rows["mean"] * rows["count"]

    def whole(values: pl.Series) -> bool:
        return ((values - values.round()).abs() < 1e-6).all()

    rounded = whole(100 * means)
    if successes.sum() / 100 < _SOME_SUCCESSES or (whole(successes) and not whole(1000 * means)):
        return False
    return rounded or (means >= _LIKE_A_PERCENTAGE).any()
