"""What the reading stage hands on: the sums, and an account of how they were read."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

from distill.stats.checks import Check
from distill.stats.results import Results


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
class Observed:
    results: Results
    metrics: dict[str, Results] = field(default_factory=dict)  # guardrails too, by column
    reading: Reading | None = None  # None if nothing was read
    running: bool = False  # whether they came as running totals; the sums here are increments
    checks: tuple[Check, ...] = ()
    users: Sketch | None = None

    def mapped(self, change: Callable[[Results], Results]) -> Self:
        """The same change to every metric."""
        metrics = {column: change(each) for column, each in self.metrics.items()}
        return replace(self, results=change(self.results), metrics=metrics)
