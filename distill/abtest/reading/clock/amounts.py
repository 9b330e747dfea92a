"""The events of all tables as one frame of numbers."""

from collections.abc import Sequence

import polars as pl

from distill.abtest.reading.cells.numbers import is_yes_or_no, parse_numbers
from distill.abtest.reading.clock.columns import ORDER, Fetched
from distill.abtest.reading.read.amounts import further_lines
from distill.abtest.reading.read.ledger import Ledger, mask_of
from distill.abtest.reading.read.measures import successes_in
from distill.base.messages import opt
from distill.base.text import counted, quoted
from distill.errors import DistillError
from distill.stats.checks import READING

ANY_EVENT = "any event"
_PLACE = ("row", "unit", "arm")
_MANY_COPIES = 0.02  # of the events. Two items of one price in one order are rarer.


def amounts_of(
    events: Sequence[Fetched],
    is_counted: Sequence[bool],
    times: Sequence[pl.Series],
    ledger: Ledger,
) -> pl.DataFrame:
    """Each event's part, row, unit or arm, `time`, and figures by role, with null where it has none.

    Args:
        is_counted: for each table, whether each of its rows is a success, for want of an outcome's column.
        ledger: its last tables are those of the events.
    """
    first, options, frames = len(ledger.tables) - len(events), ledger.options, []
    for part, (each, time, counts) in enumerate(zip(events, times, is_counted, strict=True), first):
        rows = each.rows.with_columns(part=pl.lit(part, pl.UInt16), time=time)
        for role in each.rows.columns:
            if role == "value" and options.success is not None:
                rows = rows.with_columns(value=_successes(each, options.success))
            elif role not in _PLACE and not role.startswith(ORDER):
                cells = {"successes" if role == "successes" else "value": rows[role]}
                (numbers,) = parse_numbers(
                    each.profile.table, cells, rows["row"], options.decimal
                ).values()
                rows = rows.with_columns(numbers.alias(role))
        if "value" in rows.columns and options.blank is None and options.success is None:
            _note_blanks(rows, each, ledger)
        rows = _with_totals_once(rows, each, ledger)
        if "arm" in rows.columns:
            rows = rows.with_columns(arm=pl.Series(each.arms, dtype=pl.String).gather(rows["arm"]))
        frames.append(rows.with_columns(value=1.0) if counts else rows)
    rows = pl.concat(frames, how="diagonal")
    key = "unit" if "unit" in rows.columns else "arm"
    rows = ledger.without(rows, rows[key].is_null(), f"blank {key}")
    rows = ledger.without(rows, rows["time"].is_null(), "blank time", "with a blank time")
    if options.missing is not None and "value" in rows.columns:
        rows = ledger.without(rows, rows["value"] == options.missing, "missing-value code")
    return _without_copies(rows, ledger, timed=not any(each.times.are_dates for each in events))


def _with_totals_once(rows: pl.DataFrame, events: Fetched, ledger: Ledger) -> pl.DataFrame:
    """An order's further lines lose its total. They stay if they hold some other figure."""
    orders = [role for role in rows.columns if role.startswith(ORDER)]
    if not orders:
        return rows
    is_further = pl.repeat(False, len(rows), eager=True)
    for role in orders:
        amount = role.removeprefix(ORDER)
        again = further_lines(rows.rename({role: "order"}), amount, ledger, events.columns[role])
        rows = rows.with_columns(rows[amount].set(again, None))
        is_further |= again
    figures = pl.exclude(*_PLACE, "part", "time", *orders)
    is_spent = is_further & mask_of(rows, pl.all_horizontal(figures.is_null()))
    return ledger.without(rows, is_spent, "copy").drop(orders)


def _note_blanks(rows: pl.DataFrame, events: Fetched, ledger: Ledger) -> None:
    """Where most are blank, those rows are events of another kind."""
    if 0 < (blanks := rows["value"].null_count()) < len(rows) / 2:
        name, line = ledger.place(rows.filter(pl.col("value").is_null()))
        title = quoted(events.columns["value"].title)
        problem = f"{title} is blank in {counted(blanks, 'event')}, from {line}"
        ledger.warn(
            READING, f"{name}: {problem}. Those add nothing, which {opt.blank('zero')} confirms"
        )


def _successes(events: Fetched, success: str) -> pl.Series:
    found = successes_in(events.rows["value"], success)
    if len(found) and not found.any():
        title = quoted(events.columns["value"].title)
        raise DistillError(
            f"{events.times.name}: no {title} is {quoted(success)}, for {opt.success}"
        )
    return found.cast(pl.Float64)


def _without_copies(rows: pl.DataFrame, ledger: Ledger, *, timed: bool) -> pl.DataFrame:
    """Exports that overlap hold the same events. Within one table, equal rows may all be real."""
    options = ledger.options
    if (
        options.copies == "keep"
        or options.as_is
        or not ("unit" in rows.columns or timed or options.copies)
    ):
        return rows
    rows = rows.with_columns(mark=rows.drop("part", "row").hash_rows())
    if options.copies == "drop":
        return ledger.without(rows, ~rows["mark"].is_first_distinct(), "copy").drop("mark")
    if rows["part"].n_unique() > 1:
        again = mask_of(rows, pl.col("part") > pl.col("part").min().over("mark"))
        said, remedy = "that an earlier file has too", f"if they are new, pass {opt.copies('keep')}"
        rows = ledger.without(rows, again, "copy", said, remedy)
    adds_up = (
        "value" not in rows.columns or "unit" not in rows.columns or not is_yes_or_no(rows["value"])
    )
    if (
        timed
        and adds_up
        and (copies := len(rows) - rows["mark"].n_unique()) > _MANY_COPIES * len(rows)
    ):
        name, line = ledger.place(rows.filter(~pl.col("mark").is_first_distinct()))
        ways = f"which {opt.copies('keep')} confirms. If they are copies, pass {opt.copies('drop')}"
        ledger.warn(
            READING,
            f"{name}: {copies:,} events repeat earlier ones, from {line}. All count, {ways}",
        )
    return rows.drop("mark")
