"""Exposures and outcomes in one table. An outcome counts from its unit's first exposure.

A row is an exposure if it names an arm. Where a column marks some of a unit's rows as exposures, only
those are.
"""

import polars as pl

from distill.abtest.reading.cells.times import Times, parsed_times, settled_times
from distill.abtest.reading.clock.windows import Windows
from distill.abtest.reading.read.ledger import Ledger, mask_of, present
from distill.abtest.reading.read.rows import Rows
from distill.base.messages import opt
from distill.errors import DistillError
from distill.stats.checks import READING


def within_windows(rows: pl.DataFrame, parts: list[Rows], ledger: Ledger) -> pl.DataFrame:
    """The rows of units with ids, less what came too early or too late.

    With a window, `pending` is 1 in the rows of units whose window is open.
    """
    options, has_arm = ledger.options, pl.col("arm").is_not_null()
    exposes = has_arm
    if "marked" in rows.columns:
        marked = pl.col("marked").fill_null(False) & has_arm
        exposes = marked | (has_arm & ~marked.any().over("unit"))
    rows = rows.with_columns(exposes=exposes | pl.col("unit").is_null())
    is_asked = bool(options.window or options.as_of)
    if rows["exposes"].all() and not is_asked:
        return rows
    rows = rows.with_columns(arm=pl.when("exposes").then("arm"))
    if not rows.filter("exposes")["total"].count() and options.blank is None:
        rows = rows.with_columns(pl.col("total").fill_null(0))  # a unit with no event has 0
    if "time" not in rows.columns or "batch" not in ledger.columns:
        for column in parts[0].layout.profile.dates[:1] if not rows["exposes"].all() else ():
            doubt = "outcomes that came before the exposure count too, since no column was read as a time"
            ledger.warn(READING, f"{ledger.tables[0].name}: {doubt}; pass {opt.batch(column.name)}")
        return rows
    try:
        columns = [_times(rows, number, part, ledger) for number, part in enumerate(parts)]
        windows = Windows.over(columns, (), options)
    except DistillError:
        if options.window:
            raise
        # The batches still have an order.
        first = pl.col("batch").filter("exposes").min().over("unit")
        return ledger.without(rows, mask_of(rows, pl.col("batch") < first), "before the exposure")

    time, opens = pl.col("at"), pl.col("opens")
    rows = rows.with_columns(at=pl.concat([windows.axis(each) for each in columns]))
    first = time.filter("exposes").min().over("unit")
    rows = rows.with_columns(
        opens=windows.opens(pl.when(pl.col("unit").is_null()).then(time).otherwise(first))
    )
    rows = ledger.without(rows, mask_of(rows, time < opens), "before the exposure")
    unseen = ~windows.was_seen(opens) | (time > windows.as_of)
    rows = ledger.without(rows, mask_of(rows, unseen), "after the export")
    if options.window:
        rows = ledger.without(rows, rows["opens"].is_null(), "blank time", "with a blank time")
        rows = ledger.without(rows, mask_of(rows, ~windows.counts(time, opens)), "after the window")
        rows = rows.with_columns(pending=windows.is_open(opens).cast(pl.Int64))
    if rows.is_empty():
        raise DistillError(f"{ledger.tables[0].name} has no exposure up to the time of the export")
    delays = rows.filter(pl.col("total") != 0).select((time - opens).drop_nulls()).to_series()
    if options.window or (delays > 0).any():
        ledger.checks.append(windows.check(delays.to_numpy()))
    ledger.clock = windows.clock(rows.select(opens.filter(windows.is_open(opens)).max()).item())
    return rows.drop("at", "opens")


def with_pending_apart(users: pl.DataFrame) -> pl.DataFrame:
    """A pending unit keeps its row, so that its arm and day are known, but it counts for nothing."""
    if "pending" not in users.columns or "times" in users.columns:
        return users
    counts = pl.col("pending") == 0
    figures = pl.col(present(users, "total", "denominator"))
    return users.with_columns(
        pl.when(counts).then(figures).otherwise(0.0), times=counts.cast(pl.Int64)
    )


def _times(rows: pl.DataFrame, number: int, part: Rows, ledger: Ledger) -> Times:
    own, column = rows.filter(part=number), part.layout.time
    assert column is not None
    blocks = [parsed_times(own["time"])]
    return settled_times(
        blocks, column.profile.table, column.position, own["row"], ledger.options.date_order
    )
