"""Whether a step's options and files may enter the log. Each refusal names the flag that would do."""

from dataclasses import replace
from typing import Any

import numpy as np

from distill.abtest.decision.options import Options
from distill.abtest.log.format import OUTCOME_ROLES
from distill.abtest.log.state import State, same_counts, window_of
from distill.abtest.log.stored_sums import sums_document
from distill.abtest.observed import Observed
from distill.abtest.reading.cells.batches import are_weekdays, numbering
from distill.abtest.reading.exports import by_design, overlap_between, shared_strata
from distill.abtest.reading.names import folded, period_named
from distill.abtest.reading.read.spellings import plain_spelling
from distill.abtest.reading.scope import common_scope
from distill.abtest.reading.second_copies import other_calendar, undated_copy
from distill.base.messages import opt
from distill.base.text import clean_name, listed, quoted
from distill.base.times import duration, length_in_words
from distill.errors import AmbiguousError, DistillError
from distill.stats.results import Results

_SWELLING, _SOME_UNITS = 2, 100  # a finished day of so many units does not grow so many times
# Choosing these after seeing results would let a test be tried again and again.
_FIXED_BY_RESULTS = (
    *("control", "alpha", "minimize", "planned_units", "guardrail"),
    *("cumulative", "success", "covariate", "any_event"),
)


def check_options(state: State, changes: dict[str, Any]) -> None:
    if changes.keys() & {"mu", "sigma"}:
        raise DistillError(
            f"a log keeps results; for {opt.mu} and {opt.sigma}, use `distill allocate`"
        )
    for old, new in (changes.get("rename") or {}).items():
        done = state.aliases.get(clean_name(old)) == clean_name(new)
        if not done and clean_name(old) not in (*state.arms, *state.columns.values()):
            raise DistillError(
                f"{opt.rename}: the arm {quoted(old)} is unknown; the arms are: {listed(state.arms)}"
            )
    state, defaults = state.with_options({"rename": changes.get("rename")}), Options()
    for name in _FIXED_BY_RESULTS if state.seen else ():
        old = state.settings.get(name, getattr(defaults, name))
        if changes.get(name, old) != old and not (name == "control" and old is None):
            hint = f", or if it only has a new name, pass {opt.rename}" if name == "control" else ""
            raise DistillError(
                f"{opt[name]} cannot change once there are results; start a new log with all of them{hint}"
            )
    window, asked = window_of(state.observed), changes.get("window")
    if window and asked and duration(asked, "window") != window:
        _require_no_outcomes_yet(state)
    for column, arm in state.failed:
        if arm in map(clean_name, changes.get("add") or ()):
            raise DistillError(
                f"{opt.add}: {quoted(arm)} has failed the guardrail on {column}; if those results were "
                f"wrong, correct them with {opt.replace}, and if it has been mended, give it a new name"
            )


def _require_no_outcomes_yet(state: State) -> None:
    window = window_of(state.observed)
    if window and state.observed and state.observed.results.units.any():
        raise DistillError(
            f"the log's {opt.window} is {length_in_words(window)}, and cannot change once there are "
            "results; start a new log with all of them"
        )


def under_known_names(new: Observed, state: State) -> tuple[Observed, list[str]]:
    """The results with old names and other spellings of the log's arms put right, and notes on that."""
    spellings = {plain_spelling(arm): arm for arm in state.arms if arm not in new.results.arms}
    strange = [arm for arm in new.results.arms if arm not in state.arms]
    names = {x: state.aliases.get(x) or spellings.get(plain_spelling(x), x) for x in strange}
    changed = {old: arm for old, arm in names.items() if old != arm}
    notes = [f"{quoted(old)} was read as the arm {quoted(arm)}." for old, arm in changed.items()]
    new = new.mapped(lambda results: results.renamed([names.get(arm, arm) for arm in results.arms]))
    if state.settings.get("arms") and (
        unknown := [arm for arm in new.results.arms if arm not in state.arms]
    ):
        missing = next((arm for arm in state.arms if arm not in new.results.arms), "OLD")
        raise DistillError(
            f"the arm {quoted(unknown[0])} is unknown to the log, which has: {listed(state.arms)}; if it is "
            f"new, pass it to {opt.add}, and if it has a new name, "
            f"pass {opt.rename({missing: unknown[0]})}"
        )
    return new, notes


