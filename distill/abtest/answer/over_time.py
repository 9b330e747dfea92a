"""Lifts over time: the periods, and a check of whether they change."""

from collections.abc import Iterator, Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from distill.abtest.decision.calendar import WEEK
from distill.abtest.decision.decision import Decision
from distill.base.arrays import Array, Index
from distill.base.text import quoted
from distill.stats.checks import STEADY_LIFT, Check, Finding
from distill.stats.evidence.over_time import PeriodLifts
from distill.stats.periods import trailing

_MOST_PERIODS = 12
_FALSE_ALARMS = 0.001  # for each of the three ways to change, at one look and over all arms


class Periods(NamedTuple):
    """Runs of strata, by the positions of their first and last, [..., periods]."""

    firsts: Array
    lasts: Array
    lifts: PeriodLifts


def periods_of(decision: Decision) -> Periods | None:
    """Whole weeks once there is more than one, and else the strata. None unless some lift has two periods."""
    against, calendar, observed = decision.against, decision.calendar, decision.beliefs.observed
    if against is None or not (calendar or _are_numbered(observed.strata)):
        return None
    strata = against.evidence.spent.shape[-2]
    step = np.ones((*observed.count.shape[:-2], strata - 1), bool)
    if calendar and calendar.starts.shape[-1] == strata:
        is_by_week = calendar.days[..., None] >= WEEK + 1
        step = np.where(is_by_week, np.diff(calendar.starts // WEEK) != 0, step)
    # Empty strata at the end, which may be padding, begin no period.
    step &= ~trailing(~observed.holds_anything[..., 1:strata])
    number = np.concatenate([np.zeros((*step.shape[:-1], 1), int), step.cumsum(-1)], -1)
    number //= number[..., -1:] // _MOST_PERIODS + 1
    ends = (number[..., None, :] <= np.arange(number.max() + 1)[:, None]).sum(-1)
    lifts = PeriodLifts.of(against.evidence, ends - 1)
    firsts = ends - np.diff(ends, prepend=0)
    return Periods(firsts, ends - 1, lifts) if _are_compared(lifts).any() else None


def _are_numbered(labels: Sequence[str]) -> bool:
    """Other strata, such as regions, are no periods."""
    return all(any(map(str.isdigit, label)) for label in labels)


def _are_compared(lifts: PeriodLifts) -> Array:
    return np.asarray(lifts.known.sum(-2) > 1)


def changing_arms(lifts: PeriodLifts) -> Array:
    """A mask, [..., arms]."""
    compared = _are_compared(lifts)
    number = compared.sum(-1, keepdims=True).clip(1)
    limits = [-NormalDist().inv_cdf(_FALSE_ALARMS / (x + 1)) for x in range(number.max())]
    return np.asarray(compared & (lifts.change() > np.array(limits)[number - 1]))


def findings_on_steady_lift(decision: Decision) -> Iterator[Finding]:
    periods = periods_of(decision)
    if periods is None:
        return
    lifts = periods.lifts
    changing = changing_arms(lifts)
    is_steady = _are_compared(lifts).any(-1) & ~changing.any(-1)
    yield Finding(
        is_steady, Check(STEADY_LIFT, "ok", "No lift changes over time by more than chance.")
    )

    def warning(test: Index) -> Check:
        own = PeriodLifts(*(values[test] for values in vars(lifts).values()))
        is_picked = decision.verdict.place[test] > 0
        arm = int(np.where(changing[test], own.change() + 1e9 * is_picked, 0).argmax())
        relative = bool((own.control[own.known[:, arm], arm] > 0).all())
        values = own.lifts(relative=relative)[0][own.known[:, arm], arm]
        values = values if relative else values * decision.beliefs.scale
        shown = ", ".join(f"{value:+,.0%}" if relative else f"{value:+,.3g}" for value in values)
        message = (
            f"the lift of {quoted(decision.arms_of(test)[arm])} changes by more than chance: {shown}. "
            "Its average may not last, as when a novelty wears off"
        )
        return Check(STEADY_LIFT, "warning", message)

    yield Finding(changing.any(-1), warning)
