"""Which of the advised splits ran in which strata.

A split runs from the time at which it was advised. That is the time of the export, if the log knows it,
and else the end of the strata that it had seen. So results are held against the right split however late
they come.
"""

from bisect import bisect_right
from collections.abc import Iterator
from datetime import datetime, timedelta
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from distill.abtest.log.looks import Advised, ByArm
from distill.abtest.log.state import State
from distill.abtest.reading.spans import Span, spans_of
from distill.base.arrays import Array

# A stratum that ends so soon after a split was advised ran without it.
_MOMENT = timedelta(minutes=5)


class Period(NamedTuple):
    strata: Array  # their positions among all of the experiment's
    splits: list[ByArm]  # all that were advised at its start. The flag was set to one of them.
    earlier: list[ByArm]  # those of the periods before, the latest last
    begins_within: bool = False  # whether its first stratum began under the split before
    may_lag: bool = False  # whether it may have begun later, since no time of export was given
    instead: tuple[ByArm, ...] = ()  # after a stop, what may have run beside those, in any mixture


def periods_of(state: State, lag: timedelta = timedelta()) -> Iterator[Period]:
    """`lag` is how long after their last day exports were made, where they do not say."""
    if state.observed is None:
        return
    spans = spans_of(
        state.observed.results.strata, state.columns.get("batch", ""), state.date_order
    )
    earlier: list[ByArm] = []
    for advised, period in _by_date(state, spans, lag) if spans else _by_arrival(state):
        # A readout ends the splits before it.
        ends = [at for at, each in enumerate(advised, 1) if each.split is None]
        splits = [each.split for each in advised[max(ends, default=0) :] if each.split]
        if splits and len(period.strata):
            instead = tuple(split for each in advised for split in each.instead)
            yield period._replace(splits=splits, earlier=list(earlier), instead=instead)
        earlier += splits


def _by_date(
    state: State, spans: list[Span], lag: timedelta
) -> Iterator[tuple[list[Advised], Period]]:
    order = np.array(sorted(range(len(spans)), key=spans.__getitem__))
    ends = [spans[at].end for at in order]
    seen_until = [datetime.min]
    for look in state.looks:
        arrived = state.places(look.arrived) if look.arrived else order[:0]
        seen_until.append(max([seen_until[-1], *(spans[at].end for at in arrived)]))
    starts = [datetime.min]
    for each in state.advised:
        assumed = seen_until[each.looks] + lag if each.looks else datetime.min
        starts.append(max(starts[-1], each.as_of or assumed))
    pairs = groupby(zip(starts[1:], state.advised, strict=True), key=lambda pair: pair[0])
    groups = [(start, [advised for _, advised in group]) for start, group in pairs]
    firsts = [*(bisect_right(ends, start + _MOMENT) for start, _ in groups), len(ends)]
    for (start, advised), (first, end) in zip(groups, pairwise(firsts), strict=True):
        begins_within = first < end and spans[order[first]].start < start
        yield advised, Period(order[first:end], [], [], begins_within, advised[0].as_of is None)


def _by_arrival(state: State) -> Iterator[tuple[list[Advised], Period]]:
    """With no dates, the strata that are new with a look ran since the last look that had any."""
    waiting = list(state.advised)[::-1]
    advised: list[Advised] = []
    for number, look in enumerate(state.looks):
        while waiting and waiting[-1].looks <= number:
            advised.append(waiting.pop())
        if look.arrived and look.arrived.units.any():
            yield advised, Period(state.places(look.arrived), [], [])
            advised = []