def as_a_week(new: Observed, state: State) -> Observed:
    """Monday to Sunday come again every week. Unless they are the log's own days, they are one new batch."""
    strata = new.results.strata
    if state.observed is None or new.running or len(strata) < 2 or not are_weekdays(strata):
        return new
    known = state.observed.results
    shared = shared_strata(known, new.results, state.date_order)[0]
    is_an_update = (
        len(shared) < 2 or overlap_between(known, new.results, state.date_order) != "unclear"
    )
    return (
        new
        if is_an_update and state.looks[-1].dated
        else new.mapped(lambda results: results.pooled())
    )


def was_taken(new: Observed, state: State) -> bool:
    """Whether these very figures came before, in every metric."""

    def figures(observed: Observed, *, dated: bool) -> list[dict[str, Any]]:
        others = (observed.metrics.get(column, Results.empty()) for column in new.metrics)
        metrics = [observed.results, observed.pending or Results.empty(), *others]
        sums = (each.over(sorted(each.arms)) for each in metrics)
        return [sums_document(each if dated else replace(each, strata=())) for each in sums]

    units = new.results.count.sum()
    alike = [x for x in (*state.looks, *state.replaced) if x.observed.results.count.sum() == units]
    return any(figures(x.observed, dated=x.dated) == figures(new, dated=True) for x in alike)


def check_results(new: Observed, state: State, changes: dict[str, Any]) -> None:
    """Refuse a file of another outcome or population, or one that would count units twice."""
    if state.observed is None:
        return
    dated, last = bool(new.results.strata), state.looks[-1]
    replacing, as_is = changes.get("replace"), bool(changes.get("as_is"))
    replaces_all = replacing and (
        _covers(new, state) if dated else len(state.looks) == 1 and not last.dated
    )
    if not (replaces_all and not dated):
        _require_the_same_outcome(new, state)
    if not replaces_all:
        common_scope(
            [("the log", state.scope), ("this file", new.scope)],
            as_is=as_is,
        )
    if window_of(new) != window_of(state.observed):
        _require_no_outcomes_yet(state)
        if not _covers(new, state):
            raise DistillError(
                f"a new {opt.window} changes what earlier days count, so it needs an export of everyone "
                "so far, by the same dates as the log's"
            )
    if replacing and not dated and state.to_replace(new) is None:
        raise DistillError(
            f"{opt.replace}: this file has no dates, and all of the log's results have; export it with them"
        )
    if new.running or as_is or (state.settings.get("cumulative") and dated):
        return
    if _has_batches(new, dated) != _has_batches(last.observed, last.dated):
        now, then = ("has", "had none") if dated else ("lacks", "had one")
        raise DistillError(
            f"this file {now} a batch or date column, and the log's last {then}, so they may hold the "
            f"same units; export it in the same way, or pass {opt.as_is} if all its units are new"
        )
    if dated:
        _require_the_same_calendar(new, state, replacing=bool(replacing))
    elif not replacing:
        _require_new_units(new, state)


def _has_batches(observed: Observed, dated: bool) -> bool:
    return dated or bool(observed.reading and "batch" in observed.reading.columns)


def _covers(new: Observed, state: State) -> bool:
    """Whether it has every stratum of the log."""
    assert state.observed is not None
    known = state.observed.results
    return len(shared_strata(known, new.results, state.date_order)[0]) == len(known.strata)


