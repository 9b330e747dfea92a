"""When the pending units' outcomes will be in."""

from collections.abc import Iterator
from datetime import datetime, time
from typing import Any

import numpy as np

from distill.abtest.decision.decision import Decision
from distill.abtest.reading.spans import Span, spans_of
from distill.base.messages import opt
from distill.base.text import counted
from distill.base.times import DAY, as_option, moment_in_words

_FURTHEST = 3660  # days
_ROUND_UP = 0.9  # an estimate becomes the next midnight, unless it is just past one


def timing_figures(decision: Decision) -> dict[str, Any]:
    """The advice's fields on time."""
    clock, due = decision.clock, _readout_due(decision)
    return {
        "pending_units": int(decision.beliefs.pending_units.sum()),
        "window": as_option(clock.window) if clock and clock.window else None,
        "as_of": clock.as_of.isoformat() if clock else None,
        "readout_due": due.isoformat() if due else None,
    }


def sentences_on_waiting(decision: Decision) -> Iterator[str]:
    clock, units = decision.clock, decision.beliefs.pending_units.sum()
    if not (clock and clock.window and clock.pending_until and units):
        return
    subject = f"{counted(units, 'unit')} {'is' if units == 1 else 'are'} pending"
    if not decision.groups[0].problem.pending.any():
        yield f"{subject}, but came after the test's end."
        return
    yield f"{subject}, the last until {moment_in_words(clock.pending_until)}."
    if not decision.beliefs.has_run.any() and (days := _days(decision)):
        first = min(
            days[0][0].end.replace(tzinfo=clock.as_of.tzinfo) + clock.window, clock.pending_until
        )
        yield f"The first day's results are in on {moment_in_words(first)}, so come back then."
    if (due := _readout_due(decision)) and not decision.verdict.stop:
        pace = "At this pace, the" if decision.budget else "The"
        yield f"{pace} readout is due on {moment_in_words(due)}."


def notes_on_waiting(decision: Decision) -> Iterator[str]:
    clock = decision.clock
    if clock and decision.groups[0].must_wait and not decision.budget:
        yield (
            f"These results are as of {moment_in_words(clock.as_of)}. If the traffic has stopped, give the "
            f"next export its time with {opt.as_of}, since its rows may end sooner."
        )
        if decision.end is None:
            yield f"If units keep coming after the end, {opt.planned_units} says how many to wait for."


def _readout_due(decision: Decision) -> datetime | None:
    """When the window of the test's last unit closes."""
    clock, days = decision.clock, _days(decision)
    is_awaited = days and decision.groups[0].problem.pending.any()
    if not (is_awaited and clock and clock.window and clock.pending_until):
        return None
    zone, so_far = clock.as_of.tzinfo, np.cumsum([units for _, units in days])
    if decision.budget:
        begun, latest = days[0][0].start.replace(tzinfo=zone), clock.pending_until - clock.window
        left = min(_FURTHEST, (latest - begun) / DAY * float(decision.budget / so_far[-1]))
        due = max(clock.as_of, latest) + left * DAY + clock.window
        return datetime.combine((due + _ROUND_UP * DAY).date(), time())
    last = days[min(int(np.searchsorted(so_far, decision.end or np.inf)), len(days) - 1)][0]
    return min(last.end.replace(tzinfo=zone) + clock.window, clock.pending_until)


def _days(decision: Decision) -> list[tuple[Span, float]]:
    """The strata that have units, in order of time, each with their number."""
    beliefs = decision.beliefs
    if beliefs.pending is None:
        return []
    spans = spans_of(beliefs.observed.strata, "", decision.options.date_order) or []
    units = (beliefs.observed.count + beliefs.pending).sum(-1).tolist()
    return sorted(each for each in zip(spans, units, strict=False) if each[1])
