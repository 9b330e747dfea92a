"""The verdict in words that a person can repeat: the decision first, then one fact to a sentence."""

from collections.abc import Iterator

from distill.abtest.answer import display
from distill.abtest.answer.figures import AdviceFigures, ArmAdvice
from distill.abtest.answer.segments import picks_in_words, sentences_on_differences
from distill.abtest.answer.waiting import sentences_on_waiting
from distill.abtest.decision.calendar import WEEK
from distill.abtest.decision.decision import Decision
from distill.abtest.decision.verdict import STILL_LIKELY
from distill.base.text import (
    counted,
    listed,
    plain,
    probability,
    short_names,
    shortened,
    some_names,
)

_LONGEST_NAME = 60
_WORTH_SAYING = 0.005  # a chance of confirming
_MOST_WORSE = 3  # arms that get a sentence each
_HARMS = ("worse", "probably harmful")


def reason(advice: AdviceFigures, decision: Decision) -> str:
    """The verdict in words, from an `advice` that has all its figures already."""
    failed = [check.name for check in advice.checks if check.state == "failed"]
    warning = f"A check has failed: {listed(failed)}. Find its cause before you act."
    caveat = [warning] if failed else []
    waiting = [*sentences_on_waiting(decision)]
    if waiting and not advice.picks:
        return " ".join(
            [*caveat, "No window has closed yet, so there is no pick; keep the split.", *waiting]
        )
    if not advice.picks:
        ending = "; run the first batch." if advice.budget else "."
        return " ".join([*caveat, f"There are no results yet, so there is no pick{ending}"])
    names = short_names([arm.arm for arm in advice.arms], _LONGEST_NAME)
    can_tell = decision.against is None or bool(decision.against.evidence.can_tell.all())
    sentences = [*caveat, _decision(advice, names, is_ongoing=decision.options.ongoing)]
    if advice.split == "held":
        sentences.append(
            "The last split is held until that check is cleared, so nothing is rolled out."
        )
    if advice.per_segment:
        sentences += _open_guardrails([x.arm(pick) for x in advice.segments for pick in x.picks])
    else:
        sentences += _comparisons(advice, names, doubted=bool(failed), can_tell=can_tell)
        sentences += _best_levels(advice)
        sentences += [*_harms(advice, names), *_certainty(advice, decision, names)]
    sentences += sentences_on_differences(advice, decision)
    if decision.verdict.is_too_soon:
        return " ".join([*sentences, _too_soon(decision), *waiting])
    return " ".join([*sentences, *_more_traffic(advice, decision), *waiting])


def _decision(advice: AdviceFigures, names: dict[str, str], *, is_ongoing: bool) -> str:
    picks = [names[pick] for pick in advice.picks]
    subject = picks[0] if len(picks) == 1 else f"the top {len(picks)} ({listed(picks, 5)})"
    subject = picks_in_words(advice) if advice.per_segment else subject
    if advice.verdict == "continue":
        action = "Keep testing" if advice.budget else "Keep the split, and wait for the readout"
        action = "Keep the rotation going" if is_ongoing else action
        return f"{action}. The pick so far is {subject}."
    action = "keep" if advice.picks == [advice.control] and not advice.per_segment else "choose"
    return f"{'Stop and' if advice.budget else 'The test is over:'} {action} {subject}."


def _best_levels(advice: AdviceFigures) -> Iterator[str]:
    if not advice.factors:
        return
    if not advice.arm(advice.picks[0]).count:
        yield "The pick has not run, so its estimate comes from its levels alone."
    best = []
    for factor in advice.factors:
        level = max(factor.levels, key=lambda each: each.probability_best)
        chance = probability(level.probability_best, places=0)
        best.append(f"{shortened(level.level)} for {shortened(factor.factor)} ({chance})")
    yield f"On average over the cells, the best levels are {listed(best, 6)}."


