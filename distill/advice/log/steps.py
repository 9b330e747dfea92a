"""Take a step in an experiment: new results or options in, the longer log and its advice out."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from distill.advice.advise import advise_on, read
from distill.advice.answer import Advice
from distill.advice.horizon import PolicySource, choose_policy
from distill.advice.log.format import ARM_FIGURES, Step, sums_document
from distill.advice.log.mismatch import warn_of_a_mismatch
from distill.advice.log.state import SLACK, State, after, state_of
from distill.errors import DistillError
from distill.experiment.observed import Observed
from distill.experiment.results import Results
from distill.runtime.policies import Policy
from distill.tables.summing import RowsAreUnitsError
from distill.text import counted

# From the policy's name in the log to the policy. A server answers with its own, and opens no path.
Policies = Callable[[str], PolicySource]


def advance(
    steps: list[Step], sources: Sequence[Any], changes: dict[str, Any], policies: Policies = str
) -> tuple[list[Step], Advice]:
    """`changes` holds the options that this call gives. A call with nothing new adds no step."""
    if changes.keys() & {"mu", "sigma"}:
        raise DistillError("a log keeps results; for --mu and --sigma, use `distill allocate`")
    before = state_of(steps)
    state = before.with_options(changes)
    policy = choose_policy(policies(state.policy), state.reading_options())
    observed = _read(sources, state, policy) if sources else None
    reading, notes = observed.reading if observed else None, []
    if observed and _was_taken(observed.results, steps):
        observed = None
        notes.append("These results are in the log already, so they were not counted again.")
    if observed:
        _check_kind(observed.results, state, steps, confirmed="as_is" in changes)

    step = Step(
        options=changes,
        results=observed.results if observed else None,
        guardrails=observed.guardrails if observed else {},
        reading=reading.summary if observed and reading else None,
        advice={},
    )
    state = after(before, step)
    advice = _advice(state, policy, changes.get("epoch"))
    if observed and steps and state.results:
        _check_traffic(steps[-1].advice, before.results, state.results)
    notes += _changes_of_plan(before, state)
    advice = replace(advice, reading=reading, notes=[*notes, *advice.notes])
    if steps and not observed and _same_settings(before, state):
        return steps, advice
    return [*steps, replace(step, advice=_summary(advice))], advice


def advice_of(steps: list[Step], policies: Policies = str) -> Advice:
    """The advice after the last step."""
    state = state_of(steps)
    policy = choose_policy(policies(state.policy), state.reading_options())
    return _advice(state, policy, steps[-1].options.get("epoch"))


def undone(steps: list[Step]) -> list[Step]:
    if len(steps) < 2:
        raise DistillError("--undo: the log has only its first step; to start again, use a new log")
    return steps[:-1]


def _advice(state: State, policy: Policy, epoch: int | None) -> Advice:
    return advise_on(state.observed(), policy, state.advice_options(policy, epoch))


def _read(sources: Sequence[Any], state: State, policy: Policy) -> Observed:
    """With no dates, a file is one batch. An export of every unit so far is a running total too."""
    options = state.reading_options()
    try:
        observed = read(sources, options, policy)
    except RowsAreUnitsError:
        observed = read(sources, replace(options, cumulative=False), policy)
    if not observed.results.units.any():
        raise DistillError("the results have no units; for a first batch, give --arms and no file")
    if observed.results.batches:
        return observed
    pooled = {name: sums.pooled() for name, sums in observed.guardrails.items()}
    return replace(observed, results=observed.results.pooled(), guardrails=pooled)


def _was_taken(results: Results, steps: list[Step]) -> bool:
    def canonical(each: Results) -> dict[str, Any]:
        return sums_document(each.over(sorted(each.arms)))

    ours = canonical(results)
    return any(step.results and canonical(step.results) == ours for step in steps)


def _check_kind(new: Results, state: State, steps: list[Step], *, confirmed: bool) -> None:
    """Refuse a file that would count units twice."""
    earlier = [step.results for step in steps if step.results]
    if not earlier or state.results is None or state.settings.get("cumulative") or confirmed:
        return
    if bool(new.batches) != bool(earlier[-1].batches):
        now, then = ("has", "had none") if new.batches else ("lacks", "had one")
        raise DistillError(
            f"this file {now} a batch or date column, and the log's last {then}, so they may hold the "
            "same units; export it in the same way, or pass --as-is if all its units are new"
        )
    size, units = state.settings.get("batch_size") or 0, new.units.sum()
    covers = (new.over(state.results.arms).units >= state.results.units).all()
    if not new.batches and covers and abs(units - state.seen - size) < abs(units - size):
        raise DistillError(
            f"this file has {counted(units, 'unit')}, about the log's {state.seen:,} and one more batch, "
            "so it looks like running totals; start a log with --cumulative, or pass --as-is if all are new"
        )


def _check_traffic(advised: dict[str, Any], before: Results | None, now: Results) -> None:
    arms = list(dict.fromkeys([*advised["arms"], *now.arms]))
    shares = np.append(advised["allocation"], np.zeros(len(arms) - len(advised["arms"])))
    earlier = before.over(arms).units if before else 0
    warn_of_a_mismatch(arms, shares, now.over(arms).units - earlier)


def _changes_of_plan(before: State, now: State) -> list[str]:
    if not (before.end and now.end and now.planned and now.settings.get("control")):
        return []
    if (
        abs(now.end - before.end) <= SLACK * (now.settings.get("batch_size") or 0)
        or now.end == now.planned
    ):
        return []
    if now.end > now.planned:
        return [
            f"The test now runs past its plan of {now.planned:,} units. "
            "Confirming stays valid, but takes much more evidence."
        ]
    return [
        f"The test now ends short of its plan of {now.planned:,} units, so confirming takes more evidence."
    ]


def _same_settings(first: State, second: State) -> bool:
    names = ("settings", "policy", "added", "end", "planned")
    return all(getattr(first, name) == getattr(second, name) for name in names)


def _summary(advice: Advice) -> dict[str, Any]:
    figures = {name: [getattr(arm, name) for arm in advice.arms] for name in ARM_FIGURES}
    arms = [arm.arm for arm in advice.arms]
    return {
        "verdict": advice.verdict,
        "reason": advice.reason,
        "budget": advice.budget,
        "arms": arms,
    } | figures
