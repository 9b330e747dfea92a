"""Take a step in an experiment: new results or options in, the longer log and its advice out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import compress
from typing import Any

from distill.abtest.advise import read
from distill.abtest.answer.advice import Advice
from distill.abtest.answer.notes import HOW_TO_ADAPT_FREELY
from distill.abtest.answer.presenting import advice_from
from distill.abtest.decision.decide import decide
from distill.abtest.decision.decision import Decision
from distill.abtest.decision.horizon import PolicySource, choose_policy
from distill.abtest.flags import FlagSystem
from distill.abtest.log import cut_days, intake, overlaps
from distill.abtest.log.checks import log_checks, standing_losses
from distill.abtest.log.format import ARM_FIGURES, Step
from distill.abtest.log.options import LogOptions
from distill.abtest.log.state import State, before_advice, state_of, window_of
from distill.abtest.log.stored_sums import as_one_table, sums_document
from distill.abtest.observed import Observed
from distill.abtest.reading.exports import ShrinkingError
from distill.abtest.reading.suggesting import suggesting_what_works
from distill.base.messages import mention, opt, worded
from distill.base.text import counted
from distill.errors import AmbiguousError, DistillError
from distill.runtime.policies import Policy
from distill.stats.evidence.boundary import FLAT
from distill.stats.results import Results

# From the policy's name in the log to the policy. A server answers with its own, and opens no path.
Policies = Callable[[str | None], PolicySource | None]
_NO_NEW_TRY = (
    "The planned end has been read out, and a later export of its units is no new try. So their lifts "
    f"stand as they were, though the estimates move on. If the readout's data was wrong, pass {opt.replace}."
)


def as_named(name: str | None) -> str | None:
    return name


def advance(
    steps: list[Step],
    sources: Sequence[Any],
    changes: dict[str, Any],
    policies: Policies = as_named,
    flags: Mapping[FlagSystem, Any] | None = None,
    events: Sequence[Any] = (),
) -> tuple[list[Step], Advice]:
    """A call with nothing new adds no step.

    Args:
        changes: the options that this call gives.
        flags: a flag's present JSON, by its system. `max_move` then holds for the users who move in it.
    """
    before = state_of(steps)
    given = {name: value for name, value in changes.items() if name != "policy"}
    LogOptions(**before.settings | given)  # refuses values of the wrong kind
    intake.check_options(before, changes)
    if changes.get("replace") and not sources:
        raise DistillError(
            f"{opt.replace} needs the corrected file; to take results back, use {opt.undo}"
        )
    state = before.with_options(changes)
    if changes.get("window") and before.seen and not (sources or window_of(before.observed)):
        raise DistillError(
            f"a new {opt.window} changes what earlier days count, so give all results again"
        )
    options = replace(state.reading_options(), as_of=changes.get("as_of"))
    policy = choose_policy(policies(state.policy), options)

    def take(whole: Observed | None, suggested: dict[str, Any]) -> tuple[list[Step], Advice]:
        """The step with some suggested options too. One that is None takes the user's away."""
        both = LogOptions.together(changes, suggested)
        both = {name: value for name, value in both.items() if suggested.get(name, "") is not None}
        intake.check_options(before, both)
        return _taken(steps, before, whole, len(sources), both, policy, flags)

    whole = None
    if sources or events:
        whole = read(
            sources, options, policy, events=events, sketch=True, usual=state.columns, trial=take
        )
    with suggesting_what_works(partial(take, whole)):
        return _taken(steps, before, whole, len(sources), changes, policy, flags)


