"""The readout's forest plots: arms' lifts, overall and by segment and period, and factors' effects."""

from dataclasses import replace
from statistics import NormalDist

import numpy as np

from distill.abtest.answer import display
from distill.abtest.answer.advice import Advice
from distill.abtest.answer.figures import ArmAdvice, SegmentAdvice
from distill.abtest.answer.markup import text
from distill.abtest.answer.over_time import Periods, changing_arms
from distill.abtest.report import charts
from distill.abtest.report.labels import Labels
from distill.base.text import plain, probability
from distill.stats.spend import PARTS

_MOST_OVER_TIME = 3  # arms
_MOST_LEVELS = 20
_Z90 = NormalDist().inv_cdf(0.95)


def lifts(advice: Advice, arms: list[ArmAdvice]) -> str:
    about = (
        f"All these intervals hold together {display.confidence(advice)} of the time or more, however "
        "often the test was looked at. An arm is confirmed when its whole interval is "
        f"{'below' if advice.minimize else 'above'} zero."
    )
    challengers = [arm for arm in arms if arm.arm != advice.control]
    return _forest(advice, challengers, f"Lift against {advice.control}", about)


def lifts_by_segment(advice: Advice, segments: list[SegmentAdvice]) -> str:
    """Each arm's segments stand together."""
    order = {arm.arm: at for at, arm in enumerate(advice.arms)}
    pairs = [(arm, each.segment) for each in segments for arm in each.arms]
    pairs.sort(key=lambda pair: order[pair[0].arm])
    rows = [replace(x, arm=f"{x.arm}, in {name}") for x, name in pairs if x.arm != advice.control]
    about = (
        f"These hold together {display.confidence(advice)} of the time or more, over all segments, arms "
        "and looks, so they are wider than the whole test's."
    )
    return _forest(advice, rows, f"Lift against {advice.control} by segment", about)


def estimates_by_segment(advice: Advice, segments: list[SegmentAdvice]) -> str:
    """With no control, each arm against its segment's average arm."""
    rows = []
    for segment in segments:
        average = np.mean([arm.mu for arm in advice.segment(segment.segment).arms]).item()
        for arm in segment.arms:
            ends = arm.lower - average, arm.mu - average, arm.upper - average
            rows.append((f"{arm.arm}, in {segment.segment}", ends, arm.probability_best))
    about = "Each arm against its segment's average arm. Small segments borrow from the others."
    return _effects(advice, rows, "Arms by segment", about)


def factor_effects(advice: Advice) -> str:
    about = "Each level's average cell, against the average of all cells."
    sections = []
    for factor in advice.factors:
        levels = sorted(factor.levels, key=lambda x: x.effect, reverse=not advice.minimize)
        rows = [(x.level, (x.lower, x.effect, x.upper), x.probability_best) for x in levels]
        sections.append(
            _effects(advice, rows[:_MOST_LEVELS], f"The effect of {factor.factor}", about)
        )
    return "".join(sections)


def _effects(
    advice: Advice,
    effects: list[tuple[str, tuple[float, float, float], float]],
    title: str,
    about: str,
) -> str:
    """Posterior intervals, each with its name and its chance of being the best."""
    if not effects:
        return ""
    axis, rows = charts.Axis([0, *(end for _, ends, _ in effects for end in ends)]), []
    for name, ends, chance in effects:
        lower, middle, upper = (
            "+" * (x >= 0) + plain(x * (100 if advice.is_rate else 1), 2) for x in ends
        )
        figures = [
            f"{middle} ({lower} to {upper})",
            f"chance of being best {probability(chance, places=0)}",
        ]
        rows.append(_row(name, figures, charts.interval(axis, ends, "")))
    return (
        f"<section><h2>{text(title)}{', in percentage points' * advice.is_rate}</h2>"
        f"<p>{about} These are 90% posterior intervals, and confirm nothing.</p>"
        f"{''.join(rows)}{_axis(axis, advice, False)}</section>"
    )


