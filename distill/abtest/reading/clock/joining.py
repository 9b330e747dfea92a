"""Give each unit the events of its window, and hand the units on as a plain table."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from distill.abtest.reading.cells.labels import Hashing, some_of
from distill.abtest.reading.cells.numbers import is_yes_or_no
from distill.abtest.reading.cells.times import DAY, MINUTE
from distill.abtest.reading.checks.clusters import hints_at_clusters
from distill.abtest.reading.clock.amounts import ANY_EVENT, amounts_of
from distill.abtest.reading.clock.columns import Fetched, without_traits
from distill.abtest.reading.clock.exposures import Exposed, first_exposures
from distill.abtest.reading.clock.prepared import Prepared, distinct, ledger_of, scope_of
from distill.abtest.reading.clock.windows import Windows
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.read.ledger import Ledger, present
from distill.abtest.reading.read.stand_ins import check_for_stand_ins
from distill.abtest.reading.read.units import sketch_of
from distill.abtest.reading.table import Table, in_memory
from distill.base.messages import opt
from distill.base.text import counted
from distill.errors import DistillError
from distill.stats.checks import LATE_OUTCOMES

_QUIET = 20  # usual gaps between events. After so many, their export has ended.


def joined_by_id(
    exposures: Sequence[Fetched],
    events: Sequence[Fetched],
    is_counted: Sequence[bool],
    options: ReadOptions,
    metrics: Sequence[str],
    *,
    hashed: Hashing,
    sketch: bool,
) -> Prepared:
    """A table with a row for each unit that had an event. The others have one for each arm and day."""
    ledger = ledger_of([*exposures, *events], options)
    windows = Windows.over([x.times for x in exposures], [x.times for x in events], options)
    exposed = first_exposures(exposures, windows, ledger, hashed)
    amounts = amounts_of(events, is_counted, [windows.axis(x.times) for x in events], ledger)
    amounts = amounts.rename({"successes": "value"}, strict=False)
    if options.covariate and "covariate" not in (*exposed.rows.columns, *amounts.columns):
        amounts = amounts.with_columns(covariate=1.0)
    _check_that_events_reach_the_end(amounts, exposed, ledger)
    outcomes = _by_unit(amounts, exposed, windows, ledger, exposures, events)

    first = exposures[0].columns
    named = (x.columns[k].title for x in events for k in ("value", "successes") if k in x.columns)
    outcome = next(named, ANY_EVENT)
    outcome = outcome if options.success is None else f"({outcome} = {options.success})"
    titles = {"value": outcome} | {f"metric {name}": name for name in metrics}
    titles |= {
        "arm": distinct(first["arm"].title, titles.values()),
        "day": distinct("day", titles.values()),
    }
    roles = {"arm": titles["arm"], "batch": titles["day"], "value": outcome}
    if options.covariate:
        earlier = "covariate" in amounts.columns
        roles["covariate"] = titles["covariate"] = (
            options.covariate + " before the exposure" * earlier
        )
    if options.cluster:
        roles["cluster"] = titles["cluster"] = distinct(first["cluster"].title, titles.values())
    elif not options.as_is:
        ledger.checks += hints_at_clusters(exposures[0].profile, without_traits(first))
    for role in sorted(
        exposed.names.keys() - {"arm"}
    ):  # the reader looks at traits as unused columns
        titles[role] = distinct(first[role].title, titles.values())
    roles |= {"segment": titles["segment"]} if options.segment else {}
    rows = _condensed(exposed, outcomes, windows)
    last_pending = rows.select(pl.col("opens").filter(pl.col("pending") > 0).max()).item()
    known = {
        "clock": windows.clock(last_pending),
        "checks": ledger.checks,
        "scope": scope_of(exposures, options),
    }
    if sketch and not options.cluster:  # the reader sketches the clusters
        known["users"] = sketch_of(exposed.ids, hashed)
    remark = f"{counted(len(exposed.ids), 'unit')} by {first['unit'].title}"
    return Prepared(
        _as_table(rows, titles, ledger), roles, known, ledger.rows, dict(ledger.left_out), (remark,)
    )


def _by_unit(
    events: pl.DataFrame,
    exposed: Exposed,
    windows: Windows,
    ledger: Ledger,
    exposures: Sequence[Fetched],
    tables: Sequence[Fetched],
) -> pl.DataFrame:
    """For the units that had events, by their `first` row: a sum, or for yes or no, any success."""
    figures = [name for name in events.columns if name == "value" or name.startswith("metric ")]
    first_rows = exposed.firsts_of(events["unit"])
    rows = events.with_columns(first=first_rows, opens=exposed.rows["opens"].gather(first_rows))
    if len(rows) and not (first_rows.count() or ledger.left_out["after the export"]):
        first, seen = tables[0], exposures[0]
        theirs, ours = (some_of(each.columns["unit"].text, 3) for each in (first, seen))
        raise DistillError(
            f"no event in {first.times.name} belongs to a unit of {seen.times.name}: its ids are like "
            f"{theirs}, and the exposures' are like {ours}; check {opt.unit} and {opt.event_unit}"
        )
    rows = ledger.without(rows, rows["opens"].is_null(), "of other units")
    users = rows.group_by("first").agg(pl.first("part", "row"), rows=pl.len())
    ids = {part: each.columns["unit"] for part, each in enumerate(tables, len(exposures))}
    binary = is_yes_or_no(events["value"])
    check_for_stand_ins(users.with_columns(moved=False), ledger, ids, binary=binary)
    time, opens = pl.col("time"), pl.col("opens")
    rows = rows.with_columns(before=time < opens, counts=windows.counts(time, opens))
    late = "after the window" if windows.length else "after the export"
    ledger.without(rows, rows["before"], "before the exposure")
    ledger.without(rows, ~rows["before"] & ~rows["counts"], late)
    delays = rows.filter("counts", pl.col("value") != 0).select(time - opens).to_series()
    ledger.checks.append(windows.check(delays.to_numpy()))

    rows = rows.filter(pl.col("counts") | (pl.col("before") & ("covariate" in rows.columns)))

    def combined(name: str) -> pl.Expr:
        return pl.col(name).max() if is_yes_or_no(events[name]) else pl.col(name).sum()

    inside = [pl.when("counts").then(name).alias(name) for name in figures]
    inside += [pl.when("before").then(name).alias(name) for name in present(rows, "covariate")]
    sums = [*map(combined, figures), pl.col(present(rows, "covariate")).sum()]
    return rows.with_columns(inside).group_by("first").agg(each.fill_null(0) for each in sums)


def _check_that_events_reach_the_end(
    events: pl.DataFrame, exposed: Exposed, ledger: Ledger
) -> None:
    """Events that were exported before the exposures leave the last units with none."""
    if len(events) < _QUIET:
        return
    first, last = events.select(first=pl.col("time").min(), last=pl.col("time").max()).row(0)
    quiet = max(DAY, _QUIET * (last - first) // len(events))
    opens = exposed.rows["opens"]
    if (opens > last + quiet).sum() > _QUIET * len(opens) / len(events):
        message = (
            f"the events in {ledger.tables[-1].name} end over a day before the exposures do, so later units "
            f"seem to have none; export both afresh, or pass {opt.as_of} with the time of the events' export"
        )
        ledger.warn(LATE_OUTCOMES, message)


def _condensed(exposed: Exposed, outcomes: pl.DataFrame, windows: Windows) -> pl.DataFrame:
    """Rows of `times` units that count, and `pending` ones that do not yet."""
    rows, figures = exposed.rows, [name for name in outcomes.columns if name != "first"]
    is_first, alone = np.zeros((2, len(rows)), bool)
    is_first[exposed.firsts] = True
    apart = exposed.firsts if "covariate" in rows.columns else outcomes["first"].to_numpy()
    alone[apart] = ~windows.is_open(rows["opens"].to_numpy()[apart])

    opens, is_open, units = pl.col("opens"), pl.col("is_open"), pl.col("units")
    shown = opens + pl.col("ahead").cast(pl.Int64) * MINUTE if "ahead" in rows.columns else opens
    day = shown // DAY
    own = rows.filter(alone).with_columns(day=day, first=np.flatnonzero(alone), times=1, pending=0)
    own = own.join(outcomes, "first", "left", maintain_order="left")
    others = rows.with_columns(kept=is_first & ~alone).lazy().filter("kept")
    cells = others.group_by(
        present(rows, *exposed.names, "cluster"), day=day, is_open=windows.is_open(opens)
    )
    together = cells.agg(pl.first("part", "row"), opens.max(), units=pl.len()).collect(
        engine="streaming"
    )
    together = together.with_columns(times=units * ~is_open, pending=units * is_open)
    rows = pl.concat([together.sort("day", "arm", "is_open"), own], how="diagonal_relaxed")
    return rows.with_columns(
        pl.col(figures).fill_null(0.0),
        pl.col("day").cast(pl.Int32).cast(pl.Date),
        *(pl.Series(k, x, dtype=pl.String).gather(rows[k]) for k, x in exposed.names.items()),
    )


def _as_table(rows: pl.DataFrame, titles: dict[str, str], ledger: Ledger) -> Table:
    def locate(row: int) -> str:
        table, first = ledger.tables[rows["part"][row]], ledger.tables[0]
        return table.locate(rows["row"][row]) + f" of {table.name}" * (table is not first)

    columns = {title: rows[name] for name, title in titles.items()}
    weights = {name: rows[name].cast(pl.Int64) for name in ("times", "pending")}
    return Table(
        ledger.tables[0].name, [*columns], in_memory([*columns.values()]), locate, weights=weights
    )
