"""The readout's forest plots: every arm's lift, and the leading arms' period by period."""

from statistics import NormalDist

import numpy as np

from distill.abtest.answer import display
from distill.abtest.answer.advice import Advice
from distill.abtest.answer.figures import ArmAdvice
from distill.abtest.answer.markup import text
from distill.abtest.answer.over_time import Periods, changing_arms
from distill.abtest.report import charts
from distill.abtest.report.labels import Labels
from distill.base.text import plain
from distill.stats.spend import PARTS

_MOST_OVER_TIME = 3  # arms
_Z90 = NormalDist().inv_cdf(0.95)


def lifts(advice: Advice, arms: list[ArmAdvice]) -> str:
    """In percent, unless the control's mean may be zero."""
    challengers = [arm for arm in arms if arm.arm != advice.control]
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
        f"<section><h2>Lift against {text(advice.control or '')}{', in percentage points' * in_points}</h2>"
        f"<p>All these intervals hold together {display.confidence(advice)} of the time or more, however "
        f"often the test was looked at. An arm is confirmed when its whole interval is "
        f"{'below' if advice.minimize else 'above'} zero.</p>"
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
