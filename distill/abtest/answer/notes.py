"""Notes on how one experiment's split came about, and on shares that would surprise."""

from collections.abc import Iterator

import numpy as np

from distill.abtest.decision.decide import Decision
from distill.abtest.decision.moves import comebacks
from distill.base.arrays import Array, Floats
from distill.base.text import some_names

_NO_TRAFFIC = 0.005  # of an even split's share
_CLEARLY_MORE = 1.25
HOW_TO_ADAPT_FREELY = (
    "Outcomes may come late, so the split only drops arms. Rows by the date first seen would let it "
    "adapt freely, as would --outcomes immediate."
)


def notes_on(decision: Decision, shares: Floats, *, floors_kept: bool) -> list[str]:
    """Sentences on how the split came about. `shares` is [live arms]."""
    problem = decision.problem
    beliefs, arms = problem.beliefs, problem.beliefs.results.arms
    notes = [*_on_the_rules(decision, shares)] if problem.horizon.budget else []
    if not floors_kept:
        notes.append(
            "The batch is too small for whole units to keep the minimum share for every arm."
        )
    for column, broken in decision.failures.items():
        notes.append(
            f"The guardrail on {column} is broken by {some_names(broken, arms)}: no more traffic, "
            "and no pick."
        )
    if beliefs.has_data and not decision.verdict.stop:
        notes += _on_surprises(decision, shares)
    return notes


def _on_the_rules(decision: Decision, shares: Floats) -> Iterator[str]:
    problem, options = decision.problem, decision.options
    beliefs = problem.beliefs
    if not beliefs.has_data and problem.horizon.epoch is None:
        more = problem.control is not None and shares.max() > shares.min()
        but = ", with more for the control" if more else ""
        yield f"There are no results yet, so the split is even{but}."
    if beliefs.late and len(shares) > 2:
        yield HOW_TO_ADAPT_FREELY
    if decision.ties_were_dealt:
        yield f"It pays to favour some of the exactly tied arms; seed {options.seed} chose which."
    if problem.horizon.goal_spec.name == "own":
        yield "The split serves the export's own goal. The pick is by the arms' means alone."
    if problem.last_split is None:
        return
    rounding = 0.005 if beliefs.late else 1e-9
    if options.max_move is not None and problem.moved(shares) > options.max_move + rounding:
        yield "Retired arms, guardrails or fixed shares force a move beyond --max-move."
    if beliefs.stratified and shares.max() > 0.95 and len(shares) > 1:
        yield "Your limits leave nearly all of this batch on one arm, so it will compare little."


def _on_surprises(decision: Decision, shares: Floats) -> Iterator[str]:
    problem, verdict = decision.problem, decision.verdict
    arms, fixed = problem.beliefs.results.arms, decision.limits.fixed[problem.live]

    def names(mask: Array) -> str:
        return some_names([arms[arm] for arm in np.flatnonzero(problem.live)[mask]], arms)

    idle = (shares < _NO_TRAFFIC / len(shares)) & ~fixed
    if problem.beliefs.late:
        if idle.any():
            yield f"No more traffic goes to {names(idle)}, where it is unlikely to change the pick."
        return

    leader, largest = verdict.picks[0], int(np.where(fixed, 0, shares).argmax())
    last = None if problem.last_split is None else problem.last_split[problem.live]
    if shares[largest] > _CLEARLY_MORE * shares[leader] and not fixed[leader]:
        why = "it is less certain, so traffic there is more likely to change the pick"
        if problem.is_control[largest]:
            why = "every lift is measured against it"
        elif len(verdict.picks) > 1:
            why = "traffic goes to the arms at the edge of the shortlist"
        elif last is not None and last[largest] >= shares[largest]:
            why = "it had more in the last batch, and traffic moves in steps"
        largest_one = np.arange(len(shares)) == largest
        yield f"{names(largest_one)} gets more traffic than the leader because {why}."
    floor = decision.limits.floor[problem.live]
    raised = np.zeros_like(idle) if last is None else shares > np.maximum(last, floor) + 0.01
    if raised.any() and (back := comebacks(problem) & raised).any():
        why = "the leader needs a rival to be compared with"
        if problem.horizon.goal_spec.name not in ("best", "confirm"):
            why = "the goal is not the best arm alone"
        yield f"Traffic goes back to {names(back)}, though it is unlikely to be best, because {why}."
    if idle.any():
        why = "it is unlikely to change the pick"
        if problem.horizon.goal_spec.name == "earnings":
            why = "it would cost more than it could teach"
        yield f"Next to no traffic goes to {names(idle)}, where {why}; --min-share keeps every arm running."
