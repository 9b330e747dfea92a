"""Bring a new file's sums into an experiment's."""

from dataclasses import replace

import numpy as np

from distill.errors import DistillError
from distill.experiment.belief import Array, Floats
from distill.experiment.results import Results
from distill.tables.cells.batches import batch_numbers
from distill.tables.options import ReadOptions
from distill.text import quoted


def merged(
    old: Results | None, new: Results, options: ReadOptions, *, add: bool = False
) -> Results:
    """A file with no dates is the next batch. One with dates has the last word on each of its own.

    With `add`, its figures add to those of a date that is there already.
    """
    if not new.batches:
        number = len(old.batches) + 1 if old else 1
        new = replace(new.pooled(), batches=(f"batch {number}",))
    if old is None:
        return new
    if old.binary != new.binary:  # amounts that happened to be all 0 or 1
        old, new = _as_amounts(old), _as_amounts(new)
    arms = list(dict.fromkeys([*old.arms, *new.arms]))
    old, new = old.over(arms), new.over(arms)
    if options.cumulative:
        old, new = old.running(), new.running()

    labels = [*old.batches, *new.batches]
    numbers = batch_numbers(labels, options.date_order, ordered=False)
    names = dict(zip(numbers[::-1], labels[::-1], strict=True))
    before, after = np.zeros((2, 3, len(names), len(arms)))
    before[:, numbers[: len(old.batches)]] = old.count, old.total, old.squares
    after[:, numbers[len(old.batches) :]] = new.count, new.total, new.squares
    batches = tuple(names[number] for number in range(len(names)))

    given = after[0] > 0
    if add and not options.cumulative:
        return _added(
            Results(tuple(arms), before[0], before[1], before[2], old.binary, batches), after
        )
    sums = np.where(given, after, before)
    results = Results(tuple(arms), sums[0], sums[1], sums[2], old.binary, batches)
    _refuse_shrinking(results, before, given)
    if not options.cumulative:
        return results
    results = _carried_forward(results)
    earlier = np.concatenate(
        [np.zeros_like(sums[:2, :1]), np.stack([results.count, results.total])[:, :-1]], 1
    )
    _refuse_shrinking(results, earlier, results.count > 0)
    return _without_empty_batches(results.increments().with_late_outcomes_moved())


def _as_amounts(results: Results) -> Results:
    if not results.binary:
        return results
    squares = results.total * (1 - results.total / np.maximum(results.count, 1))
    return replace(results, squares=squares, binary=False)


def _added(results: Results, more: Floats) -> Results:
    cells = tuple(np.tile(axis.ravel(), 2) for axis in np.indices(results.count.shape))
    sums = (
        np.append(a, b)
        for a, b in zip((results.count, results.total, results.squares), more, strict=True)
    )
    return Results.from_rows(
        results.arms, (cells[0], cells[1]), *sums, binary=results.binary, batches=results.batches
    )


def _refuse_shrinking(results: Results, earlier: Floats, given: Array) -> None:
    """Counts and successes only grow. A sum of amounts may fall, as by a refund."""
    for what, now, then in (
        ("count", results.count, earlier[0]),
        ("successes", results.total, earlier[1]),
    ):
        shrunk = given & (now < then * (1 - 1e-9)) & (what == "count" or results.binary)
        # Successes that come from a rounded rate may seem to fall by the rounding.
        if what == "successes" and not (np.stack([now, then]) % 1 == 0).all():
            shrunk &= now < 0.99 * then
        if shrunk.any():
            batch, arm = np.argwhere(shrunk)[0]
            raise DistillError(
                f"the {what} of arm {quoted(results.arms[arm])} would shrink from {then[batch, arm]:,.15g} "
                f"to {now[batch, arm]:,.15g} at {quoted(results.batches[batch])}. If this is an older "
                "export, leave it out; if the earlier figures were wrong, take them back with --undo"
            )


def _carried_forward(running: Results) -> Results:
    """An arm that an export leaves out keeps its totals."""
    batch = np.arange(len(running.count))[:, None]
    latest = np.maximum.accumulate(np.where(running.count > 0, batch, 0))
    count, total, squares = (
        np.take_along_axis(x, latest, 0) for x in (running.count, running.total, running.squares)
    )
    return replace(running, count=count, total=total, squares=squares)


def _without_empty_batches(results: Results) -> Results:
    ran = results.count.sum(1) > 0
    batches = tuple(label for label, kept in zip(results.batches, ran, strict=True) if kept)
    return replace(
        results,
        count=results.count[ran],
        total=results.total[ran],
        squares=results.squares[ran],
        batches=batches,
    )