def _taken(
    steps: list[Step],
    before: State,
    whole: Observed | None,
    files: int,
    changes: dict[str, Any],
    policy: Policy,
    flags: Mapping[FlagSystem, Any] | None,
) -> tuple[list[Step], Advice]:
    """`advance`, once the `whole` of so many files has been read. `before` is where the steps stand."""
    notes: list[str] = []
    if whole and not whole.traffic.any():
        raise DistillError(
            f"the results have no units; for a first batch, give {opt.arms} and no file"
        )
    if whole:
        whole, notes = intake.under_known_names(whole, before.with_options(changes))

    # Several files with no dates are several batches. No split was advised between them.
    now, taken = before, list(steps)
    *earlier, last = _batches_in(whole, files) if whole else [None]
    lasting = {k: v for k, v in changes.items() if k not in ("replace", "batches_left", "budget")}
    for observed in earlier:
        if observed and not overlaps.was_taken(observed, now.with_options(lasting)):
            step, now = _with_step(now, lasting, observed)
            taken.append(replace(step, advice=_no_advice()))
            now, lasting = now.with_advice(taken[-1].advice, looked=True), {}
    if earlier:
        changes = {k: v for k, v in changes.items() if k != "rename" or lasting}
    if last and not changes.get("replace"):
        last = overlaps.as_a_week(last, now)
    if last and not changes.get("replace") and overlaps.was_taken(last, now.with_options(changes)):
        last = None
        notes.append("These results are in the log already, so they were not counted again.")
    step, state = _with_step(now, changes, last)

    unchanged = bool(steps) and _essence(before) == _essence(state)
    same_look = steps[-1] if unchanged and "epoch" not in changes else None
    decision, advice = _advice(state, policy, changes.get("epoch"), steps, flags, same_look)
    notes += _changes_of_plan(before, state)
    if unchanged and (files or changes):
        notes.append("This step changes nothing, so the log is as it was.")
    reading = whole.reading if whole else None
    advice = replace(advice, reading=reading, notes=[*notes, *advice.notes])
    summary = _summary(advice, decision)
    capped = bool(flags) and state.settings.get("max_move") is not None
    if unchanged and not (capped and summary["allocation"] != steps[-1].advice["allocation"]):
        return steps, advice
    return [*taken, replace(step, advice=summary)], advice


def decision_of(
    steps: list[Step], policies: Policies = as_named, flags: Mapping[FlagSystem, Any] | None = None
) -> tuple[Decision, Advice]:
    """The decision after the last step, and its advice."""
    state = state_of(steps)
    policy = choose_policy(policies(state.policy), state.reading_options())
    return _advice(state, policy, steps[-1].options.get("epoch"), steps[:-1], flags, steps[-1])


def undo(
    steps: list[Step], policies: Policies = as_named, flags: Mapping[FlagSystem, Any] | None = None
) -> tuple[list[Step], Advice]:
    """The log without its last step, and the advice that then stands."""
    kept = steps[:-1]
    while kept and not kept[-1].advice["arms"]:  # the earlier files of the same call
        kept = kept[:-1]
    if not kept:
        raise DistillError(
            f"{opt.undo}: the log has only its first step; to start again, use a new log"
        )
    units, options = state_of(steps).seen - state_of(kept).seen, steps[-1].options
    if "prior" in options:  # it is named, and not spelt out
        options = options | {"prior": None}
    what = [mention(options)] if mention(options) else []
    if steps[-1].observed:
        new = units > 0 and not options.get("replace")
        batch = f"a batch of {counted(units, 'unit')}"
        what.insert(0, batch if new else "a correction of earlier results")
    _, advice = decision_of(kept, policies, flags)
    note = f"Took back the last step: {', with '.join(what) or 'a new split'}."
    return kept, replace(advice, notes=[note, *advice.notes])


def _with_step(
    state: State, changes: dict[str, Any], observed: Observed | None
) -> tuple[Step, State]:
    step = Step(changes, observed, advice={})
    if observed:
        intake.check_results(observed, state.with_options(changes), changes)
    try:
        return step, before_advice(state, step)
    except ShrinkingError as error:
        if changes.get("replace") or not observed:
            raise DistillError(
                f"{error.message}; take the results that disagree back with {opt.undo}"
            ) from None
        if cut_days.begins_with_part_of_a_day(observed, state, error.strata):
            raise AmbiguousError(  # with no suggestion, since replacing would lose the day's start
                f"{error.message}. If this file begins partway through that batch, {cut_days.WHOLE_DAYS}; "
                f"if it is a correction, pass {opt.replace}"
            ) from None
        remedy = f"leave it out; if it is a correction, pass {opt.replace}"
        message = f"{error.message}. If this is an older export, {remedy}"
        raise AmbiguousError(message, {"replace": True}) from None


