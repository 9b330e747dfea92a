"""Days whose units are all in should keep their outcomes from one export to the next."""

import numpy as np

from distill.abtest.observed import Observed
from distill.abtest.reading.exports import shared_strata
from distill.abtest.reading.spans import spans_of
from distill.base.arrays import ratio
from distill.base.messages import opt
from distill.stats.checks import LATE_OUTCOMES, NEEDS_A_WINDOW, Check

# A change in finished days of this part, or of so few successes, may be rows that were loaded late.
_CHANGE, _FEW = 0.01, 10


def check_finished_days(old: Observed, new: Observed, date_order: str | None) -> Check | None:
    """A warning if days whose units are all in have other outcomes in the later export."""
    if (
        new.running
        or new.dated_by_outcome
        or new.is_clustered
        or not spans_of(new.results.strata, "", date_order)
    ):
        return None
    ours, theirs = shared_strata(old.results, new.results, date_order)
    later = new.results.over(old.results.arms)
    count, now = old.results.count[ours], later.count[theirs]
    finished = (count > 0) & (np.abs(now - count) <= _CHANGE * count)
    before = old.results.total[ours][finished].sum()
    after = (ratio(later.total[theirs], now) * count)[finished].sum()
    if abs(after - before) <= max(_CHANGE * abs(before), _FEW * later.binary):
        return None
    size = f" by {abs(after / before - 1):.0%}" if before else ""
    grown = "grown" if abs(after) > abs(before) else "shrunk"
    if new.clock and new.clock.window:
        message = (
            f"the outcomes of days whose window had closed have {grown}{size} since the last export; each "
            f"export should count all outcomes within the {opt.window}, and no others"
        )
    else:
        message = (
            f"the outcomes of earlier days have {grown}{size} since the last export, so recent days are "
            f"incomplete, and {NEEDS_A_WINDOW}"
        )
    return Check(LATE_OUTCOMES, "warning", message)
