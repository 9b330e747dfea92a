"""What a log knows of earlier looks, and the results alone cannot show."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

from numpy.typing import ArrayLike

from distill.abtest.observed import Observed
from distill.stats.evidence.boundary import RISING, Spending


@dataclass(frozen=True)
class History:
    failed: Mapping[str, Collection[str]] = field(default_factory=dict)  # arms, by guardrail
    restarted: Collection[str] = ()  # arms that the user has put back since the last results
    advised: Mapping[str, float] = field(default_factory=dict)  # the last split
    advised_by_segment: Mapping[str, Mapping[str, float]] = field(default_factory=dict)
    end: int | None = None  # the units that the test had when its traffic ran out
    # The outcome's sums for the evidence, once the planned end has been read out.
    read_out: Observed | None = None
    began_with_totals: bool = False  # from before the log, and with no dates
    has_failed_check: ArrayLike = False  # [...]

    spending: Spending = RISING
    planned_looks: int | None = None  # once results have fixed their number
    seen_before: int | None = None  # the units at the look before this one; None with no log
    settled: Collection[str] = ()  # the arms that were confirmed then, or shown to be worse
    # The split that the log has for this very look. It may have been held back for a flag's users.
    recorded: Mapping[str, float] = field(default_factory=dict)
