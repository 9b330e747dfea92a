"""A mean with no spread beside it, which was read as a rate from 0 to 1."""

import polars as pl

from distill.experiment.checks import READING, Check
from distill.experiment.results import Results
from distill.tables.names import is_a_rate
from distill.tables.read.sources import Metric

_LIKE_A_PERCENTAGE = 0.1  # few rates are below a tenth of a percent
_SOME_SUCCESSES = 5


def rate_or_percent(metric: Metric, _: Results | None) -> Check | None:
    ledger, title = metric.ledger, metric.ledger.columns.get("mean")
    if title is None or f"{title} as a fraction" not in ledger.remarks:
        return None
    start = f"{ledger.tables[0].name}: {ledger.title('mean')}"
    if not is_a_rate(title):
        return Check(
            READING, "warning", f"{start} has no spread column, so it was read as a success rate"
        )
    rows = metric.parts[0].frame.drop_nulls(["count", "mean"])
    if not _may_be_percent(rows["mean"], rows["mean"] * rows["count"]):
        return None
    largest = float(rows["mean"].sort()[-1])
    message = (
        f"was read as a fraction, so {largest:g} is {100 * largest:g}%; "
        f"if it means {largest:g}%, pass --percent"
    )
    return Check(READING, "warning", f"{start} {message}")


def _may_be_percent(means: pl.Series, successes: pl.Series) -> bool:
    """Dashboards print percentages to two places. A fraction worked out by a program has more."""

    def whole(values: pl.Series) -> bool:
        return ((values - values.round()).abs() < 1e-6).all()

    if successes.sum() / 100 < _SOME_SUCCESSES or (whole(successes) and not whole(1000 * means)):
        return False
    return whole(100 * means) or (means >= _LIKE_A_PERCENTAGE).any()
