"""The verdict as a sentence that a person can repeat, and notes on shares that would surprise."""

import numpy as np

from distill.advice.situation import Situation
from distill.advice.verdict import STILL_LIKELY, Verdict
from distill.beliefs.control import AgainstControl
from distill.experiment.belief import Array, Floats
from distill.text import counted, listed, plain, probability, shortened

_NO_TRAFFIC = 0.005  # of an even split's share
_CLEARLY_MORE = 1.25


def reason(
    situation: Situation, verdict: Verdict, against: AgainstControl | None, alpha: float
) -> str:
    horizon = situation.horizon
    if not situation.beliefs.has_data:
        return "There are no results yet, so there is no pick" + (
            "; run the first batch." if horizon.budget else "."
        )
    picks = np.flatnonzero(situation.live)[verdict.picks]
    names = [shortened(situation.beliefs.results.arms[arm], 60) for arm in picks]
    subject = names[0] if len(names) == 1 else f"the top {len(names)} ({listed(names, 5)})"
    if not verdict.stop:
        opening = f"Keep testing: the pick so far is {subject}"
    else:
        action = "keep" if against and list(picks) == [against.control] else "choose"
        opening = f"{'Stop and' if horizon.budget else 'The test is over:'} {action} {subject}"
    clauses = [opening, _lift(situation, verdict, against, alpha), _certainty(situation, verdict)]
    endings = [_open_guardrails(against, picks), _more_traffic(situation, verdict)]
    return "; ".join(filter(None, [", ".join(filter(None, clauses)), *endings])) + "."


def _change(difference: float, base: float, doubt: float, *, signed: bool = False) -> str:
    """In percent of `base`, unless that may well be zero."""
    sign = ("+" if difference >= 0 else "-") if signed else ""
    if abs(base) <= 2 * doubt or abs(difference) > 100 * abs(base):
        return sign + plain(abs(difference))
    percent = 100 * abs(difference / base)
    return f"{sign}{percent:,.1f}%" if percent >= 0.1 or signed else f"{plain(percent, 1)}%"


def _lift(
    situation: Situation, verdict: Verdict, against: AgainstControl | None, alpha: float
) -> str:
    beliefs, live = situation.beliefs, np.flatnonzero(situation.live)
    ranked = live[np.argsort(-situation.merit, kind="stable")]
    pick, arms = live[verdict.picks[-1]], beliefs.results.arms
    others = [arm for arm in ranked if arm not in live[verdict.picks]]
    if against is None or pick == against.control or len(verdict.picks) > 1:
        if not others:
            return "as no other arm is left"
        other = others[0]
    elif np.isnan(against.evidence.lift[pick]):
        other = against.control
    else:
        return _lift_over_control(situation, against, pick, alpha, final=bool(verdict.stop))
    difference = beliefs.mu[pick] - beliefs.mu[other]
    size = _change(difference, beliefs.mu[other], beliefs.sigma[other])
    whose = "whose last is" if len(verdict.picks) > 1 else "which is"
    side = "above" if difference >= 0 else "below"
    unconfirmed = " (not confirmed)" if against and other == against.control else ""
    return f"{whose} an estimated {size} {side} {shortened(arms[other], 60)}{unconfirmed}"


def _lift_over_control(
    situation: Situation, against: AgainstControl, pick: int, alpha: float, *, final: bool
) -> str:
    evidence, control = against.evidence, against.control
    base, doubt = evidence.base[pick], situation.beliefs.sigma[control]
    lift = evidence.lift[pick]
    low, high = (
        _change(end[pick], base, doubt, signed=True) for end in (evidence.lower, evidence.upper)
    )
    state = "confirmed" if against.confirmed[pick] else f"not {'' if final else 'yet '}confirmed"
    name = shortened(situation.beliefs.results.arms[control], 60)
    return (
        f"which is {_change(lift, base, doubt)} {'above' if lift >= 0 else 'below'} {name} "
        f"({state}; {100 - 200 * alpha:.10g}% interval {low} to {high})"
    )


def _certainty(situation: Situation, verdict: Verdict) -> str:
    if verdict.probability_listed is not None:
        right = verdict.probability_listed[verdict.picks].sum()
        return f"with {right:.1f} of the {len(verdict.picks)} expected to belong there"
    chance = situation.now.probability[verdict.picks[0]]
    return f"and its chance of being the best is {probability(chance, places=0)}"


