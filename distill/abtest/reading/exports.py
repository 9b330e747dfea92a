"""Bring one experiment's exports together: running totals, and strata that several of them hold.

A list of files and a log both go through `merged`, so they agree.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import Literal

import numpy as np

from distill.abtest.observed import Observed, Segments
from distill.abtest.reading.cells.batches import batch_numbers
from distill.base.arrays import Array, Floats
from distill.base.text import quoted
from distill.errors import DistillError
from distill.stats.results import Results

# What becomes of a cell that both exports hold: their figures add up, the later one replaces the
# earlier, the same but only if it has grown, or the fuller one stands.
Overlap = Literal["add", "replace", "grow", "fuller"]
_PROOF = 100  # units. Fewer may agree in every figure by chance.


class ShrinkingError(DistillError):
    """A later export has fewer units or successes than an earlier one."""

    def __init__(self, message: str, strata: Sequence[str] = ()) -> None:
        super().__init__(message)
        self.strata = strata  # all in which that figure falls


def merged(old: Observed, new: Observed, overlap: Overlap, date_order: str | None) -> Observed:
    """Both exports as one. Their strata must have labels."""
    if overlap == "grow" and _holds_all_of(old, new):
        return new
    arms = list(dict.fromkeys([*old.results.arms, *new.results.arms]))
    every = [*_metrics(old).values(), *_metrics(new).values()]
    labels = list(dict.fromkeys(label for results in every for label in results.strata))
    numbers = dict(zip(labels, batch_numbers(labels, date_order, ordered=False), strict=True))
    strata = [labels[first] for first in np.unique([*numbers.values()], return_index=True)[1]]
    running = (old.running or new.running) and overlap != "add"

    def aligned(results: Results) -> Results:
        results = results.over(arms).running() if running else results.over(arms)
        stratum = np.array([numbers[label] for label in results.strata] or [0])
        return results.regrouped(stratum[:, None], np.arange(len(arms)), strata, arms)

    earlier, later = aligned(old.results), aligned(new.results)
    waited, waiting = (aligned(each.pending or Results.empty()) for each in (old, new))
    given = _is_given(later) | _is_given(waiting)
    if overlap == "fuller":
        same_count = later.count == earlier.count
        given &= np.where(same_count, later.total >= earlier.total, later.count > earlier.count)
    elif overlap == "replace" and not running:
        given = np.isin(range(len(strata)), [numbers[s] for s in new.results.strata])[:, None]
        given = given & np.isin(arms, new.results.arms)

    def joined(
        first: Observed, second: Observed, column: str | None, names: Sequence[str]
    ) -> Results:
        """Which export has the last word on a cell is settled for all its segments together."""
        before, after = (aligned(_metric(each, column)) for each in (first, second))
        if before.variables != after.variables:
            raise DistillError("the files do not all hold the same ratio, covariate or clusters")
        if overlap != "add":
            is_there = _is_given(after).any(0) if names else _is_given(after)
            cells = given & is_there if overlap == "grow" and not new.pending else given
            if overlap == "grow" and not names:
                _refuse_shrinking(after, before, cells, column)
            before, after = before.only(~cells), after.only(cells)
        stratum = np.tile(np.arange(len(strata)), 2)[:, None]
        both = before.followed_by(after).regrouped(stratum, np.arange(len(arms)), strata, arms)
        if not running:
            return both
        totals = carried_forward(both)
        previous = totals.mapped(lambda x: np.concatenate([0 * x[..., :1, :], x[..., :-1, :]], -2))
        _refuse_shrinking(totals, previous, previous.count + totals.count > 0, column, names)
        return totals.increments()

    def together(first: Observed, second: Observed, names: Sequence[str] = ()) -> Observed:
        metrics = {x: joined(first, second, x, names) for x in first.metrics | second.metrics}
        results, pending = joined(first, second, None, names), None
        if first.pending or second.pending:
            then, now = (aligned(x.pending or Results.empty()).count for x in (first, second))
            count = now + then * (overlap == "add" or ~given)
            pending = Results.of(arms, count, 0 * count, strata=strata)
        return replace(second, results=results, metrics=metrics, pending=pending)

    whole = together(old, new)
    if whole.pending and overlap == "grow":
        then, now = (
            replace(whole.pending, count=x) for x in (earlier.rows + waited.count, whole.traffic)
        )
        _refuse_shrinking(now, then, given, None)
    if old.segments and new.segments:
        names = tuple(dict.fromkeys([*old.segments.names, *new.segments.names]))
        parts = old.segments.over(names).sums, new.segments.over(names).sums
        whole = replace(whole, segments=Segments(names, together(*parts, names)))
    return replace(whole, running=old.running or new.running)


def _holds_all_of(old: Observed, new: Observed) -> bool:
    """Whether `new` is everything so far, with no figure lower. There is then nothing to merge."""
    strata, before, after = len(old.results.strata), _metrics(old), _metrics(new)
    if (
        old.running != new.running
        or before.keys() != after.keys()
        or bool(old.pending) != bool(new.pending)
    ):
        return False
    for column, then in before.items():
        now = after[column]
        shape = then.arms, then.variables, then.strata, then.binary
        if (
            shape != (now.arms, now.variables, now.strata[:strata], now.binary)
            or then.strata != old.results.strata
        ):
            return False
        count, total = now.count[:strata], now.total[:strata]
        may_fall = not now.binary and not new.running and (count > 0)
        if not ((count >= then.count) & ((total >= then.total) | may_fall)).all():
            return False
        if new.running and ((now.count < 0).any() or (now.total < 0).any()):
            return False
    return bool((new.traffic[:strata] >= old.traffic).all())


def overlap_between(
    old: Results, new: Results, date_order: str | None
) -> Literal["none", "copy", "export", "unclear"]:
    """How two tables' strata meet.

    Returns:
        "none" if they share no cell. "copy" if most shared strata agree in every figure, as two
        segments' would not. "export" if they agree on one finished stratum's counts, or have strata of
        their own and meet in just one. Else "unclear".
    """
    ours, theirs = shared_strata(old, new, date_order)
    before = old.mapped(lambda values: values[..., ours, :])
    after = new.over(old.arms).mapped(lambda values: values[..., theirs, :])
    shared = (before.count > 0) & (after.count > 0)
    if not shared.any():
        return "none"
    units, strata = before.count * shared, shared.any(1).sum()
    same_counts = shared.any(1) & ((before.count == after.count) | ~shared).all(1)
    same_totals = (np.isclose(before.total, after.total, 1e-12, 0) | ~shared).all(1)
    copied = same_counts & same_totals & ~by_design(units)
    most = copied.sum() >= min(strata / 2, strata - 2)  # the first and the last may be partial
    if most and shared[copied].sum() > 1 and units[copied].sum() >= _PROOF:
        return "copy"
    finished = same_counts & (same_totals | ~by_design(units))
    return (
        "export"
        if finished.any() or strata == 1 < len(old.strata) + len(new.strata) - len(ours)
        else "unclear"
    )


def shared_strata(old: Results, new: Results, date_order: str | None) -> tuple[Array, Array]:
    """The positions, in each, of the strata that both have."""
    numbers = batch_numbers([*old.strata, *new.strata], date_order, ordered=False)
    first, second = numbers[: len(old.strata)], numbers[len(old.strata) :]
    return np.intersect1d(first, second, return_indices=True)[1:]


def by_design(count: Floats) -> Array:
    """Whether counts, [..., arms], are so round or even that two batches could well share them."""
    return (count % 100 == 0).all(-1) | (np.ptp(count, axis=-1) == 0)


def carried_forward(running: Results) -> Results:
    """An arm that an export of running totals leaves out, of all its segments, keeps its totals."""
    stratum = np.arange(running.count.shape[-2])[:, None]
    is_there = (running.count > 0).any(tuple(range(running.count.ndim - 2)))
    latest = np.maximum.accumulate(np.where(is_there, stratum, 0), -2)
    return running.mapped(lambda x: np.take_along_axis(x, np.broadcast_to(latest, x.shape), -2))


def _metrics(observed: Observed) -> dict[str | None, Results]:
    return dict([(None, observed.results), *observed.metrics.items()])


def _metric(observed: Observed, column: str | None) -> Results:
    """One that was not read has no units, in as many segments as the outcome has."""
    nothing = np.zeros((*observed.results.count.shape[:-2], 1, 0))
    return _metrics(observed).get(column) or Results.of((), nothing, nothing)


def _is_given(results: Results) -> Array:
    return (results.count > 0) | (results.total != 0)


def _refuse_shrinking(
    now: Results, then: Results, cells: Array, column: str | None, segments: Sequence[str] = ()
) -> None:
    """Counts and successes only grow. A sum of amounts may fall, as by a refund."""
    figures = [("count", now.count, then.count)]
    if now.binary and then.binary:
        figures.append((column or "successes", now.total, then.total))
    for what, after, before in figures:
        # Successes that come from a rounded rate may seem to fall by the rounding.
        exact = (np.stack([after, before]) % 1 == 0).all()
        shrunk = cells & (after < before * (1 if exact else 0.99))
        if shrunk.any():
            at = tuple(np.argwhere(shrunk)[0])
            segment = f" in the segment {quoted(segments[at[0]])}" if segments else ""
            raise ShrinkingError(
                f"the {what} of arm {quoted(now.arms[at[-1]])}{segment} would shrink from "
                f"{before[at]:,.15g} to {after[at]:,.15g} at {quoted(now.strata[at[-2]])}",
                [now.strata[each] for each in np.unique(shrunk.nonzero()[-2])],
            )
