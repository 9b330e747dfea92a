"""How a file's units stand to those that a log holds: the same, more of them, or others."""

from dataclasses import replace
from typing import Any

import numpy as np

from distill.abtest.log.state import State, same_counts
from distill.abtest.log.stored_sums import as_one_table, sums_document
from distill.abtest.observed import Observed
from distill.abtest.reading.cells.batches import are_weekdays, numbering
from distill.abtest.reading.exports import by_design, overlap_between, shared_strata
from distill.abtest.reading.names import period_named
from distill.abtest.reading.second_copies import other_calendar, undated_copy
from distill.base.messages import opt
from distill.base.text import quoted
from distill.errors import AmbiguousError, DistillError
from distill.stats.results import Results

_SWELLING, _SOME_UNITS = 2, 100  # a finished day of so many units does not grow so many times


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
        metrics += [as_one_table(observed.segments).results] if observed.segments else []
        sums = (each.over(sorted(each.arms)) for each in metrics)
        return [sums_document(each if dated else replace(each, strata=())) for each in sums]

    units = new.results.count.sum()
    alike = [x for x in (*state.looks, *state.replaced) if x.observed.results.count.sum() == units]
    return any(figures(x.observed, dated=x.dated) == figures(new, dated=True) for x in alike)


def covers(new: Observed, state: State) -> bool:
    """Whether it has every stratum of the log."""
    assert state.observed is not None
    known = state.observed.results
    return len(shared_strata(known, new.results, state.date_order)[0]) == len(known.strata)


def require_new_units(new: Observed, state: State) -> None:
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


def require_the_same_calendar(new: Observed, state: State, *, replacing: bool) -> None:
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
