"""The stretch of time that each dated stratum covers."""

from collections.abc import Sequence
from datetime import datetime, timedelta
from itertools import pairwise
from typing import NamedTuple

from distill.abtest.reading.cells.batches import starts_of
from distill.abtest.reading.names import period_named
from distill.base.times import DAY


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
    gaps = [later - earlier for earlier, later in pairwise(sorted(set(starts)))]
    named = period_named(title)
    if all(start.day == 1 for start in starts) and (
        min(gaps) >= 28 * DAY if gaps else named == "month"
    ):
        return [Span(start, (start + 31 * DAY).replace(day=1)) for start in starts]
    weekly = all(gap % (7 * DAY) == timedelta() for gap in gaps) if gaps else named == "week"
    length = 7 * DAY if weekly else min([DAY, *gaps])
    return [Span(start, start + length) for start in starts]


def last_day_ends(spans: Sequence[Span]) -> datetime:
    """The latest time that rows by date are known to reach. A last week may have just begun."""
    last = max(spans)
    return min(last.end, last.start + DAY)
