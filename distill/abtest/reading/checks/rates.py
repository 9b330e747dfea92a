"""A mean with no spread beside it, which was read as a rate from 0 to 1."""

import polars as pl

from distill.abtest.reading.checks.doubt import Case
from distill.abtest.reading.names import is_a_rate
from distill.base.messages import opt
from distill.base.text import quoted
from distill.stats.checks import Check

_LIKE_A_PERCENTAGE = 0.1  # few rates are below a tenth of a percent
_SOME_SUCCESSES = 5


def rate_or_percent(case: Case) -> Check | None:
    """Its name does not say that it is a rate, or its figures look like percentages."""
    title = case.ledger.columns.get("mean")
    if title is None or f"{title} as a fraction" not in case.ledger.remarks:
        return None
    if not is_a_rate(title):
        taken = "so it was read as a success rate"
        return case.warning(f"{quoted(title)} has no spread column, {taken}")
    rows = case.frame.drop_nulls(["count", "mean"])
    if not _may_be_percent(rows["mean"], rows["mean"] * rows["count"]):
        return None
    largest = max(rows["mean"])
    done = f"was read as a fraction, so {largest:g} is {100 * largest:g}%"
    return case.warning(f"{quoted(title)} {done}; if it means {largest:g}%, pass {opt.percent}")


def _may_be_percent(means: pl.Series, successes: pl.Series) -> bool:
    """Dashboards print percentages to two places. A fraction worked out by a program has more."""

    def whole(values: pl.Series) -> bool:
        return ((values - values.round()).abs() < 1e-6).all()

    if successes.sum() / 100 < _SOME_SUCCESSES or (whole(successes) and not whole(1000 * means)):
        return False
    return whole(100 * means) or (means >= _LIKE_A_PERCENTAGE).any()
