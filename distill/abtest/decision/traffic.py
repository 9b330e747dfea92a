"""The traffic that each experiment has had, awaits and has left."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from distill.abtest.decision.history import History
from distill.abtest.decision.planned_looks import PlannedLooks, planned_looks
from distill.base.arrays import Array, Floats
from distill.stats.posterior.beliefs import Beliefs


@dataclass(frozen=True)
class Traffic:
    """Arrays are [...], in the units of the beliefs."""

    budget: Array  # the units left, the next batch included
    next_batch: Array
    # The readout waits for the test's own units, and not for those that kept coming after its end.
    is_complete: Array
    planned: Floats  # from the start to the planned end
    looks: PlannedLooks
    units_after: Array | None

    @classmethod
    def of(
        cls,
        beliefs: Beliefs,
        history: History,
        *,
        budget: ArrayLike,
        planned_units: ArrayLike | None,
        units_after: ArrayLike | None,
        end: int | None,
    ) -> Self:
        """`end` is the units that the readout waits for, if not all that are pending."""
        shape, counted = beliefs.mu.shape[:-1], beliefs.observed.units.sum(-1)
        left, size = np.full(shape, budget, np.int64), np.full(shape, beliefs.batch_size, float)
        seen = counted + beliefs.pending_units.sum(-1)
        is_complete = (left == 0) & (counted >= (end or np.inf))
        planned = np.full(shape, seen + left if planned_units is None else planned_units, float)
        return cls(
            left,
            np.minimum(beliefs.batch_size, left).astype(np.int64),
            is_complete,
            planned,
            planned_looks(planned, seen, left, size, history),
            None if units_after is None else np.full(shape, units_after),
        )

    def awaited(self, beliefs: Beliefs) -> Floats:
        """The pending units that count, [..., arms]."""
        return np.asarray(beliefs.pending_units * ~self.is_complete[..., None])

    def among(self, shares: Floats) -> Self:
        """One test's traffic, for segments with these shares of it. Each has some while the test has."""

        def each(value: ArrayLike) -> Array:
            return np.full(shares.shape, value)

        return type(self)(
            np.ceil(shares * self.budget).astype(np.int64),
            np.ceil(shares * self.next_batch).astype(np.int64),
            each(self.is_complete),
            shares * self.planned,
            PlannedLooks(*map(each, self.looks)),
            None if self.units_after is None else shares * self.units_after,
        )
