"""A column of times, to the microsecond."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache

import polars as pl

from distill.abtest.reading.cells.batches import CLOCK, day_of
from distill.abtest.reading.cells.labels import as_text, ticks_per_second
from distill.abtest.reading.cells.numbers import BLANKS
from distill.abtest.reading.table import Table, first_true
from distill.base.messages import opt
from distill.base.text import quoted
from distill.errors import AmbiguousError, DistillError

EPOCH, MICROSECOND = datetime(1970, 1, 1), timedelta(microseconds=1)
MINUTE, DAY = 60_000_000, 86_400_000_000
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:([ T])\d\d:\d\d:\d\d(\.\d+)?(Z| UTC|[-+]\d\d(?::?\d\d)?)?)?")
_YEARS = [(datetime(year, 1, 1) - EPOCH) // MICROSECOND for year in (1900, 3000)]
_MIDNIGHTS = 10  # so many times, all at midnight, are dates
_COLUMNS = {"shown": pl.Int64, "ahead": pl.Int16, "month_first": pl.Int64}


@dataclass(frozen=True)
class Times:
    name: str  # of the table
    shown: pl.Series  # microseconds since 1970 on the clock that each cell shows; null for a blank
    ahead: pl.Series | None  # minutes ahead of UTC, if the cells say
    are_dates: bool  # whether they have no time of day

    @property
    def universal(self) -> pl.Series:
        """In UTC, if the zone is known."""
        if self.ahead is None or not self.ahead.abs().max():
            return self.shown
        return self.shown - self.ahead.cast(pl.Int64) * MINUTE


def parsed_times(cells: pl.Series) -> pl.DataFrame:
    """One block's cells, for `settled_times`: `shown`, `ahead`, and whether each is `blank`.

    Where 01/02 may be read two ways, `shown` has the day first, and `month_first` is the other reading.
    """
    kind = cells.dtype
    if kind == pl.Date or isinstance(kind, pl.Datetime):
        times = _from_typed(cells.cast(pl.Datetime("us")) if kind == pl.Date else cells)
    elif per_second := ticks_per_second(cells):
        ticks = cells.cast(pl.Float64, strict=False) * (1e6 / per_second)
        times = ticks.round().to_frame("shown").with_columns(ahead=0)
    else:
        times = _from_text(as_text(cells))
    times = times.cast({name: _COLUMNS[name] for name in times.columns}, strict=False)
    blank = cells.is_null()
    if times["shown"].null_count() > cells.null_count():
        text = as_text(cells).str.strip_chars().str.to_lowercase()
        blank = text.is_in([*BLANKS, "nat"]).fill_null(True)
    return times.with_columns(blank=blank)


def settled_times(
    blocks: Sequence[pl.DataFrame], table: Table, position: int, rows: pl.Series, order: str | None
) -> Times:
    """A whole column from its blocks. `rows` are the cells' rows in the table."""
    title, head = table.header[position].strip(), table.head(position)
    either_way = any("month_first" in block.columns for block in blocks)
    if either_way:
        blocks = [
            x.with_columns(month_first=x.get_column("month_first", default=x["shown"]))
            for x in blocks
        ]
    times = pl.concat(blocks, how="diagonal", rechunk=True)
    shown = _in_one_order(times, table, title, order) if either_way else times["shown"]
    ends = pl.Series([shown.min(), shown.max()], dtype=pl.Int64)
    if shown.null_count() > times["blank"].sum() or not ends.is_between(_YEARS[0], _YEARS[1]).all():
        row = first_true(~shown.is_between(_YEARS[0], _YEARS[1]).fill_null(False) & ~times["blank"])
        raise table.error(
            rows[row or 0], f"{quoted(title)} is not a date or a time like the others"
        )

    at_midnight = not (shown.head(1000) % DAY).max() and not (shown % DAY).max()
    has_clock = (
        head.dtype != pl.Date and as_text(head.head(_MIDNIGHTS)).str.contains(r":|\d{9}").any()
    )
    are_dates = at_midnight and shown.count() >= (_MIDNIGHTS if has_clock else 1)
    zoned = times["ahead"].is_not_null()
    if are_dates or not zoned.any():
        return Times(table.name, shown, None, are_dates)
    if (row := first_true(~zoned & shown.is_not_null())) is not None:
        other = table.locate(rows[first_true(zoned) or 0])
        problem = f"{quoted(title)} has no time zone here, but has one in {other}"
        raise table.error(rows[row], f"{problem}; mixed time zones cannot be put in order")
    return Times(table.name, shown, times["ahead"], are_dates)


