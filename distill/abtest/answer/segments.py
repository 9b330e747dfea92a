"""A test's segments in its advice: their figures, their checks and their words."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from distill.abtest.answer import display
from distill.abtest.answer.arm_figures import arm_figures
from distill.abtest.answer.checks import findings_on
from distill.abtest.answer.figures import AdviceFigures, SegmentAdvice
from distill.abtest.decision.decision import BySegment, Decision
from distill.abtest.observed import Loss
from distill.base.messages import opt
from distill.base.text import counted, listed, plain, quoted, short_names
from distill.stats.checks import SEGMENTS, Check

_MOST_CHECKED = 3  # segments, since each check has its own small chance of a false alarm
_MOST_NAMED = 3
_UNLIKELY = 0.025  # a pick's chance of being a segment's best


def segment_figures(parts: BySegment) -> list[SegmentAdvice]:
    decision, arms = parts.decision, parts.decision.beliefs.results.arms
    figures, found = arm_figures(decision), []
    places = decision.verdict.place.tolist()
    for at, (name, share) in enumerate(zip(parts.names, parts.shares.tolist(), strict=True)):
        own = figures[at * len(arms) : (at + 1) * len(arms)]
        picks = [arm for place, arm in sorted(zip(places[at], arms, strict=True)) if place]
        found.append(SegmentAdvice(name, sum(arm.count for arm in own), picks, own, share))
    return found


def checks_within_segments(parts: BySegment) -> list[Check]:
    """Added totals would mislead the checks where splits differ. So those look at the largest segments."""
    units, checks = parts.decision.beliefs.observed.units.sum(-1), []
    findings = findings_on(parts.decision)
    for at in np.argsort(-units, kind="stable")[: np.clip((units > 0).sum(), 1, _MOST_CHECKED)]:
        where = f"in the segment {quoted(parts.names[at])}: "
        for check in filter(None, (finding.of((at,)) for finding in findings)):
            checks.append(
                check if check.state == "ok" else replace(check, message=where + check.message)
            )
    return checks


def effects_differ(decision: Decision) -> bool:
    """Each planned look has its part of alpha."""
    p_value = decision.segments.p_value if decision.segments else None
    return p_value is not None and p_value < decision.options.alpha / int(decision.looks)


def check_on_segments(decision: Decision) -> Iterator[Check]:
    """Whether the one pick for everyone clearly loses in some segment."""
    parts, picks = decision.segments, decision.verdict.place > 0
    if parts is None or decision.options.per_segment or not picks.any():
        return
    chances, against = parts.decision.verdict.probability_listed, parts.decision.against
    loses = np.asarray((chances[:, picks] < _UNLIKELY).any(-1) & effects_differ(decision))
    if against:
        is_beaten = (against.confirmed & ~against.broken & ~picks).any(-1) & picks[against.control]
        loses |= (against.worse & picks).any(-1) | is_beaten
    if not loses.any():
        yield Check(SEGMENTS, "ok", "The pick clearly loses in no segment.")
        return
    names = [parts.names[at] for at in np.argsort(-parts.shares) if loses[at]]
    message = (
        f"the pick clearly loses in {_some_segments([*map(quoted, names)])}, with "
        f"{parts.shares[loses].sum():.0%} of the traffic; {opt.per_segment} gives each segment its own pick"
    )
    yield Check(SEGMENTS, "warning", message)


def check_on_unused_columns(decision: Decision, losses: Sequence[Loss]) -> Iterator[Check]:
    """Of the `losses` that reading found, a pick's clearest to an arm that could take its place."""
    arms, (group,) = np.array(decision.beliefs.results.arms), decision.groups
    picks = arms[decision.verdict.place > 0].tolist()
    rivals = arms[group.live & (decision.verdict.place == 0)].tolist()
    for loss in [each for each in losses if each.arm in picks and each.rival in rivals][:1]:
        ours, theirs = (
            f"{plain(100 * mean)}%" if decision.beliefs.is_rate else plain(mean)
            for mean in (loss.mean, loss.rival_mean)
        )
        message = (
            f"the pick, {quoted(loss.arm)}, clearly loses to {quoted(loss.rival)} where "
            f"{quoted(loss.column)} is {quoted(loss.value)}: {ours} against {theirs}. That means something "
            f"only if the column is known before assignment. If it is, pass {opt.segment(loss.column)}"
        )
        yield Check(SEGMENTS, "warning", message)


def sentences_on_differences(advice: AdviceFigures, decision: Decision) -> Iterator[str]:
    if (p_value := advice.heterogeneity_p_value) is None:
        if advice.segments:
            yield "There is too little to tell whether effects differ between segments."
        return
    shown = display.p_value_text(p_value)
    if effects_differ(decision):
        yield f"Effects differ between segments ({shown})."
    else:
        yield f"Effects are not shown to differ between segments ({shown})."
    names, control = short_names([arm.arm for arm in advice.arms]), advice.control or ""
    for state, verb in (("confirmed", "is confirmed to beat"), ("worse", "is worse than")):
        where: dict[str, list[str]] = {}
        for segment in advice.segments:
            for arm in segment.arms:
                if arm.arm in segment.picks and display.state_of(advice, arm) == state:
                    where.setdefault(arm.arm, []).append(segment.segment)
        for arm_name, segments in [*where.items()][:_MOST_NAMED]:
            yield f"{names[arm_name]} {verb} {names[control]} in {_some_segments(segments)}."


def picks_in_words(advice: AdviceFigures) -> str:
    """Such as "new for desktop; control for mobile, tablet". The most traffic comes first."""
    names = short_names([arm.arm for arm in advice.arms])
    by_pick: dict[str, list[str]] = {}
    for segment in sorted(advice.segments, key=lambda each: -each.traffic):
        picks = " and ".join(sorted(names[pick] for pick in segment.picks))
        by_pick.setdefault(picks, []).append(segment.segment)
    if len(by_pick) == 1:
        return f"{next(iter(by_pick))} for every segment"
    said = [f"{picks} for {_some_segments(segments)}" for picks, segments in by_pick.items()]
    return "; ".join(said[:5]) + "; …" * (len(said) > 5)


def _some_segments(names: Sequence[str]) -> str:
    if len(names) > _MOST_NAMED:
        return counted(len(names), "segment")
    return listed([*short_names(names).values()])