def _comparisons(
    advice: AdviceFigures, names: dict[str, str], *, doubted: bool, can_tell: bool
) -> Iterator[str]:
    """The pick against the control, or against the next best arm."""
    pick = advice.arm(advice.picks[-1])
    others = [arm for arm in advice.arms if arm.arm not in advice.picks and display.can_win(arm)]
    runner_up = min(others, key=lambda arm: arm.mu * (1 if advice.minimize else -1), default=None)
    control = names.get(advice.control or "")
    if len(advice.picks) == 1 and pick.lift is not None:
        yield from _against_the_control(advice, pick, control, doubted=doubted, can_tell=can_tell)
    elif runner_up is None:
        yield "No other arm is left."
    elif advice.picks == [advice.control] and runner_up.lift is not None:
        if display.state_of(advice, runner_up) not in _HARMS:
            chance = display.chance_to_beat_text(runner_up)
            yield f"The chance that the best challenger, {names[runner_up.arm]}, beats it is {chance}."
    else:
        gap = pick.mu - runner_up.mu
        subject = "Its last is" if len(advice.picks) > 1 else "It is"
        side = "above" if gap >= 0 else "below"
        yield f"{subject} an estimated {_size(advice, gap, runner_up)} {side} {names[runner_up.arm]}."


def _against_the_control(
    advice: AdviceFigures, pick: ArmAdvice, control: str | None, *, doubted: bool, can_tell: bool
) -> Iterator[str]:
    expected = display.expected_lift_text(advice, pick)
    if not pick.confirmed:
        chance = display.chance_to_beat_text(pick)
        yield f"The chance that it beats {control} is {chance}, and its likely lift is {expected}."
        if can_tell and advice.verdict == "continue":
            yield "It is too early to confirm."
            return
    yield f"It measured {_lift(advice, pick)} {control} {_interval(advice, pick)}."
    if not can_tell:
        yield "That cannot be confirmed, since the split may have changed within these totals."
    elif not pick.confirmed:
        yield "That is not confirmed."
    elif doubted:
        yield "That is confirmed only if the failed check proves harmless."
    else:
        yield f"That is confirmed ({display.p_value(pick)})."
        yield f"The lift to plan on is {expected}, since a winner's own tends to flatter it."


def _harms(advice: AdviceFigures, names: dict[str, str]) -> Iterator[str]:
    worse, harmful = (
        [arm for arm in advice.arms if not arm.retired and display.state_of(advice, arm) == state]
        for state in _HARMS
    )
    for arm in worse[:_MOST_WORSE]:
        size = display.lift_text(advice, arm).lstrip("+-")
        traffic = "" if arm.allocation else ", and gets no more traffic"
        yield f"{names[arm.arm]} is worse than {names[advice.control or '']}, by {size}{traffic}."
    if len(worse) > _MOST_WORSE:
        yield f"So are {counted(len(worse) - _MOST_WORSE, 'more arm')}."
    if harmful:
        subject = some_names([arm.arm for arm in harmful], [*names])
        yield f"{subject} {'is' if len(harmful) == 1 else 'are'} probably harmful."


def _units(advice: AdviceFigures) -> str:
    return "units of spend" if advice.cost else "unit" if advice.budget == 1 else "units"


def _too_soon(decision: Decision) -> str:
    assert decision.calendar is not None
    days, least = int(decision.calendar.days), decision.options.min_days
    if days < least:
        run = counted(days, "day") if days else "under a day"
        return (
            f"More units would add little, but the test has run for {run}, and an early effect may pass. "
            f"It does not stop on a winner before {counted(least, 'day')}."
        )
    return (
        "Its whole weeks alone do not confirm it, and an effect may differ by weekday. So finish this "
        f"week, which has {counted(WEEK - days % WEEK, 'day')} to go."
    )


def _lift(advice: AdviceFigures, arm: ArmAdvice) -> str:
    side = "above" if (arm.lift or 0) >= 0 else "below"
    return f"{display.lift_text(advice, arm).lstrip('+-')} {side}"


