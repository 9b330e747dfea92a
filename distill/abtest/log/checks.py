"""The checks that need a log. All are worked out afresh, so each lasts just as long as its cause."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from distill.abtest.log.cut_days import checks_on_cut_days
from distill.abtest.log.looks import Look
from distill.abtest.log.sample_ratio import sample_ratio_checks
from distill.abtest.log.state import State, same_counts
from distill.abtest.observed import Loss
from distill.abtest.reading.finished_days import check_finished_days
from distill.base.arrays import Array
from distill.base.messages import opt
from distill.base.text import counted, listed, quoted
from distill.stats.checks import LATE_OUTCOMES, READING, RETURNING_USERS, Check

_SHARED_Z = 4.5  # standard errors of the sketches' estimate


def log_checks(state: State) -> list[Check]:
    standing = _not_superseded(state)
    return [
        *sample_ratio_checks(state),
        *(check for look in standing for check in look.observed.checks),
        *_users_in_two_files(standing, state),
        *_added_twice(state),
        *checks_on_cut_days(state),
        *_late_outcomes(state),
        *_arms_that_swapped_names(state),
    ]


def standing_losses(state: State) -> list[Loss]:
    """Those that were found in each file alone, the latest file's first."""
    return [loss for look in _not_superseded(state)[::-1] for loss in look.observed.losses]


def _not_superseded(state: State) -> list[Look]:
    """The looks that still have a stratum which no later one gave again."""
    standing: list[Look] = []
    given_again = _no_strata(state)
    for look in reversed(state.looks):
        strata = state.places(look.observed.results)
        if not given_again[strata].all():
            standing.insert(0, look)
        if look.observed.running and not look.dated:
            break
        given_again[strata] |= look.overlap != "add"
    return standing


def _no_strata(state: State) -> Array:
    return np.zeros(len(state.observed.results.strata) if state.observed else 0, bool)


def _users_in_two_files(looks: list[Look], state: State) -> Iterator[Check]:
    sketched = [
        (x.observed.users, x, {*state.places(x.observed.results)})
        for x in looks
        if x.observed.users
    ]
    sums = [np.array(users.sums, float) for users, *_ in sketched]
    for index, (ours, look, strata) in enumerate(sketched):
        earlier = [
            other
            for (theirs, _, other_strata), other in zip(sketched[:index], sums, strict=False)
            if (theirs.hashing, len(other)) == (ours.hashing, len(ours.sums))
            and strata.isdisjoint(other_strata)
        ]
        if not earlier:
            continue
        new, old = sums[index], sum(earlier[1:], earlier[0])
        shared, error = new @ old, np.sqrt((new @ new) * (old @ old) / len(new))
        if shared > max(_SHARED_Z * error, 5):
            users, batch = float(f"{shared:.2g}"), quoted(look.observed.results.strata[-1])
            who, remedy = "users", f"by the date first seen, or start a log with {opt.cumulative}"
            if look.observed.is_clustered:
                who, remedy = "clusters", "with dates"
            message = (
                f"about {users:,.0f} {who} of {batch} are in earlier files too, and that "
                f"overlap counts twice; export everyone so far each time, {remedy}"
            )
            yield Check(RETURNING_USERS, "failed", message)


def _added_twice(state: State) -> Iterator[Check]:
    """Files that were taken as new, though they may hold the units of an earlier one."""
    remedy = f"if it was a correction, use {opt.undo} and then {opt.replace}"
    given = _no_strata(state)
    doubled: dict[int, str] = {}
    for before, look in zip([None, *state.looks], state.looks, strict=False):
        results, is_added = look.observed.results, look.overlap == "add"
        is_next_batch = not (look.dated or look.observed.running or is_added)
        strata = state.places(results)
        if is_added:
            doubled |= {
                at: label for at, label in zip(strata, results.strata, strict=True) if given[at]
            }
        elif look.overlap == "replace":
            doubled = {at: label for at, label in doubled.items() if at not in strata}
        if is_next_batch and before and same_counts(before.observed, look.observed):
            problem = f"{quoted(results.strata[0])} has the same counts as the batch before it"
            yield Check(READING, "warning", f"{problem}; {remedy}")
        given[strata] = True
    for label in list(doubled.values())[:1]:
        problem = f"{quoted(label)} overlaps earlier results, and {opt.as_is} added them up"
        yield Check(READING, "warning", f"{problem}; {remedy}")


def _late_outcomes(state: State) -> Iterator[Check]:
    """Days that changed between the last two exports, and pending days that the last one left out."""
    if state.observed is None or len(state.looks) < 2:
        return
    before, last = state.looks[-2:]
    compares = (
        before.dated
        and last.dated
        and last.overlap == "grow"
        and not state.settings.get("outcomes")
    )
    if compares and (
        changed := check_finished_days(before.observed, last.observed, state.date_order)
    ):
        yield changed
    pending, first = state.observed.pending, state.places(last.observed.results).min()
    if pending and (units := pending.count[:first].sum()):
        day = pending.strata[int(pending.count.any(1).argmax())]
        message = (
            f"{counted(units, 'pending unit')} from {quoted(day)} on are not in the last export, so their "
            "outcomes cannot come in; export everyone so far each time"
        )
        yield Check(LATE_OUTCOMES, "warning", message)


def _arms_that_swapped_names(state: State) -> Iterator[Check]:
    """One arm vanished just as another appeared, unasked."""
    retired = state.settings.get("retire") or ()
    known = {*state.added, *(state.settings.get("arms") or ()), *retired}
    if state.settings.get("factor"):  # the advice itself starts and rests cells
        known |= {arm for each in state.advised for arm in each.split or ()}
    for before, look in pairwise(state.looks):
        old, new = before.observed.results.arms, look.observed.results.arms
        known |= set(old)
        appeared = [arm for arm in new if arm not in known]
        vanished = [arm for arm in old if arm not in new and arm not in retired]
        if appeared and vanished:
            came, went = (listed([*map(quoted, arms)], 3) for arms in (appeared, vanished))
            remedy = f"if that is one arm, pass {opt.rename({vanished[0]: appeared[0]})}"
            yield Check(READING, "warning", f"{came} appeared as {went} vanished; {remedy}")