def _forest(advice: Advice, challengers: list[ArmAdvice], title: str, about: str) -> str:
    """In percent, unless the control's mean may be zero."""
    known = [arm for arm in challengers if arm.lift is not None]
    if not known:
        return ""
    relative = all(map(display.is_relative, known))
    ends = {
        arm.arm: (arm.relative_lower, arm.relative_lift, arm.relative_upper)
        if relative
        else (arm.lift_lower, arm.lift, arm.lift_upper)
        for arm in known
    }
    values = (value for each in ends.values() for value in each if value is not None)
    axis = charts.Axis([0, *values])
    rows = []
    for arm in challengers:
        state = display.state_of(advice, arm)
        figures, track = ["no evidence yet"], ""
        if arm.arm in ends:
            figures = [
                f"{state}{f' ({display.p_value(arm)})' if arm.confirmed else ''}",
                f"chance of beating it {display.chance_to_beat_text(arm)}, "
                f"likely lift {display.expected_lift_text(advice, arm)}",
                f"measured {display.lift_text(advice, arm)} ({display.interval_text(advice, arm)})",
            ]
            track = charts.interval(axis, ends[arm.arm], state * (state in ("confirmed", "worse")))
        rows.append(_row(display.name_of(arm), figures, track))
    in_points = advice.is_rate and not relative
    return (
        f"<section><h2>{text(title)}{', in percentage points' * in_points}</h2><p>{about}</p>"
        f"{''.join(rows)}{_axis(axis, advice, relative)}</section>"
    )


def lifts_over_time(advice: Advice, periods: Periods, labels: Labels) -> str:
    """Of the leading challenger, the other picks, and any arm whose lift changes."""
    changing, known = changing_arms(periods.lifts), periods.lifts.known

    def rank(at: int) -> tuple[bool, float]:
        arm = advice.arms[at]
        return arm.arm not in advice.picks, arm.mu * (1 if advice.minimize else -1)

    leader, *others = sorted(np.flatnonzero(known.sum(0) > 1).tolist(), key=rank)
    shown = [leader, *(at for at in others if changing[at] or advice.arms[at].arm in advice.picks)]
    return "".join(_over_time(advice, at, periods, labels) for at in shown[:_MOST_OVER_TIME])


def _over_time(advice: Advice, arm: int, periods: Periods, labels: Labels) -> str:
    known = np.flatnonzero(periods.lifts.known[:, arm])
    relative = display.is_relative(advice.arms[arm]) and bool(
        periods.lifts.control[known, arm].all()
    )
    lift, error = (each[known, arm] for each in periods.lifts.lifts(relative=relative))
    ends = np.transpose([lift - _Z90 * error, lift, lift + _Z90 * error]).tolist()
    axis = charts.Axis([0, *np.ravel(ends).tolist()])

    def shown(value: float) -> str:
        scale = 100 if advice.is_rate else PARTS if advice.cost else 1
        return f"{value:+,.1%}" if relative else "+" * (value >= 0) + plain(scale * value, 2)

    rows = [
        _row(
            labels.of(periods.firsts[at], periods.lasts[at], short=True),
            [f"{shown(middle)} ({shown(lower)} to {shown(upper)})"],
            charts.interval(axis, (lower, middle, upper), ""),
        )
        for at, (lower, middle, upper) in zip(known, ends, strict=True)
    ]
    in_points = ", in percentage points" * (advice.is_rate and not relative)
    return (
        f"<section><h2>The lift of <bdi>{text(advice.arms[arm].arm)}</bdi> over time{in_points}</h2>"
        "<p>Each period by itself, with a plain 90% interval. They show the course of the lift, and "
        f"confirm nothing.</p>{''.join(rows)}{_axis(axis, advice, relative)}</section>"
    )


def _row(name: str, figures: list[str], track: str) -> str:
    lines = "".join(f"<small>{text(line)}</small>" for line in figures)
    return f'<div class="lift"><div><bdi>{text(name)}</bdi>{lines}</div>{track}</div>'


def _axis(axis: charts.Axis, advice: Advice, relative: bool) -> str:
    ticks = charts.ticks(axis, percent=relative or advice.is_rate, sign="%" * relative)
    return f'<div class="lift axis"><div></div>{ticks}</div>'