def _interval(advice: AdviceFigures, arm: ArmAdvice) -> str:
    return f"({display.confidence(advice)} interval {display.interval_text(advice, arm)})"


def _size(advice: AdviceFigures, difference: float, base: ArmAdvice) -> str:
    """In percent of an arm's estimate, or in the outcome's units if that may well be zero."""
    if abs(base.mu) <= 2 * base.sigma or abs(difference) > 100 * abs(base.mu):
        points = f"{plain(100 * abs(difference), 2)} percentage points"
        return points if advice.is_rate else plain(abs(difference))
    percent = 100 * abs(difference / base.mu)
    return f"{percent:,.1f}%" if percent >= 0.1 else f"{plain(percent, 1)}%"


def _certainty(advice: AdviceFigures, decision: Decision, names: dict[str, str]) -> Iterator[str]:
    picks = [advice.arm(pick) for pick in advice.picks]
    if decision.goal.k:
        right = sum(pick.probability_top or 0 for pick in picks)
        yield f"Of the {len(picks)}, {right:.1f} are expected to belong there."
    else:
        chance = probability(picks[0].probability_best, places=0)
        yield f"The chance that {names[picks[0].arm]} is the best is {chance}."
    yield from _open_guardrails(picks)


def _open_guardrails(picks: list[ArmAdvice]) -> Iterator[str]:
    columns = picks[0].guardrails if picks else ()
    unsettled = [c for c in columns if any(pick.guardrails[c] == "open" for pick in picks)]
    if len(unsettled) > 1:
        yield f"Its guardrails on {listed(unsettled)} are still open."
    elif unsettled:
        yield f"Its guardrail on {unsettled[0]} is still open."


def _more_traffic(advice: AdviceFigures, decision: Decision) -> Iterator[str]:
    verdict, pick = decision.verdict, advice.arm(advice.picks[0])
    subject = "the shortlist" if len(advice.picks) > 1 else "the pick"
    subject += "s" * advice.per_segment

    def size(gain: float) -> str:
        """A gain far below the pick's own uncertainty has no figure worth reading."""
        slight = gain <= 1e-4 * pick.sigma
        return "next to nothing" if slight else f"about {_size(advice, gain, pick)}"

    if advice.verdict == "stop" and not advice.budget:
        yield f"Further testing could add {size(advice.expected_loss)} to {subject}, on average."
        return
    if not advice.budget:
        return
    if decision.options.ongoing:
        return
    if "units_after" in decision.goal.inputs:
        units = advice.budget + (decision.goal.units_after or 0)
        slight = advice.expected_loss < 1e-3 * pick.sigma
        cost = "next to nothing" if slight else f"about {plain(units * advice.expected_loss)}"
        yield f"Giving it all {units:,} {_units(advice)} to come would forgo {cost} in earnings."
        too_little = "That is too little to win back."
        yield too_little if verdict.stop else "Testing should win part of that back."
        return
    will, gain = (
        "would" if verdict.stop else "should",
        size(float(decision.attainable_gain) * decision.beliefs.scale),
    )
    left = f"{advice.budget:,} {_units(advice)} left{' and those pending' * bool(advice.pending_units)}"
    if verdict.is_futile:
        chance = probability(float(verdict.chance_to_confirm), places=0)
        yield f"Going on is futile: the chance that the {left} confirm a winner is {chance}."
        yield f"They would add {gain} to {subject}."
        return
    yield f"The {left} {will} add {gain} to {subject}."
    if decision.against and not decision.against.evidence.can_tell.all():
        return
    if verdict.chance_to_confirm >= _WORTH_SAYING and not verdict.stop:
        chance = probability(float(verdict.chance_to_confirm), places=0)
        yield f"The chance that they confirm a winner is {chance}."
    if verdict.chance_to_clear >= STILL_LIKELY:
        yield "They may settle that guardrail."
