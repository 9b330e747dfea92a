"""Read all of one experiment's tables, by their layouts, into its results."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from distill.errors import DistillError
from distill.experiment.checks import READING, ROWS_LEFT_OUT
from distill.experiment.description import MAX_ARMS
from distill.experiment.observed import Observed
from distill.experiment.results import Results
from distill.tables import exports
from distill.tables.cells.batches import natural_key
from distill.tables.guess.layout import Layout, as_options
from distill.tables.options import ReadOptions
from distill.tables.read.ledger import Ledger
from distill.tables.read.rows import Rows, read_rows
from distill.tables.read.spread import variance_between_rows
from distill.tables.read.summing import Sums, summed
from distill.tables.table import Table

Laid = Sequence[tuple[Table, Sequence[Layout]]]  # each table, with its layouts


@dataclass(frozen=True)
class Metric:
    """One metric as it was read, with all that the checks look at."""

    parts: list[Rows]
    sums: Sums
    ledger: Ledger


def read_metric(
    laid: Laid,
    options: ReadOptions,
    arms: Sequence[str],
    *,
    sketch: bool = False,
    each: Callable[[Rows], Rows] = lambda rows: rows,
) -> Metric:
    """`each` may change each table's rows before they are summed."""
    tables = [table for table, layouts in laid for _ in layouts]
    ledger = Ledger(options, arms, tables, {}, keeps_ids=sketch)
    parts: list[Rows] = []
    for table, layouts in laid:
        ledger.columns |= as_options(table, layouts)
        before = ledger.rows, ledger.left_out
        for layout in layouts:
            ledger.rows, ledger.left_out = before[0], before[1].copy()  # a row counts once
            parts.append(each(read_rows(layout, ledger, len(parts))))
    _require_alike(parts)
    return Metric(parts, summed(parts, ledger), ledger)


def observed_in(outcome: Metric, others: Mapping[str, Metric]) -> Observed:
    """The sums of every metric, with the exports among the tables brought together."""
    arms, ledger, sums = _arms_of(outcome), outcome.ledger, outcome.sums
    groups: list[tuple[set[int], Observed]] = []  # exports of the same segments
    for export in sums.rows["export"].unique().sort().to_list() or [0]:
        own = {column: _of_export(each.sums, export, arms) for column, each in others.items()}
        new = Observed(
            _of_export(sums, export, arms), own, running=sums.running, users=ledger.users
        )
        keys = set(sums.rows.filter(export=export)["key"]) if "key" in sums.rows.columns else {0}
        at = next((i for i, (known, _) in enumerate(groups) if known & keys), None)
        if at is None:
            groups.append((keys, new))
        else:
            groups[at] = groups[at][0] | keys, _with_export(groups[at][1], new, ledger, export)
    observed, *segments = (each for _, each in groups)
    for segment in segments:
        observed = _added(observed, segment, ledger)
    if sums.running and "mean" not in ledger.columns:
        observed = observed.mapped(lambda results: _with_spread(results, ledger))
    return observed


def _of_export(sums: Sums, export: int, arms: Sequence[str]) -> Results:
    if sums.rows["export"].n_unique() < 2 and export == (sums.rows["export"].first() or 0):
        return sums.results(list(dict.fromkeys([*arms, *sums.rows["arm"].unique()]))).over(arms)
    rows = sums.rows.filter(export=export)
    batches = rows["batch"].unique().sort()
    strata = [sums.strata[batch] for batch in batches] if sums.strata else []
    own = replace(sums, rows=rows.with_columns(pl.col("batch").rank("dense") - 1), strata=strata)
    return own.results(list(dict.fromkeys([*arms, *rows["arm"].unique()]))).over(arms)


def _with_export(old: Observed, new: Observed, ledger: Ledger, export: int) -> Observed:
    options, name = ledger.options, ledger.tables[export].name
    overlap = exports.overlap_between(old.results, new.results, options.date_order)
    if options.as_is or options.copies == "keep" or not new.results.strata:
        return _added(old, new, ledger)
    if new.running or (overlap != "none" and (options.cumulative or options.copies)):
        return exports.merged(old, new, "fuller", options.date_order)
    if overlap == "export":
        message = (
            "repeats batches of an earlier file, and such copies count once, by the fuller export"
        )
        ledger.warn(ROWS_LEFT_OUT, f"{name} {message}; if they are new units, pass --copies keep")
        return exports.merged(old, new, "fuller", options.date_order)
    if overlap == "unclear":
        message = (
            "has the batches of an earlier file, and was added to it, which --copies keep confirms"
        )
        ledger.warn(
            READING, f"{name} {message}; if it is a later export of them, pass --copies drop"
        )
    return _added(old, new, ledger)


def _added(old: Observed, new: Observed, ledger: Ledger) -> Observed:
    if new.results.strata:
        return exports.merged(old, new, "add", ledger.options.date_order)

    def guessed(results: Results) -> Results:
        return replace(results, strata=tuple(map(str, range(len(results.count)))))

    both = exports.merged(old.mapped(guessed), new.mapped(guessed), "add", None)
    return both.mapped(lambda results: replace(results, strata=()))


def _with_spread(results: Results, ledger: Ledger) -> Results:
    """Running totals show their spread only once they are increments."""
    if len(results.variables) > 1 or not np.isnan(results.squares).any():
        return results
    stratum, arm = np.meshgrid(*map(np.arange, results.count.shape), indexing="ij")
    if not (variance := variance_between_rows(results.count, results.total, arm, stratum)):
        return results
    ledger.remark("spread from the rows")
    return replace(results, products=variance * (results.count - 1).clip(0)[None, None])


def _arms_of(metric: Metric) -> list[str]:
    """An arm keeps the place of its first row, however that row spelt it."""
    parts, sums = metric.parts, metric.sums
    own_arms = [part.layout.own_arm for part in parts if "arm" not in part.layout.columns]
    if len(set(own_arms)) < len(own_arms):
        raise DistillError(
            "with no arm column each file's name is its arm, so the names must differ"
        )
    present = {*sums.rows["arm"].unique(), *own_arms}
    seen = (sums.spellings.get(name, name) for part in parts for name in part.order)
    arms = [name for name in dict.fromkeys(seen) if name in present]
    if parts[0].layout.row_is == "unit" and not own_arms:
        arms.sort(key=natural_key)  # the order of units is arbitrary
    if len(arms) > MAX_ARMS:
        raise DistillError(
            f"{parts[0].profile.table.name} has {len(arms):,} arms; the limit is {MAX_ARMS:,}"
        )
    return arms


def _require_alike(parts: list[Rows]) -> None:
    first = parts[0]
    for part in parts[1:]:
        # Amounts that happen to be all 0 or 1 in one file are still amounts.
        same_outcome = (
            part.binary == first.binary or part.layout.row_is == first.layout.row_is != "sum"
        )
        same = [
            (role in part.frame.columns) == (role in first.frame.columns)
            for role in ("denominator", "covariate_product")
        ]
        if ("arm" in part.layout.columns) != ("arm" in first.layout.columns) or not (
            same_outcome and all(same)
        ):
            raise DistillError(
                f"{part.profile.table.name} and {first.profile.table.name} do not hold the same "
                "kind of columns"
            )
