"""The checks that need a log. All are worked out afresh, so each lasts just as long as its cause."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

from distill.abtest.log.looks import Look, among, strata_of
from distill.abtest.log.sample_ratio import sample_ratio_checks
from distill.abtest.log.state import State, same_counts
from distill.base.messages import opt
from distill.base.text import listed, quoted
from distill.stats.checks import READING, RETURNING_USERS, Check

_SHARED_Z = 4.5  # standard errors of the sketches' estimate


def log_checks(state: State) -> list[Check]:
    standing = _not_superseded(state)
    return [
        *sample_ratio_checks(state),
        *(check for look in standing for check in look.observed.checks),
        *_users_in_two_files(standing, state),
        *_added_twice(state),
        *_arms_that_swapped_names(state),
    ]


def _not_superseded(state: State) -> list[Look]:
    """The looks that still have a stratum which no later one gave again."""
    standing: list[Look] = []
    later: list[str] = []
    for look in reversed(state.looks):
        strata = look.observed.results.strata
        if not among(strata, later, state.date_order).all():
            standing.insert(0, look)
        if look.observed.running and not look.dated:
            break
        later += strata if look.overlap != "add" else ()
    return standing


def _users_in_two_files(looks: list[Look], state: State) -> Iterator[Check]:
    for index, look in enumerate(looks):
        ours, strata = look.observed.users, look.observed.results.strata
        earlier = [
            theirs.sums
            for each in looks[:index]
            if ours
            and (theirs := each.observed.users)
            and (theirs.hashing, len(theirs.sums)) == (ours.hashing, len(ours.sums))
            and not among(each.observed.results.strata, strata, state.date_order).any()
        ]
        if not (ours and earlier):
            continue
        new, old = np.array(ours.sums, float), np.sum(earlier, axis=0, dtype=float)
        shared, error = new @ old, np.sqrt((new @ new) * (old @ old) / len(new))
        if shared > max(_SHARED_Z * error, 5):
            users = float(f"{shared:.2g}")
            message = (
                f"about {users:,.0f} users of {quoted(strata[-1])} are in earlier files too, and that "
                "overlap counts twice; export everyone so far each time, by the date first seen, or "
                f"start a log with {opt.cumulative}"
            )
            yield Check(RETURNING_USERS, "failed", message)


def _added_twice(state: State) -> Iterator[Check]:
    """Files that were taken as new, though they may hold the units of an earlier one."""
    for index, look in enumerate(state.looks[1:], 1):
        strata, earlier = look.observed.results.strata, state.looks[:index]
        replacing = [each for each in state.looks[index + 1 :] if each.overlap == "replace"]
        overlap = among(strata, strata_of(earlier), state.date_order)
        overlap &= ~among(strata, strata_of(replacing), state.date_order)
        is_next_batch = not (look.dated or look.observed.running or look.overlap == "add")
        if look.overlap == "add" and overlap.any():
            first = quoted(strata[overlap.argmax()])
            problem = f"{first} overlaps earlier results, and {opt.as_is} added them up"
        elif is_next_batch and same_counts(earlier[-1].observed, look.observed):
            problem = f"{quoted(strata[0])} has the same counts as the batch before it"
        else:
            continue
        remedy = f"if it was a correction, use {opt.undo} and then {opt.replace}"
        yield Check(READING, "warning", f"{problem}; {remedy}")


def _arms_that_swapped_names(state: State) -> Iterator[Check]:
    """One arm vanished just as another appeared, unasked."""
    retired = state.settings.get("retire") or ()
    known = {*state.added, *(state.settings.get("arms") or ()), *retired}
    for before, look in pairwise(state.looks):
        old, new = before.observed.results.arms, look.observed.results.arms
        known |= set(old)
        appeared = [arm for arm in new if arm not in known]
        vanished = [arm for arm in old if arm not in new and arm not in retired]
        if appeared and vanished:
            came, went = (listed([*map(quoted, arms)], 3) for arms in (appeared, vanished))
            remedy = f"if that is one arm, pass {opt.rename({vanished[0]: appeared[0]})}"
            yield Check(READING, "warning", f"{came} appeared as {went} vanished; {remedy}")
