"""Visits and orders that share no id, summed by arm and day.

An order then stands on its own day, and may belong to an earlier day's visitor: it is a late outcome.
"""

from collections.abc import Sequence

import polars as pl

from distill.abtest.reading.cells.labels import some_of
from distill.abtest.reading.cells.numbers import is_yes_or_no, parse_numbers
from distill.abtest.reading.cells.times import DAY, MINUTE
from distill.abtest.reading.clock.amounts import amounts_of
from distill.abtest.reading.clock.columns import Fetched
from distill.abtest.reading.clock.prepared import Prepared, distinct, ledger_of, scope_of
from distill.abtest.reading.clock.windows import Windows
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.read.ledger import Ledger, mask_of
from distill.abtest.reading.read.spellings import plain_spelling
from distill.abtest.reading.spans import spans_of
from distill.abtest.reading.table import Table, in_memory
from distill.base.messages import opt
from distill.errors import DistillError


def summed_by_day(
    visits: Sequence[Fetched],
    orders: Sequence[Fetched],
    is_counted: Sequence[bool],
    options: ReadOptions,
    metrics: Sequence[str],
) -> Prepared:
    """A table of sums. Each order is taken for the outcome of a visitor of its own."""
    name = visits[0].times.name
    if options.window:
        raise DistillError(
            f"{opt.window} needs an id that exposures and events share, and {name} has none; name it "
            f"with {opt.unit}, or leave the window out, and the orders count as late outcomes"
        )
    ledger = ledger_of([*visits, *orders], options)
    windows = Windows.over([x.times for x in visits], [x.times for x in orders], options)
    counts = _counts(visits, windows, ledger)
    rows = amounts_of(orders, is_counted, [windows.axis(x.times) for x in orders], ledger)
    rows = ledger.without(rows, rows["time"] > windows.as_of, "after the export")
    rows = _in_known_arms(rows, counts, ledger)
    rows = rows.with_columns(day=(pl.col("time") + MINUTE * (windows.ahead or 0)) // DAY)
    began = counts.filter(pl.col("count") > 0).group_by("arm").agg(began=pl.col("day").min())
    rows = rows.join(began, "arm", "left")
    rows = ledger.without(
        rows, ~mask_of(rows, pl.col("day") >= pl.col("began")), "before the exposure"
    )
    rows = _in_the_visits_periods(rows, counts, visits[0].columns["time"].title)

    first, role = visits[0].columns, "value" if "value" in rows.columns else "successes"
    outcome = next((each.columns[role].title for each in orders if role in each.columns), "events")
    sums: dict[str, pl.Expr] = {}
    for column, title in {role: outcome, **{f"metric {each}": each for each in metrics}}.items():
        sums[title] = pl.col(column).sum()
        if column != "successes" and not is_yes_or_no(rows[column]):
            sums[f"{title} squared"] = (pl.col(column) ** 2).sum()
    totals = rows.group_by("arm", "day").agg(
        each.alias(f" {title}") for title, each in sums.items()
    )
    cells = counts.join(totals, ["arm", "day"], "full", coalesce=True, maintain_order="left_right")
    cells = cells.fill_null(0).with_columns(pl.col("day").cast(pl.Int32).cast(pl.Date))
    count = first["count"].title if "count" in first else "exposures"
    header = [*(distinct(each, sums) for each in (first["arm"].title, "day", count)), *sums]
    table = Table(
        name, header, in_memory(cells.get_columns()), lambda row: f"on {cells['day'][row]}"
    )
    roles = dict(zip(("arm", "batch", "count"), header, strict=False))
    squares = f"{outcome} squared"
    roles |= {"sum": outcome, "sum_squares": squares} if squares in sums else {"successes": outcome}
    scope = scope_of(visits, options)
    known = {
        "clock": windows.clock(None),
        "checks": ledger.checks,
        "scope": scope,
        "dated_by_outcome": True,
    }
    return Prepared(
        table, roles, known, ledger.rows, dict(ledger.left_out), ("events by their own day",)
    )


def _counts(visits: Sequence[Fetched], windows: Windows, ledger: Ledger) -> pl.DataFrame:
    """arm, day and count."""
    frames = []
    for part, each in enumerate(visits):
        rows = each.rows.with_columns(
            part=part, time=windows.axis(each.times), day=each.times.shown // DAY
        )
        rows = rows.with_columns(arm=pl.Series(each.arms, dtype=pl.String).gather(rows["arm"]))
        cells = {"count": rows.get_column("count", default=pl.repeat(1.0, len(rows), eager=True))}
        rows = rows.with_columns(
            **parse_numbers(each.profile.table, cells, rows["row"], ledger.options.decimal)
        )
        frames.append(rows.select("part", "row", "arm", "time", "day", "count"))
    rows = pl.concat(frames)
    blank = rows.select(pl.col("arm", "time", "count").is_null()).sum_horizontal()
    rows = ledger.without(
        rows, blank > 0, "blank", "with no arm, date or count" * (blank % 3 > 0).any()
    )
    rows = ledger.without(
        rows, ~mask_of(rows, windows.was_seen(pl.col("time"))), "after the export"
    )
    if rows.is_empty():
        raise DistillError(f"{ledger.tables[0].name} has no visits up to the time of the export")
    if len(wrong := rows.filter(pl.col("count") < 0)):
        raise ledger.error(wrong, "the count is negative")
    if (
        len(again := rows.filter(pl.col("part") > pl.col("part").min().over("arm", "day")))
        and not ledger.options.as_is
    ):
        raise ledger.error(
            again, f"an earlier file has this day too; leave it out, or pass {opt.as_is}"
        )
    return rows.group_by("arm", "day", maintain_order=True).agg(pl.col("count").sum())


def _in_known_arms(orders: pl.DataFrame, counts: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    arms = counts["arm"].unique(maintain_order=True).to_list()
    known = {plain_spelling(arm): arm for arm in arms}
    names = {x: x if x in arms else known.get(plain_spelling(x)) for x in orders["arm"].unique()}
    strange = orders["arm"].is_in([name for name, arm in names.items() if arm is None])
    if len(orders) and strange.all():
        raise DistillError(
            f"no event in {ledger.tables[-1].name} is of an arm of {ledger.tables[0].name}: it has "
            f"{some_of(orders['arm'])}, and the visits have {some_of(counts['arm'])}"
        )
    orders = ledger.without(orders, strange, "of other arms", "of arms that have no visits")
    return orders.with_columns(pl.col("arm").replace(names)) if names else orders


def _in_the_visits_periods(orders: pl.DataFrame, counts: pl.DataFrame, title: str) -> pl.DataFrame:
    """If the visits are by week or month, so are the orders."""
    starts = counts["day"].unique().sort()
    spans = (
        spans_of(starts.cast(pl.Int32).cast(pl.Date).cast(pl.String).to_list(), title, None) or []
    )
    if all((span.end - span.start).days == 1 for span in spans):
        return orders
    return orders.with_columns(day=starts.gather(starts.search_sorted(orders["day"], "right") - 1))
