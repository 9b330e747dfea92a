"""A test has a planned look at the end of each batch. It is easier to confirm there, but only once."""

from typing import NamedTuple

import numpy as np

from distill.abtest.decision.history import History
from distill.base.arrays import Array, Floats, ratio

SLACK = 0.1  # of a batch: traffic that is this close to the plan has met it
_ROUNDING = 0.002  # of a batch


class PlannedLooks(NamedTuple):
    """Arrays are [...]."""

    number: Array  # with the planned end; 1 if the batches are unknown
    is_now: Array


def planned_looks(
    planned_units: Floats, seen: Floats, budget: Array, batch_size: Floats, history: History
) -> PlannedLooks:
    """In a log, a planned look is the first to reach a batch's end.

    With no log, about whole batches must have run, and exactly whole ones must be left. That is so just
    once for each batch, as long as the plan stands.
    """
    number = np.maximum(1, ratio(planned_units, batch_size).round()).astype(np.int64)
    if history.planned_looks is not None:
        number = np.full_like(number, history.planned_looks)
    if history.seen_before is None:
        done, left = ratio(seen, batch_size), ratio(1.0 * budget, batch_size)
        is_whole = (np.abs(done - done.round()) <= SLACK) & (
            np.abs(left - left.round()) <= _ROUNDING
        )
        return PlannedLooks(number, is_whole & (budget > 0))
    now, before = (
        np.floor(ratio(number * units, planned_units) + SLACK)
        for units in (seen, 0 * seen + history.seen_before)
    )
    return PlannedLooks(number, now > before)
