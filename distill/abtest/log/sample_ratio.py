"""Sample ratio mismatch: each period's traffic against the split that ran in it."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, product
from statistics import NormalDist

import numpy as np

from distill.abtest.log.looks import ByArm, Look
from distill.abtest.log.state import State
from distill.abtest.log.timeline import Period, periods_of
from distill.abtest.observed import Observed, Segments
from distill.base.arrays import Floats, ratio
from distill.base.messages import opt
from distill.base.text import quoted
from distill.stats.checks import SAMPLE_RATIO, Check
from distill.stats.designed_splits import FLAG_TOTALS, surprise

_FALSE_ALARMS = 0.008  # over a whole test: period k gets 1 / (k (k + 1)) of it
_STRAY = 0.005  # of the traffic, which cached clients may send to arms that have none
_MOST_SEGMENTS, _MOST_SAID = 100, 2
_LONGEST_LAG = 31  # splits
_DAYS = 3  # of this many dates or more, the first may have had both the old split and the new


def sample_ratio_checks(state: State) -> list[Check]:
    """Where segments have their own splits, each of the largest is held against its own."""
    if state.observed is None:
        return []
    if state.settings.get("cost"):
        why = "Spend is not assigned at random, so its shares are not checked against the advice."
        return [Check(SAMPLE_RATIO, "ok", why, checked=False)]
    parts = state.observed.segments
    if not (parts and any(each.by_segment for each in state.advised)):
        return _of_one_split(state, _FALSE_ALARMS)
    largest = np.argsort(-parts.sums.traffic.sum((1, 2)), kind="stable")[:_MOST_SEGMENTS]
    checks = []
    for name in (parts.names[at] for at in largest):
        for check in _of_one_split(_in_a_segment(state, name), _FALSE_ALARMS / len(largest)):
            where = f"in the segment {quoted(name)}, " * (check.state != "ok")
            checks.append(replace(check, message=where + check.message))
    doubts = sorted((x for x in checks if x.state != "ok"), key=lambda x: x.state != "failed")
    return doubts[:_MOST_SAID] or checks[:1]


def _in_a_segment(state: State, name: str) -> State:
    """As far as the traffic goes, the state of a test that had only this segment."""

    def own(parts: Segments | None) -> Observed | None:
        if parts is None or name not in parts.names:
            return None
        at = parts.names.index(name)
        return parts.sums.mapped(lambda results: results.of_experiment((at,)))

    def arrival(look: Look) -> Look:
        came = own(look.arrived_by_segment)
        nothing = look.arrived and look.arrived.only(np.asarray(False))
        return replace(look, arrived=came.results if came else nothing)

    assert state.observed is not None
    sums = own(state.observed.segments)
    return replace(
        state,
        observed=sums and replace(sums, clock=state.observed.clock),
        looks=tuple(map(arrival, state.looks)),
        advised=tuple(each.to(name) for each in state.advised),
    )


def _of_one_split(state: State, false_alarms: float) -> list[Check]:
    """An export with a window may hold only the units whose window has closed, and so lag by that much."""
    assert state.observed is not None
    versions, clock = _versions(state), state.observed.clock
    checks = [*_checks(periods_of(state), versions, state, false_alarms)]
    if clock and clock.window and any(check.state != "ok" for check in checks):
        lagging = [*_checks(periods_of(state, clock.window), versions, state, false_alarms)]
        return lagging if all(check.state == "ok" for check in lagging) else checks
    return checks


def _versions(state: State) -> list[Floats]:
    """The units by stratum and arm: as they are now, and as they came unless they have been replaced.

    A later export may mend a count, or add the rest of a day on which the split changed.
    """
    assert state.observed is not None
    arms, observed = state.arms, state.observed.mapped(lambda results: results.over(state.arms))
    if observed.is_clustered:  # they were randomised, and their rows were not
        return [observed.results.count]
    now, came = observed.traffic, observed.traffic.copy()
    for look in state.looks:
        if look.overlap == "replace":
            replaced = state.places(look.observed.results)
            came[replaced] = now[replaced]
        if look.arrived:
            came[state.places(look.arrived)] = look.arrived.over(arms).count
    return [now] if np.array_equal(now, came) else [now, came]


def _checks(
    periods: Iterator[Period], versions: list[Floats], state: State, false_alarms: float
) -> Iterator[Check]:
    assert state.observed is not None
    arms = state.arms

    def as_array(split: ByArm) -> Floats:
        return np.array([split.get(arm, 0) for arm in arms])

    with_units = (period for period in periods if versions[0][period.strata].any())
    for number, period in enumerate(with_units, 1):
        limit = -NormalDist().inv_cdf(false_alarms / (number * (number + 1)))
        splits, before = [*map(as_array, period.splits)], [*map(as_array, period.earlier[-1:])]
        fits = []
        for count, split in product(versions, splits):
            own = count[period.strata]
            mixtures = (_nearest_mixture(own.sum(0), as_array(x), split) for x in period.instead)
            for counts, advised in chain(_ways_to_have_run(own, split, before, period), mixtures):
                fits.append((_surprise(counts, advised, limit), counts, advised))
                if fits[-1][0] <= limit:
                    break
        z, counts, advised = min(fits, key=lambda fit: fit[0])
        if z <= limit:
            yield Check(SAMPLE_RATIO, "ok", "The traffic fits the splits that were advised.")
            continue
        shares = counts / counts.sum()
        worst = int(np.argmax((shares - advised) ** 2 / np.maximum(advised, 1e-3)))
        places = 1 if abs(shares[worst] - advised[worst]) > 0.005 else 2
        got, wanted = f"{shares[worst]:.{places}%}", f"{advised[worst]:.{places}%}"
        found = (
            f"sample ratio mismatch: arm {quoted(arms[worst])} got {got} of the units up to "
            f"{quoted(state.observed.results.strata[period.strata[-1]])}, where {wanted} was advised."
        )
        earlier = map(as_array, period.earlier[-_LONGEST_LAG:] if period.may_lag else [])
        if any(_surprise(counts, split, limit) <= limit for split in earlier):
            cause = (
                "That fits an earlier split. Either the flag was not changed, or the results lag behind "
                f"the traffic; if they lag, give each export its time with {opt.as_of}."
            )
            yield Check(SAMPLE_RATIO, "warning", f"{found} {cause}")
        else:
            cause = (
                "If the split was set as advised, units are being lost or miscounted, which can bias "
                "the result."
            )
            yield Check(SAMPLE_RATIO, "failed", f"{found} {cause}")


def _ways_to_have_run(
    count: Floats, split: Floats, before: list[Floats], period: Period
) -> Iterator[tuple[Floats, Floats]]:
    """Units by arm, each with the shares that they should have. A flag changes in the course of a day."""
    yield count.sum(0), split
    within = int(period.begins_within)
    for skipped in range(1, within + (len(count) - within >= _DAYS) + 1):
        if count[skipped:].any():
            yield count[skipped:].sum(0), split
    for old in before if within and len(count) == 1 and count.any() else ():
        yield _nearest_mixture(count[0], old, split)


def _nearest_mixture(counts: Floats, old: Floats, new: Floats) -> tuple[Floats, Floats]:
    """The counts, with the shares that fit them best if one split gave way to the other at some time."""
    step = new - old
    part = ratio((ratio(counts, counts.sum()) - old) @ step, np.asarray(step @ step))
    return counts, old + part.clip(0, 1) * step


def _surprise(counts: Floats, advised: Floats, enough: float = -np.inf) -> float:
    """Arms that were advised no traffic may get a little all the same."""
    idle = advised < 0.5 / FLAG_TOTALS[1]
    if counts[idle].sum() <= _STRAY * counts.sum():
        if (~idle).sum() < 2:
            return 0.0
        counts, advised = counts[~idle], advised[~idle] / advised[~idle].sum()
    return float(surprise(counts, advised, enough))
