"""Notes on how one experiment's split came about, and on shares that would surprise."""

from collections.abc import Iterator

import numpy as np

from distill.abtest.answer.waiting import notes_on_waiting
from distill.abtest.decision.calendar import WEEK
from distill.abtest.decision.decision import BySegment, Decision
from distill.abtest.decision.group import Group
from distill.base.arrays import Array
from distill.base.messages import opt
from distill.base.text import listed, some_names
from distill.stats.splitting.moves import comebacks
from distill.stats.splitting.problem import traffic_moved

_NO_TRAFFIC = 0.005  # of an even split's share
_CLEARLY_MORE = 1.25
_FORCED = "Retired or worse arms, guardrails or fixed shares"
HOW_TO_ADAPT_FREELY = (
    "Outcomes may come late, so the split only drops arms. Rows by the date first seen would let it "
    f"adapt freely, as would {opt.outcomes('immediate')}."
)


def notes_on(decision: Decision) -> list[str]:
    """Sentences on how the split came about."""
    arms, split = decision.beliefs.results.arms, decision.split
    (group,) = decision.groups
    is_testing = decision.budget and decision.split_kind == "test"
    notes = [*_on_the_rules(decision, group)] if is_testing and not group.must_wait else []
    notes += _on_the_stop(decision, group)
    notes += notes_on_waiting(decision)
    if not split.floors_kept:
        notes.append(
            "The batch is too small for whole units to keep the minimum share for every arm."
        )
    for column, broken in decision.failures.items():
        names = some_names(broken, arms)
        notes.append(
            f"The guardrail on {column} is broken by {names}: no more traffic, and no pick."
        )
    if decision.segments and decision.options.per_segment:
        notes += _on_segments(decision.segments)
    elif decision.verdict.place.any() and not (decision.verdict.stop or group.must_wait):
        notes += _on_surprises(decision, group)
    if split.beyond_the_cap:
        cause = _FORCED
        notes.append(f"{cause} move more than {opt.max_move} in {listed([*decision.flags])}.")
    elif split.held_back:
        notes.append(
            f"The split goes part of the way, so that {opt.max_move} holds for your flag's users."
        )
    return notes


def _on_segments(parts: BySegment) -> Iterator[str]:
    against, arms = parts.decision.against, parts.decision.beliefs.results.arms
    for column, guardrail in against.guardrails.items() if against else ():
        in_some = guardrail.failed & ~guardrail.failed.all(0)
        for arm in np.flatnonzero(in_some.any(0))[:3]:
            where = listed([parts.names[at] for at in np.flatnonzero(in_some[:, arm])], 3)
            yield f"The guardrail on {column} is broken by {arms[arm]} in {where}: no more traffic there."
    if parts.decision.budget.any():
        yield "The test's own shares are the mixture of the segments'. Serve them to any new segment."


def _on_the_stop(decision: Decision, group: Group) -> Iterator[str]:
    arms, split, options = decision.beliefs.results.arms, decision.split, decision.options
    if options.min_days not in (0, WEEK) and group.has_begun and decision.calendar is None:
        yield f"These results have no dates, so {opt.min_days} cannot hold the stop back."
    if decision.split_kind == "rollout":
        others = np.flatnonzero((split.shares > 0) & (decision.verdict.place == 0))
        if others.size and not options.per_segment:
            names = some_names([arms[arm] for arm in others], arms)
            yield f"The rollout leaves traffic on {names}, as {opt.fix} or {opt.min_share} asks."
        if decision.budget and options.max_move is not None and split.moved > options.max_move:
            yield f"The rollout moves more than {opt.max_move}, which limits a test's splits alone."
        if decision.budget:
            yield f"These shares are the rollout. {opt.keep_testing} gives a test's split instead."
    elif decision.split_kind == "test" and decision.verdict.stop and decision.budget:
        yield f"These shares keep the test going. Without {opt.keep_testing}, they would be the rollout."


def _on_the_rules(decision: Decision, group: Group) -> Iterator[str]:
    beliefs, options, shares = decision.beliefs, decision.options, decision.split.shares[group.live]
    if not (group.has_begun or beliefs.given) and options.epoch is None:
        more = decision.against is not None and shares.max() > shares.min()
        but = ", with more for the control" if more else ""
        yield f"There are no results yet, so the split is even{but}."
    if beliefs.late and len(shares) > 2:
        yield HOW_TO_ADAPT_FREELY
    if not decision.options.per_segment and decision.ties_were_dealt:
        yield f"It pays to favour some of the exactly tied arms; seed {options.seed} chose which."
    if decision.goal.remark:
        yield decision.goal.remark
    if not group.has_begun:
        return
    moved = traffic_moved(beliefs.last_split, decision.test_split)
    rounding = 0.005 if beliefs.late else 1e-9
    if options.max_move is not None and moved > options.max_move + rounding:
        yield f"{_FORCED} force a move beyond {opt.max_move}."
    if beliefs.stratified and shares.max() > 0.95 and len(shares) > 1:
        yield "Your limits leave nearly all of this batch on one arm, so it will compare little."


def _on_surprises(decision: Decision, group: Group) -> Iterator[str]:
    """Arrays are over all arms. One that is not live has a fixed share."""
    beliefs, verdict, goal = decision.beliefs, decision.verdict, decision.goal
    shares, last, fixed = decision.split.shares, beliefs.last_split, group.test_limits.fixed[0]

    def names(mask: Array) -> str:
        arms = beliefs.results.arms
        return some_names([arms[arm] for arm in np.flatnonzero(mask)], arms)

    idle = (shares < _NO_TRAFFIC / group.live.sum()) & ~fixed
    if beliefs.late:
        if idle.any():
            yield f"No more traffic goes to {names(idle)}, where it is unlikely to change the pick."
        return

    leader, largest = verdict.best_arm, int(np.where(fixed, 0, shares).argmax())
    if shares[largest] > _CLEARLY_MORE * shares[leader] and not fixed[leader]:
        why = "it is less certain, so traffic there is more likely to change the pick"
        if decision.against and decision.against.control == largest:
            why = "every lift is measured against it"
        elif (goal.k or 1) > 1:
            why = "traffic goes to the arms at the edge of the shortlist"
        elif last[largest] >= shares[largest]:
            why = "it had more in the last batch, and traffic moves in steps"
        largest_one = np.arange(len(shares)) == largest
        yield f"{names(largest_one)} gets more traffic than the leader because {why}."
    back = decision.by_arm(comebacks) & (shares > np.maximum(last, group.limits.floor) + 0.01)
    if back.any():
        why = goal.why_back
        yield f"Traffic goes back to {names(back)}, though it is unlikely to be best, because {why}."
    if idle.any():
        remedy = f"{opt.min_share} keeps every arm running"
        yield f"Next to no traffic goes to {names(idle)}, where {goal.why_idle}; {remedy}."
