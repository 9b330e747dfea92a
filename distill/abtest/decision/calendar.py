"""How long each experiment has run, where its strata are dates. An effect may pass, or differ by weekday."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from distill.abtest.observed import Observed
from distill.abtest.reading.spans import in_days, spans_of
from distill.base.arrays import Array, Floats

WEEK = 7
_CLOCK_CHANGE = 1.5 / 24  # of a day


@dataclass(frozen=True)
class Calendar:
    starts: Floats  # days from the first stratum's start to each one's, [..., strata]
    elapsed: Floats  # days from the first units to each stratum's end, [..., strata]
    days: Floats  # to the end of the last that has units, [...]

    @classmethod
    def of(cls, observed: Observed | None, date_order: str | None) -> Self | None:
        if observed is None or not observed.results.strata:
            return None
        title = observed.reading.columns.get("batch", "") if observed.reading else ""
        if observed.names:
            days = observed.names.days
        else:
            spans = spans_of(observed.results.strata, title, date_order)
            days = in_days(spans) if spans else None
        if days is None:
            return None
        starts, ends = days
        has_units = observed.results.count.any(-1)
        first = np.where(has_units, starts, starts.max(-1, keepdims=True)).min(-1, keepdims=True)
        elapsed = ends - first + _CLOCK_CHANGE
        return cls(starts, elapsed, (elapsed * has_units).max(-1))

    @property
    def last_of_whole_weeks(self) -> Array:
        """The stratum in which the last whole week ends, [...]."""
        whole = WEEK * (self.days[..., None] // WEEK)
        return np.asarray((self.elapsed >= whole).argmax(-1))
