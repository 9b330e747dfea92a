"""The stretch of time that each dated stratum covers."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np

from distill.abtest.reading.cells.batches import starts_of
from distill.abtest.reading.names import period_named
from distill.base.arrays import Array, Floats
from distill.base.times import DAY

DAY_SECONDS = DAY.total_seconds()


class Span(NamedTuple):
    start: datetime
    end: datetime


def spans_of(labels: Sequence[str], title: str, date_order: str | None) -> list[Span] | None:
    """None unless the labels are dates. Their spacing tells hours, days, weeks and months apart.

    A lone date is a day, unless the `title` of its column says that it is a week or a month.
    """
    starts = starts_of(labels, date_order)
    if starts is None:
        return None
    first = min(starts)
    seconds = np.unique([(start - first).total_seconds() for start in starts])
    if may_be_months(seconds, title) and all(start.day == 1 for start in starts):
        return [Span(start, (start + 31 * DAY).replace(day=1)) for start in starts]
    length = timedelta(seconds=float(usual_length(seconds, title)))
    return [Span(start, start + length) for start in starts]


def may_be_months(starts: Floats, title: str) -> Array:
    """For starts in seconds and in order, [..., strata], of which the last may repeat."""
    least = _least_gap(starts)
    return np.where(np.isfinite(least), least >= 28 * DAY_SECONDS, period_named(title) == "month")


def usual_length(starts: Floats, title: str) -> Floats:
    """Of a stratum that is no month, in seconds, [...]."""
    least, week = _least_gap(starts), 7 * DAY_SECONDS
    are_weeks_apart = (np.diff(starts) % week == 0).all(-1)
    is_weekly = np.where(np.isfinite(least), are_weeks_apart, period_named(title) == "week")
    return np.where(is_weekly, week, np.minimum(least, DAY_SECONDS))


def _least_gap(starts: Floats) -> Floats:
    gaps = np.diff(starts)
    return np.asarray(gaps.min(-1, where=gaps > 0, initial=np.inf))


def in_days(spans: Sequence[Span]) -> tuple[Floats, Floats]:
    """Their starts and their ends, counted from the earliest start."""
    first = min(spans).start
    starts, ends = np.array([[(time - first) / DAY for time in span] for span in spans]).T
    return starts, ends


def last_day_ends(spans: Sequence[Span]) -> datetime:
    """The latest time that rows by date are known to reach. A last week may have just begun."""
    last = max(spans)
    return min(last.end, last.start + DAY)