def _advice(
    state: State,
    policy: Policy,
    epoch: int | None,
    earlier: list[Step],
    flags: Mapping[FlagSystem, Any] | None,
    same_look: Step | None,
) -> tuple[Decision, Advice]:
    """`same_look` is the step that holds this advice already, if one does."""
    results, options = state.comparable_results(), state.advice_options(policy, epoch)
    checks = log_checks(state)
    history = state.history(has_failed_check=any(check.state == "failed" for check in checks))
    if same_look and not options.per_segment:
        arms, shares = (same_look.advice[name] for name in ("arms", "allocation"))
        history = replace(history, recorded=dict(zip(arms, shares, strict=True)))
    decision = decide(results, policy, options, history=history, flags=flags)
    advice = advice_from(decision, None, checks, standing_losses(state))
    if history.read_out:
        advice = replace(advice, notes=[_NO_NEW_TRY, *advice.notes])
    if any(step.advice.get("outcomes") == "late" for step in earlier):  # then it has been said
        notes = [note for note in advice.notes if note != worded(HOW_TO_ADAPT_FREELY)]
        advice = replace(advice, notes=notes)
    return decision, advice


def _batches_in(observed: Observed, files: int) -> list[Observed | None]:
    """Results with dates are one look. With none, each file is."""
    assert observed.reading is not None
    strata = len(observed.results.strata)
    if "batch" in observed.reading.columns:
        return [observed]
    if files < 2 or not strata:
        return [observed.mapped(lambda results: results.pooled())]
    sums = observed.mapped(lambda results: results.running()) if observed.running else observed
    return [sums.mapped(partial(_undated_stratum, at)) for at in range(strata)]


def _undated_stratum(at: int, results: Results) -> Results:
    return replace(results.in_strata([at]), strata=())


def _changes_of_plan(before: State, now: State) -> list[str]:
    if not (before.end and now.end and now.planned and now.settings.get("control")):
        return []
    if abs(now.end - before.end) <= now.slack or abs(now.end - now.planned) <= now.slack:
        return []
    plan = f"its plan of {now.planned:,} units"
    if now.end > now.planned:
        cost = "Confirming stays valid, but takes much more evidence."
        return [f"The test now runs past {plan}. {cost}"]
    return [f"The test now ends short of {plan}, so confirming takes more evidence."]


def _essence(state: State) -> list[Any]:
    """All that a step could change."""
    seen = state.observed
    metrics = (
        [seen.results, seen.pending or seen.results.empty(), *seen.metrics.values()] if seen else []
    )
    metrics += [as_one_table(seen.segments).results] if seen and seen.segments else []
    names = ("settings", "policy", "added", "restarted", "columns", "failed", "end", "first_end")
    return [*(getattr(state, name) for name in names), *map(sums_document, metrics)]


def _no_advice() -> dict[str, Any]:
    """The summary of a step that another followed in the same call."""
    figures: dict[str, Any] = {name: [] for name in ("arms", *ARM_FIGURES)}
    return {"verdict": "continue", "reason": "", "failed": {}} | figures


def _summary(advice: Advice, decision: Decision) -> dict[str, Any]:
    summary = {
        "verdict": advice.verdict,
        "reason": advice.reason,
        "budget": advice.budget,
        "outcomes": advice.outcomes,
        "failed": decision.failures,
        "arms": [arm.arm for arm in advice.arms],
    } | {name: [getattr(arm, name) for arm in advice.arms] for name in ARM_FIGURES}
    if advice.budget and advice.split != "test":
        summary["test_allocation"] = decision.test_split.tolist()
    if decision.segments and advice.per_segment and advice.budget:
        parts = decision.segments.decision
        splits = {"allocation": parts.split.shares}
        splits |= {"test_allocation": parts.test_split} if advice.split != "test" else {}
        summary["segments"] = {
            name: {key: shares[at].round(6).tolist() for key, shares in splits.items()}
            for at, name in enumerate(decision.segments.names)
        }
    against = decision.against
    if against and (spending := against.evidence.boundary.spending) != FLAT:
        crossed = compress(decision.beliefs.results.arms, against.confirmed | against.worse)
        looks = int(decision.looks)
        summary["boundary"] = {"shape": spending.shape, "looks": looks, "crossed_by": [*crossed]}
    return summary
