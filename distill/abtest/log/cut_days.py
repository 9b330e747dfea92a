"""Files that may begin partway through a day, as an export of everything since the last one does.

A log keeps each day's latest sums, so such a file would take the place of the day's earlier units.
Sums do not show at what hour a file begins. Only the size of the days around it gives a sign.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from distill.abtest.log.looks import among
from distill.abtest.log.state import State
from distill.abtest.observed import Observed
from distill.base.text import counted, quoted
from distill.stats.checks import ROWS_LEFT_OUT, Check

_NEIGHBOURS = 6  # whole days that a day is compared with
_SHORT = 0.9  # of the smallest of those
WHOLE_DAYS = "export from that batch's start, or everyone so far"


def begins_with_part_of_a_day(new: Observed, state: State, shrunk: Sequence[str]) -> bool:
    """Whether it goes beyond the log, and its first stratum alone has `shrunk`."""
    if state.observed is None or new.running:
        return False
    strata, order = new.results.strata, state.date_order
    goes_on = not among(strata, state.observed.results.strata, order).all()
    return goes_on and bool(among(shrunk, strata[:1], order).all())


def checks_on_cut_days(state: State) -> Iterator[Check]:
    """Where a file began on the day that the one before it ended, with other counts."""
    if state.observed is None or state.observed.running:
        return
    units = state.observed.traffic.sum(1)
    places = [state.places(look.observed.results) for look in state.looks]
    is_whole = np.zeros(len(units), bool)
    for own in places:
        is_whole[np.sort(own)[1:-1]] = True
    whole = np.flatnonzero(is_whole)
    for (before, then), (look, now) in pairwise(zip(state.looks, places, strict=True)):
        day = now.min()
        # A file that begins on the log's first day is taken to hold everyone so far.
        if look.overlap != "grow" or day != then.max() or not day or is_whole[day]:
            continue
        earlier = before.observed.traffic[then == day].sum()
        later = look.observed.traffic[now == day].sum()
        if earlier == later or units[day] > later + earlier / 2:  # or it has come whole since
            continue
        nearby = units[whole[np.argsort(np.abs(whole - day), kind="stable")[:_NEIGHBOURS]]]
        least = nearby.min() if len(nearby) and len(now) > 1 else 0
        message = (
            f"A file's {counted(later, 'unit')} of {quoted(state.observed.results.strata[day])} took the "
            f"place of the {earlier:,.0f} in the file before. If it began where that one ended, those are "
            f"left out; {WHOLE_DAYS}."
        )
        if later < _SHORT * least - 2 * np.sqrt(least):
            hint = f"Whole batches near it have {least:,.0f} or more."
            yield Check(ROWS_LEFT_OUT, "warning", f"{message} {hint}")
        elif look is state.looks[-1]:
            yield Check(ROWS_LEFT_OUT, "ok", message, checked=False)
