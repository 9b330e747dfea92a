"""Units' windows on one axis of time, in microseconds. Every way of reading times asks this."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta, timezone
from typing import Self, TypeVar

import polars as pl

from distill.abtest.observed import Clock
from distill.abtest.reading.cells.times import (
    DAY,
    EPOCH,
    MICROSECOND,
    MINUTE,
    Times,
    require_one_kind_of_zone,
)
from distill.abtest.reading.options import ReadOptions
from distill.base.arrays import Array
from distill.base.messages import opt
from distill.base.times import moment_in_words
from distill.errors import DistillError
from distill.stats.checks import LATE_OUTCOMES, NEEDS_A_WINDOW, Check

T = TypeVar("T", Array, pl.Expr, int)
_STRAY = 30 * DAY  # a last time that is this long after all others is more likely a typo
_NEVER = 2**62
_MANY_LATE = 0.1  # of the outcomes


@dataclass(frozen=True)
class Windows:
    """A window opens at a unit's first exposure, and includes that instant but not its own end.

    If exposures or events have dates alone, an exposure stands for its whole day. Its window then opens
    at that day's start, and closes a window's length after its end.
    """

    length: int | None  # None counts every outcome up to `as_of`
    as_of: int
    is_exact: bool
    by_day: bool
    ahead: int | None  # minutes by which the exposures' clock is ahead, if the axis is UTC
    doubt: Check | None = None

    @classmethod
    def over(
        cls, exposures: Sequence[Times], events: Sequence[Times], options: ReadOptions
    ) -> Self:
        columns = [each for each in (*exposures, *events) if each.shown.count()]
        require_one_kind_of_zone(columns)
        by_day, last = any(each.are_dates for each in columns), exposures[-1]
        zoned = last.ahead is not None and not by_day
        ahead = last.ahead[last.shown.arg_max() or 0] if last.ahead is not None and zoned else None
        length = options.window_length and options.window_length // MICROSECOND
        if given := options.exported_at:
            if given.tzinfo and not (zoned or by_day):
                raise DistillError(
                    f"{opt.as_of} has a time zone, and the times in {last.name} have none; mixed time "
                    "zones cannot be put in order, so give it on the same clock, with no offset"
                )
            offset = given.utcoffset() if given.tzinfo else timedelta(minutes=ahead or 0)
            given = given.replace(tzinfo=None) - (offset if offset and zoned else timedelta())
            return cls(length or None, (given - EPOCH) // MICROSECOND, True, by_day, ahead)
        axes = [
            x.universal if zoned else x.shown + DAY if x.are_dates else x.shown for x in columns
        ]
        as_of = max((int(each.max()) for each in axes), default=0)  # type: ignore[arg-type]
        found = cls(length or None, as_of, not by_day, by_day, ahead)
        return replace(found, doubt=found._stray_end(axes))

    def axis(self, times: Times) -> pl.Series:
        return times.shown if self.ahead is None else times.universal

    def opens(self, exposure: T) -> T:
        return exposure - exposure % DAY if self.by_day else exposure

    def closes(self, opens: T) -> T:
        return opens + ((self.length or 0) + DAY * self.by_day)

    def was_seen(self, opens: T) -> T:
        return opens <= self.as_of - self.by_day

    def is_open(self, opens: T) -> T:
        return opens > (self.as_of - self.closes(0) if self.length else _NEVER)

    def counts(self, event: T, opens: T) -> T:
        """Whether an outcome at that time belongs to the unit."""
        in_time = event < self.closes(opens) if self.length else event <= self.as_of
        return (event >= opens) & in_time

    def clock(self, last_pending: int | None) -> Clock:
        """`last_pending` is when the last window that is still open was opened."""
        until = None if last_pending is None else self._shown(self.closes(last_pending))
        window = self.length * MICROSECOND if self.length else None
        return Clock(self._shown(self.as_of), self.is_exact, window, until)

    def check(self, delays: Array) -> Check:
        """Whether a window is needed, from how long after the exposure each outcome came."""
        if self.length:
            return self.doubt or ALIKE_IN_AGE
        late = float((delays >= DAY).mean()) if len(delays) else 0
        if late < _MANY_LATE:
            return Check(
                LATE_OUTCOMES, "ok", "Nearly all outcomes come within a day of the exposure."
            )
        message = (
            f"{late:.0%} of the outcomes came a day or more after the exposure, so recent units have had "
            f"less time, and {NEEDS_A_WINDOW}"
        )
        return Check(LATE_OUTCOMES, "warning", message)

    def _stray_end(self, axes: Sequence[pl.Series]) -> Check | None:
        """One wrong date in the future would close every window."""
        if not self.length:
            return None
        recent = sum(int((each > self.as_of - _STRAY).sum()) for each in axes)
        if recent > 2 or recent >= sum(each.count() for each in axes) / 100:
            return None
        message = (
            f"the latest time, {moment_in_words(self._shown(self.as_of))}, is over a month after nearly "
            f"all others, and was taken for that of the export; if it is a slip, pass {opt.as_of}"
        )
        return Check(LATE_OUTCOMES, "failed", message)

    def _shown(self, time: int) -> datetime:
        found = EPOCH + time * MICROSECOND
        if self.ahead is None:
            return found
        return found.replace(tzinfo=UTC).astimezone(timezone(self.ahead * MINUTE * MICROSECOND))


ALIKE_IN_AGE = Check(LATE_OUTCOMES, "ok", "Every unit that counts has had its whole window.")
