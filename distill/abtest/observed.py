"""What the reading stage hands on: the sums, and an account of how they were read."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from typing import Self

import numpy as np

from distill.base.arrays import Array, Floats, Index
from distill.stats.checks import Check
from distill.stats.results import ROWS, Results


@dataclass(frozen=True)
class Reading:
    summary: str  # one line, such as "variant × (conversions / visitors), 12 rows, 3 weeks"
    columns: dict[str, str]  # by the option that would name each
    rows: int  # read, with those that were left out
    batches: int  # 0 with no batch column
    left_out: dict[str, int]  # rows, by cause


@dataclass(frozen=True)
class Sketch:
    """A count sketch of users' ids (Charikar, Chen and Farach-Colton, 2002).

    Each user adds 1 or -1 to one of the sums, by their id's hash. No id can be read from it, but
    the dot product of two sketches estimates how many users they share.
    """

    hashing: str  # sketches can be compared only if this agrees
    sums: tuple[int, ...]


@dataclass(frozen=True)
class Clock:
    """When an export was made, and when the last of its open windows closes.

    Times are on the clock of the strata's dates. They have an offset if the exposures had one.
    """

    as_of: datetime
    is_exact: bool  # if not, it is the end of the last day, and the export may be much later
    window: timedelta | None = None
    pending_until: datetime | None = None


@dataclass(frozen=True)
class Names:
    """Each experiment's own names, where there are many, and their `Results` only number them."""

    arms: Array  # texts, [experiments, arms]
    strata: Callable[[Index], tuple[str, ...]]  # one experiment's. Few are ever needed as text.
    # Where strata are dates, the days from each experiment's first to each start and end, [experiments,
    # strata]. The padding repeats the last.
    days: tuple[Floats, Floats] | None = None

    def applied(self, results: Results, test: Index) -> Results:
        """One experiment's results, without its padding."""
        strata = self.strata(test)
        own = results.of_experiment(test).mapped(
            lambda values: values[..., : len(strata) or None, :]
        )
        return replace(own, arms=tuple(self.arms[test]), strata=strata if results.strata else ())


# What an export is of: by column, the one value that it was filtered by or holds, or None for several.
Scope = dict[str, str | None]


@dataclass(frozen=True)
class Loss:
    """An arm that is clearly behind another among the rows with one value of an unused column."""

    arm: str
    rival: str
    column: str
    value: str
    mean: float  # the arm's, in those rows
    rival_mean: float


@dataclass(frozen=True)
class Segments:
    """The same units, by the value of one column."""

    names: tuple[str, ...]
    sums: "Observed"  # each metric's and the pending units, [segments, strata, arms]

    def over(self, names: Sequence[str]) -> Self:
        """These segments, in this order. A new one has no units."""
        if tuple(names) == self.names:
            return self
        known = {name: at for at, name in enumerate(self.names)}
        index = [known.get(name, -1) for name in names]

        def taken(values: Floats) -> Floats:
            return np.concatenate([values, np.zeros_like(values[..., :1, :, :])], -3)[
                ..., index, :, :
            ]

        return type(self)(tuple(names), self.sums.mapped(lambda results: results.mapped(taken)))


@dataclass(frozen=True)
class Observed:
    results: Results
    metrics: dict[str, Results] = field(default_factory=dict)  # guardrails too, by column
    reading: Reading | None = None  # None if nothing was read
    running: bool = False  # whether they came as running totals; the sums here are increments
    checks: tuple[Check, ...] = ()
    users: Sketch | None = None
    # The counts of the units whose window is open, in the strata and arms of `results`.
    pending: Results | None = None
    clock: Clock | None = None
    dated_by_outcome: bool = False  # whether outcomes stand on their own day, and not their unit's
    scope: Scope = field(default_factory=dict)
    has_clustered_rate: bool = False  # whether units are clusters, whose rows are each yes or no
    names: Names | None = None
    segments: Segments | None = None
    losses: tuple[Loss, ...] = ()

    @property
    def traffic(self) -> Floats:
        """All units that were exposed, or all rows of clusters, [..., strata, arms]."""
        return self.results.rows + (self.pending.count if self.pending else 0)

    @property
    def is_clustered(self) -> bool:
        return ROWS in self.results.variables

    @property
    def is_by_unit(self) -> bool:
        """Whether every metric is known to stand with its own units, so that none can be late."""
        columns = self.reading.columns if self.reading else {"count": ""}
        return "count" not in columns or "unit" in columns or self.is_clustered

    def mapped(self, change: Callable[[Results], Results]) -> Self:
        """The same change to every metric, and to every segment's."""
        metrics = {column: change(each) for column, each in self.metrics.items()}
        pending = self.pending and change(self.pending)
        segments = self.segments and replace(self.segments, sums=self.segments.sums.mapped(change))
        results = change(self.results)
        return replace(self, results=results, metrics=metrics, pending=pending, segments=segments)