def _require_new_units(new: Observed, state: State) -> None:
    """Of a file with no dates."""
    twins = [look for look in state.looks if not look.dated and same_counts(look.observed, new)]
    if twins and not by_design(new.results.units):
        raise AmbiguousError(
            f"this file has the same counts as {quoted(twins[-1].observed.results.strata[0])}, "
            "so it looks like "
            f"a correction; pass {opt.replace} if it is one, or {opt.as_is} if all its units are new",
            {"replace": True},
        )
    assert state.observed is not None
    so_far = state.observed.results
    brought = (
        so_far.in_strata(state.places(x.arrived))
        for x in state.looks
        if x.arrived and x.arrived.strata
    )
    batches = [each.pooled() for each in brought]
    copy = undated_copy(batches, new.results, state.settings.get("batch_size") or 0)
    if copy is None:
        return
    otherwise = f"or pass {opt.as_is} if all its units are new"
    if copy.kind == "totals":
        remedy = f"start a log with {opt.cumulative}"
        raise DistillError(
            f"this file {copy.why}, so it looks like running totals; {remedy}, {otherwise}"
        )
    doubt = f"this file {copy.why}, so it looks like a later export of that batch"
    if copy.of + 1 < len(batches) or state.looks[-1].dated:
        raise DistillError(
            f"{doubt}; go back to it with {opt.undo} and then pass {opt.replace}, {otherwise}"
        )
    raise AmbiguousError(f"{doubt}; pass {opt.replace} if it is, {otherwise}", {"replace": True})


def _require_the_same_calendar(new: Observed, state: State, *, replacing: bool) -> None:
    """A week cannot update its first day, and "Week 1" cannot update "1"."""
    assert state.observed is not None
    then, now = state.looks[-1].observed.results.strata, new.results.strata
    clash = other_calendar(state.observed, new, state.date_order)
    periods = {
        period_named(x.get("batch", ""))
        for x in (state.columns, new.reading.columns if new.reading else {})
    }
    ours, theirs = shared_strata(state.observed.results, new.results, state.date_order)
    known, given = state.observed.traffic[ours].sum(1), new.traffic[theirs].sum(1)
    regrouped = len(periods - {None}) > 1 and len(ours) and known[0] != given[0]
    otherwise = f"export it in the same way, or pass {opt.as_is} if all its units are new"
    if clash or regrouped or len({numbering(then), numbering(now)} - {None}) > 1:
        old, its = clash or (quoted(then[0]), quoted(now[0]))
        raise DistillError(
            f"this file's batches, such as {its}, are not of the same kind as the log's, such "
            f"as {old}, so they may hold the same units; {otherwise}"
        )
    is_finished = ours < len(state.observed.results.strata) - 1
    grown = np.flatnonzero(is_finished & (given > _SWELLING * known) & (known >= _SOME_UNITS))
    if len(grown) and not replacing and numbering(now) == "a date":
        at = grown[0]
        raise DistillError(
            f"{quoted(now[theirs[at]])} has {given[at]:,.0f} units in this file, and had {known[at]:,.0f} "
            f"when it was over, so it may stand for a week here and a day in the log; {otherwise}, or "
            f"{opt.replace} if it is a correction",
        )


def _require_the_same_outcome(new: Observed, state: State) -> None:
    assert new.reading is not None
    columns = new.reading.columns
    for what, roles in (("outcome", OUTCOME_ROLES), ("count", ("count",))):
        then = next((state.columns[role] for role in roles if role in state.columns), None)
        now = next((columns[role] for role in roles if role in columns), None)
        # Arms side by side have lists of columns, which change with the arms.
        if then and now and not {*map(folded, then.split(","))} & {*map(folded, now.split(","))}:
            raise DistillError(
                f"the log's {what} is {quoted(then)}, and this file's is {quoted(now)}, so they cannot be "
                "added up; export the same column, or if only its name has changed, "
                f"pass {opt.rename({then: now})}"
            )
