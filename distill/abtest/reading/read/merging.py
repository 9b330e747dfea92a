"""From the metrics' rows to one experiment's sums. Exports that overlap count once."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from distill.abtest.observed import Observed, Segments
from distill.abtest.reading.cells.batches import natural_key
from distill.abtest.reading.exports import merged, overlap_between
from distill.abtest.reading.finished_days import check_finished_days
from distill.abtest.reading.read.ledger import Ledger
from distill.abtest.reading.read.rows import BLANK_SEGMENT
from distill.abtest.reading.read.sources import Metric
from distill.abtest.reading.read.spread import variance_between_rows
from distill.abtest.reading.read.sums import Sums
from distill.abtest.reading.second_copies import chance_of_such_close_counts, other_calendar
from distill.base.messages import opt
from distill.base.text import counted
from distill.errors import DistillError
from distill.stats.checks import READING, ROWS_LEFT_OUT
from distill.stats.experiment import MAX_ARMS
from distill.stats.results import Results

MAX_SEGMENTS, _MOST_SEGMENT_CELLS = 10_000, 5_000_000  # cells are segments x strata x arms
# Chances that different units would agree so well in their counts.
_SUSPECT, _UNLIKELY, _NO_CHANCE = 0.05, 1e-3, 1e-9


def observed_in(outcome: Metric, others: Mapping[str, Metric]) -> Observed:
    """The sums of every metric. Exports of the same segments are merged, and segments add up."""
    arms, ledger, sums = _arms_of(outcome), outcome.ledger, outcome.sums
    order, segments = ledger.options.date_order, _segments_of(outcome, len(arms))
    groups: list[tuple[set[int], Observed]] = []  # each has some segments' keys, and their sums
    for export in sums.rows["export"].unique().sort().to_list() or [0]:
        own = {column: each.sums.of_export(export).results(arms) for column, each in others.items()}
        part = sums.of_export(export)
        new = Observed(part.results(arms), own, running=sums.running, users=ledger.users)
        new = replace(new, pending=part.pending(arms), clock=ledger.clock)
        if segments:
            metrics = {column: each.sums.of_export(export) for column, each in others.items()}
            new = replace(new, segments=_by_segment(part, metrics, segments, arms))
        # Units have no segments. Their files are taken for new units, unless each holds all so far.
        no_segments = {0 if ledger.options.cumulative else export}
        keys = set(part.rows["key"]) if "key" in part.rows.columns else no_segments
        for at, (known, old) in enumerate(groups):
            meet = not set(new.results.strata).isdisjoint(old.results.strata)
            overlap = overlap_between(old.results, new.results, order) if meet else "none"
            if not (known & keys or overlap in ("none", "copy")):
                overlap = _overlap_by_counts(old, new, order, labelled="key" in part.rows.columns)
            if known & keys or overlap != "none":
                groups[at] = known | keys, _with_export(old, new, overlap, ledger, export)
                break
        else:
            groups.append((keys, new))
    observed = groups[0][1]
    for _, segment in groups[1:]:
        observed = _added(observed, segment, ledger)
    if sums.running and "mean" not in ledger.columns:
        observed = _with_spread(observed, ledger)
    return replace(observed, has_clustered_rate=sums.binary and observed.is_clustered)


def _overlap_by_counts(
    old: Observed, new: Observed, date_order: str | None, *, labelled: bool
) -> Literal["none", "export", "unclear"]:
    """Whether tables that would be added up, as segments or as new units, hold the same units.

    Args:
        labelled: whether their rows' other labels say that they do not, so that it takes more proof.
    """
    chance = partial(chance_of_such_close_counts, old.results, new.results, date_order)
    if old.results.strata == new.results.strata:  # as when rows are dealt out to files in turn
        return "unclear" if chance(may_be_planned=True) < _UNLIKELY else "none"
    if chance(may_be_planned=True) < (_NO_CHANCE if labelled else _UNLIKELY):
        return "export"
    return "unclear" if chance(may_be_planned=False) < _SUSPECT else "none"


def _segments_of(metric: Metric, arms: int) -> list[str]:
    """In order of their names, with the blank one last. There are none unless they were asked for."""
    rows, ledger = metric.sums.rows, metric.ledger
    if "segment" not in rows.columns:
        return []
    names = rows["segment"].unique().to_list()
    cells = len(names) * arms * (rows["batch"].n_unique() or 1)
    if len(names) > MAX_SEGMENTS or cells > _MOST_SEGMENT_CELLS:
        raise DistillError(
            f"{ledger.tables[0].name} has {len(names):,} values of {ledger.title('segment')}; the limit for "
            f"{opt.segment} is {MAX_SEGMENTS:,}, and {_MOST_SEGMENT_CELLS:,} for segments times batches "
            "times arms"
        )
    ledger.remarks.append(f"{counted(len(names), 'segment')} by {ledger.columns['segment']}")
    return sorted(names, key=lambda name: (name == BLANK_SEGMENT, natural_key(name), name))


def _by_segment(
    outcome: Sums, others: Mapping[str, Sums], names: list[str], arms: list[str]
) -> Segments:
    own = outcome.by(outcome.rows["segment"], names)
    metrics = {x: sums.by(sums.rows["segment"], names).results(arms) for x, sums in others.items()}
    return Segments(tuple(names), Observed(own.results(arms), metrics, pending=own.pending(arms)))


def _with_export(old: Observed, new: Observed, overlap: str, ledger: Ledger, at: int) -> Observed:
    options, name = ledger.options, ledger.tables[at].name
    if options.as_is or options.copies == "keep" or not new.results.strata:
        return _added(old, new, ledger)
    if clash := other_calendar(old, new, options.date_order):
        raise DistillError(
            f"{name} has {clash[1]}, and an earlier file has {clash[0]}, so they may hold the same units; "
            f"export both in the same way, or pass {opt.as_is} if all are different units"
        )
    if overlap == "export" and (grown := check_finished_days(old, new, options.date_order)):
        ledger.checks += [] if options.window else [grown]
    if new.running or (overlap != "none" and (options.cumulative or options.copies)):
        return merged(old, new, "fuller", options.date_order)
    if overlap in ("copy", "export"):
        done = "repeats batches of an earlier file, and such copies count once"
        remedy = f"if they are new units, pass {opt.copies('keep')}"
        ledger.warn(ROWS_LEFT_OUT, f"{name} {done}, by the fuller export; {remedy}")
        return merged(old, new, "fuller", options.date_order)
    if overlap == "unclear":
        done = "has the batches of an earlier file, and was added to it"
        remedy = f"if it is a later export of them, pass {opt.copies('drop')}"
        ledger.warn(READING, f"{name} {done}, which {opt.copies('keep')} confirms; {remedy}")
    return _added(old, new, ledger)


def _added(old: Observed, new: Observed, ledger: Ledger) -> Observed:
    if new.results.strata:
        return merged(old, new, "add", ledger.options.date_order)

    def numbered(results: Results) -> Results:
        return replace(results, strata=tuple(map(str, range(results.count.shape[-2]))))

    both = merged(old.mapped(numbered), new.mapped(numbered), "add", None)
    return both.mapped(lambda results: replace(results, strata=()))


def _with_spread(observed: Observed, ledger: Ledger) -> Observed:
    """Running totals show their spread only once they are increments."""

    def spread(results: Results) -> Results:
        if len(results.variables) > 1 or not np.isnan(results.squares).any():
            return results
        cell = np.arange(results.count.size).reshape(results.count.shape)
        stratum, arm = np.divmod(cell, len(results.arms))  # each segment has strata of its own
        if not (variance := variance_between_rows(results.count, results.total, arm, stratum)):
            return results
        ledger.remarks.append("spread from the rows")
        return replace(results, products=variance * (results.count - 1).clip(0)[None, None])

    return observed.mapped(spread)


def _arms_of(metric: Metric) -> list[str]:
    """An arm keeps the place of its first row, however that row spelt it."""
    parts, sums = metric.parts, metric.sums
    own_arms = [part.layout.own_arm for part in parts if "arm" not in part.layout.columns]
    if len(set(own_arms)) < len(own_arms):
        problem = "with no arm column each file's name is its arm, so the names must differ"
        raise DistillError(problem)
    kept = {*sums.rows["arm"].unique(), *own_arms}
    seen = (sums.spellings.get(name, name) for part in parts for name in part.order)
    arms = [name for name in dict.fromkeys(seen) if name in kept]
    if parts[0].layout.row_is == "unit" and not own_arms:
        arms.sort(key=natural_key)  # the order of units is arbitrary
    if len(arms) > MAX_ARMS:
        name = metric.ledger.tables[0].name
        raise DistillError(f"{name} has {len(arms):,} arms; the limit is {MAX_ARMS:,}")
    return arms