def _open_guardrails(against: AgainstControl | None, picks: Array) -> str:
    guardrails = against.guardrails if against else {}
    names = [
        name for name, each in guardrails.items() if any(each.state(arm) == "open" for arm in picks)
    ]
    if not names:
        return ""
    if len(names) > 1:
        return f"its guardrails on {listed(names)} are still open"
    return f"its guardrail on {names[0]} is still open"


def _more_traffic(situation: Situation, verdict: Verdict) -> str:
    horizon, beliefs = situation.horizon, situation.beliefs
    pick = np.flatnonzero(situation.live)[verdict.picks[0]]
    subject = "the shortlist" if len(verdict.picks) > 1 else "the pick"

    def size(gain: Floats) -> str:
        """A gain far below the pick's own uncertainty has no figure worth reading."""
        if gain <= 1e-4 * beliefs.sigma[pick]:
            return "next to nothing"
        return "about " + _change(float(gain), beliefs.mu[pick], beliefs.sigma[pick])

    if not horizon.budget:
        return f"further testing could add {size(verdict.expected_loss)} to {subject}, on average"
    if horizon.aim.name == "earnings":
        units = horizon.budget + (horizon.aim.units_after or 0)
        forgone = units * float(verdict.expected_loss)
        cost = (
            "next to nothing"
            if forgone < 1e-3 * beliefs.sigma[pick] * units
            else f"about {plain(forgone)}"
        )
        remedy = (
            "too little to win back" if verdict.stop else "and testing should win part of that back"
        )
        return f"giving it all {units:,} units to come would forgo {cost} in earnings, {remedy}"
    left, will = counted(horizon.budget, "unit"), "would" if verdict.stop else "should"
    gain = f"the {left} left {will} add {size(verdict.attainable_gain)} to {subject}"
    if verdict.chance_to_confirm >= STILL_LIKELY:
        chance = probability(float(verdict.chance_to_confirm), places=0)
        return f"{gain}, and the chance that they confirm a winner is {chance}"
    if verdict.chance_to_clear >= STILL_LIKELY:
        return f"{gain}, and may settle that guardrail"
    return gain


def surprises(
    situation: Situation,
    verdict: Verdict,
    allocation: Floats,
    fixed: Array,
    against: AgainstControl | None,
) -> list[str]:
    """`allocation` and `fixed` are over the live arms."""
    arms = situation.beliefs.results.arms
    notes = []
    for column, guardrail in (against.guardrails if against else {}).items():
        if broken := [arm for arm, failed in zip(arms, guardrail.failed, strict=True) if failed]:
            notes.append(
                f"The guardrail on {column} is broken by {_some(broken)}: no more traffic, and no pick."
            )
    if verdict.stop or not situation.beliefs.has_data:
        return notes

    names = [arm for arm, live in zip(arms, situation.live, strict=True) if live]
    leader, largest = verdict.picks[0], int(np.where(fixed, 0, allocation).argmax())
    if allocation[largest] > _CLEARLY_MORE * allocation[leader] and not fixed[leader]:
        why = "it is less certain, so traffic there is more likely to change the pick"
        if situation.is_control[largest]:
            why = "every lift is measured against it"
        elif len(verdict.picks) > 1:
            why = "traffic goes to the arms at the edge of the shortlist"
        elif (
            situation.last_split is not None
            and situation.last_split[situation.live][largest] >= allocation[largest]
        ):
            why = "it had more in the last batch, and traffic moves in steps"
        notes.append(f"{_some([names[largest]])} gets more traffic than the leader because {why}.")
    idle = (allocation < _NO_TRAFFIC / len(allocation)) & ~fixed
    if idle.any():
        starved = _some([name for name, none in zip(names, idle, strict=True) if none])
        why = "it is unlikely to change the pick"
        if situation.horizon.aim.name == "earnings":
            why = "it would cost more than it could teach"
        notes.append(
            f"Next to no traffic goes to {starved}, where {why}; --min-share keeps every arm running."
        )
    return notes


def _some(names: list[str]) -> str:
    return (
        listed([shortened(name) for name in names])
        if len(names) <= 3
        else counted(len(names), "arm")
    )
