"""Strata in a reader's words: "2 to 8 March 2026", or "weeks 1 to 3"."""

from datetime import datetime, time, timedelta

from distill.abtest.log.state import State
from distill.abtest.reading.names import period_named
from distill.abtest.reading.spans import spans_of

_MONTHS = (
    *("January", "February", "March", "April", "May", "June", "July"),
    *("August", "September", "October", "November", "December"),
)


class Labels:
    """Strata are given by their positions."""

    def __init__(self, state: State) -> None:
        self._strata = state.observed.results.strata if state.observed else ()
        title = state.columns.get("batch", "")
        self._noun = period_named(title) or "batch"
        self._spans = spans_of(self._strata, title, state.date_order) if self._strata else None

    @property
    def are_dates(self) -> bool:
        return bool(self._spans)

    def of(self, first: int, last: int, *, short: bool = False) -> str:
        """A `short` one has no year."""
        if self._spans:
            return _dates(self._spans[first].start, self._spans[last].end, short=short)
        begin, end = (self._strata[at].removeprefix("batch ") for at in (first, last))
        if not (begin.isdigit() and end.isdigit()):
            return begin if first == last else f"{begin} to {end}"
        plural = "batches" if self._noun == "batch" else f"{self._noun}s"
        return f"{self._noun} {begin}" if first == last else f"{plural} {begin} to {end}"

    def at(self, stratum: int) -> str:
        """For an axis."""
        if self._spans and self._spans[stratum].end - self._spans[stratum].start >= timedelta(
            days=1
        ):
            return _day(self._spans[stratum].end - timedelta(seconds=1), short=True)
        return self.of(stratum, stratum, short=True)


def _dates(start: datetime, end: datetime, *, short: bool) -> str:
    last = end - timedelta(seconds=1)
    if start.date() == last.date():
        is_whole = start.time() == end.time() == time()
        return _day(start, short=short) + ("" if is_whole else f", {start:%H:%M} to {end:%H:%M}")
    begin = _day(start, short=short)
    if start.year == last.year:
        begin = " ".join(begin.split()[: 1 + (start.month != last.month)])
    return f"{begin} to {_day(last, short=short)}"


def _day(day: datetime, *, short: bool) -> str:
    month = _MONTHS[day.month - 1]
    return f"{day.day} {month[:3]}" if short else f"{day.day} {month} {day.year}"
