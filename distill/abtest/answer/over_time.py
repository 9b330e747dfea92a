"""One experiment's lifts over time: its periods, and a check of whether they change."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from distill.abtest.decision.calendar import WEEK
from distill.abtest.decision.decision import Decision
from distill.base.arrays import Array
from distill.base.text import quoted
from distill.stats.checks import STEADY_LIFT, Check
from distill.stats.evidence.over_time import PeriodLifts

_MOST_PERIODS = 12
_FALSE_ALARMS = 0.001  # for each of the three ways to change, at one look and over all arms


class Periods(NamedTuple):
    """Runs of strata, by the positions of their first and last."""

    firsts: Array
    lasts: Array
    lifts: PeriodLifts


def periods_of(decision: Decision) -> Periods | None:
    """Whole weeks once there is more than one, and else the strata. None unless some lift has two periods."""
    against, calendar = decision.against, decision.calendar
    labels = decision.beliefs.observed.strata
    if against is None or not (calendar or _are_numbered(labels)):
        return None
    strata = len(against.evidence.spent)
    number = np.arange(strata)
    if calendar and len(calendar.spans) == strata:
        days = np.array([(span.start - calendar.spans[0].start).days for span in calendar.spans])
        number = days // WEEK if calendar.days >= WEEK + 1 else number
    number = np.unique(number, return_inverse=True)[1]
    number //= math.ceil((number.max() + 1) / _MOST_PERIODS)
    lasts = np.flatnonzero(np.diff(number, append=-1))
    lifts = PeriodLifts.of(against.evidence, lasts)
    has_two = (lifts.known.sum(0) > 1).any()
    return Periods(np.append(0, lasts[:-1] + 1), lasts, lifts) if has_two else None


def _are_numbered(labels: Sequence[str]) -> bool:
    """Other strata, such as regions, are no periods."""
    return all(any(map(str.isdigit, label)) for label in labels)


def changing_arms(lifts: PeriodLifts) -> Array:
    """A mask."""
    compared = lifts.known.sum(0) > 1
    return compared & (lifts.change() > -NormalDist().inv_cdf(_FALSE_ALARMS / compared.sum()))


def check_steady_lift(decision: Decision) -> Check | None:
    periods = periods_of(decision)
    if periods is None:
        return None
    lifts = periods.lifts
    changing = changing_arms(lifts)
    if not changing.any():
        return Check(STEADY_LIFT, "ok", "No lift changes over time by more than chance.")
    arm = int(np.where(changing, lifts.change() + 1e9 * (decision.verdict.place > 0), 0).argmax())
    relative = bool((lifts.control[lifts.known[:, arm], arm] > 0).all())
    values = lifts.lifts(relative=relative)[0][lifts.known[:, arm], arm]
    shown = ", ".join(f"{value:+,.0%}" if relative else f"{value:+,.3g}" for value in values)
    message = (
        f"the lift of {quoted(decision.beliefs.results.arms[arm])} changes by more than chance: {shown}. "
        "Its average may not last, as when a novelty wears off"
    )
    return Check(STEADY_LIFT, "warning", message)