def _in_one_order(times: pl.DataFrame, table: Table, title: str, order: str | None) -> pl.Series:
    readings = {"dmy": times["shown"], "mdy": times["month_first"]}
    if order:
        return readings[order]
    first, second = sorted(readings.values(), key=pl.Series.null_count)
    if first.null_count() < second.null_count() or first.equals(second):
        return first
    spans = {name: each.max() - each.min() for name, each in readings.items()}  # type: ignore[operator]
    raise AmbiguousError(
        f"{table.name}: the dates in {quoted(title)} could have their day or their month first; "
        f"pass {opt.date_order('dmy')} or mdy",
        {"date_order": min(spans, key=spans.__getitem__)},
    )


def require_one_kind_of_zone(columns: Sequence[Times]) -> None:
    """Times with offsets can be compared, and so can times with none. The two kinds cannot."""
    timed = [each for each in columns if not each.are_dates and each.shown.count()]
    zoned = [each.name for each in timed if each.ahead is not None]
    local = [each.name for each in timed if each.ahead is None]
    if zoned and local:
        raise DistillError(
            f"the times in {zoned[0]} have a time zone, and those in {local[0]} have none; mixed time "
            "zones cannot be put in order, so export both in UTC, or both with their offsets"
        )


def _from_typed(cells: pl.Series) -> pl.DataFrame:
    instant = cells.dt.epoch("us")
    if cells.dtype.time_zone in (None, "UTC"):  # type: ignore[attr-defined]
        return instant.to_frame("shown").with_columns(ahead=0 if cells.dtype.time_zone else None)  # type: ignore[attr-defined]
    shown = cells.dt.replace_time_zone(None).dt.epoch("us")
    return pl.DataFrame({"shown": shown, "ahead": (shown - instant) // MINUTE})


def _from_text(text: pl.Series) -> pl.DataFrame:
    """Cells in the ISO form of the first are read at speed."""
    first = _ISO.fullmatch(next(iter(text.head(100).drop_nulls()), ""))
    if not first:
        return _in_any_form(text)
    between, fraction, zone = first.groups("")
    digits = {0: "", 4: "%.3f", 7: "%.6f"}.get(len(fraction), "%.f")
    form = f"%Y-%m-%d{between}%H:%M:%S{digits}{zone}" if between else "%Y-%m-%d"
    read = text.str.to_datetime(form, time_unit="us", strict=False, cache=not between)
    ahead = pl.lit(_ahead_in(zone), pl.Int16)
    times = read.dt.epoch("us").to_frame("shown").with_columns(ahead=ahead)
    missed = (read.is_null() & text.is_not_null()).arg_true()
    if missed.is_empty():
        return times
    others = _in_any_form(text.gather(missed))
    known = {name: times.get_column(name, default=times["shown"]) for name in others.columns}
    return pl.DataFrame(
        {k: x.cast(pl.Int64).clone().scatter(missed, others[k]) for k, x in known.items()}
    )


def _in_any_form(text: pl.Series) -> pl.DataFrame:
    text = text.str.strip_chars()
    days = text.str.replace(CLOCK, "")
    parts = text.str.extract_groups(CLOCK).struct.unnest()
    hour, minute, second = (pl.col(name).cast(pl.Float64).fill_null(0) for name in "123")
    half = pl.col("4").str.to_lowercase()
    hour = pl.when(half.is_null()).then(hour).otherwise(hour % 12 + 12 * (half == "pm"))
    fits = (hour <= 24) & (minute < 60) & (second < 61)
    since = pl.when(fits).then(((60 * hour + minute) * 60 + second) * 1e6).round().cast(pl.Int64)
    distinct = days.drop_nulls().unique().to_list()

    def read(order: str) -> pl.Expr:
        starts = [
            day and (day - EPOCH) // MICROSECOND for day in (day_of(x, order) for x in distinct)
        ]
        known = pl.Series(distinct, dtype=pl.String), pl.Series(starts, dtype=pl.Int64)
        return since + days.replace_strict(*known, default=None, return_dtype=pl.Int64)

    times = parts.select(
        shown=read("dmy"), ahead=_minutes_ahead(pl.col("5")), month_first=read("mdy")
    )
    return times.drop("month_first") if times["shown"].equals(times["month_first"]) else times


@lru_cache(maxsize=64)
def _ahead_in(zone: str) -> int | None:
    return int(pl.select(_minutes_ahead(pl.lit(zone))).item()) if zone else None


def _minutes_ahead(zone: pl.Expr) -> pl.Expr:
    """From "Z", "UTC", "+01", "+0100" or "+01:00"."""
    digits = zone.str.replace_all(r"\D", "").str.pad_end(4, "0").cast(pl.Int64)
    return (digits // 100 * 60 + digits % 100) * pl.when(zone.str.starts_with("-")).then(
        -1
    ).otherwise(1)
