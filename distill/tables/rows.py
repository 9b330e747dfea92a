"""One table's checked rows, in one shape whatever the table's own."""

import os
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import polars as pl

from distill.advice.options import Reading
from distill.errors import DistillError, warn
from distill.experiment.description import MAX_ARMS, MAX_UNITS
from distill.tables import columns
from distill.tables.cells.batches import CLOCK
from distill.tables.cells.numbers import WHOLE, parse_numbers
from distill.tables.columns import MEASURES, SPREADS
from distill.tables.meaning.totals import without_totals
from distill.tables.table import Table, first_true, quoted


@dataclass(frozen=True)
class Rows:
    """`frame` has row, count, total, squares (about the row's mean), and any of arm, batch, test.

    Rows that were units are already summed. Without --batch, `batch` is an obvious column's.
    """

    table: Table
    frame: pl.DataFrame
    per_unit: bool
    binary: bool
    layout: dict[str, int]
    order: list[str]  # the arms as they first appear, even in rows that are left out


def clean_name(name: str) -> str:
    return (
        unicodedata.normalize("NFC", name)
        .replace("\u00a0", " ")
        .replace("\r\n", "\n")
        .strip(" \t\r\n\0")
    )


def read_rows(
    table: Table, reading: Reading, *, needs_arm: bool, arms: Sequence[str] = ()
) -> list[Rows]:
    """One `Rows`, or one for each arm of a table that holds them side by side."""
    layouts = columns.layouts(table, reading, needs_arm=needs_arm)
    if len(layouts) == 1:
        return [_rows(table, reading, layouts[0], None, arms)]
    role = next(role for role in MEASURES if role in layouts[0])
    titles = [table.header[layout[role]].strip() for layout in layouts]
    shared = os.path.commonprefix(titles)  # noqa: RUF071 (text, not paths)
    cut = max(map(shared.rfind, "_ .")) + 1  # count_c and count_t are the arms c and t
    return [
        _rows(table, reading, each, t[cut:] or t, arms)
        for each, t in zip(layouts, titles, strict=True)
    ]


def _rows(
    table: Table, reading: Reading, layout: dict[str, int], arm: str | None, arms: Sequence[str]
) -> Rows:
    frame = _fetched(table, reading, layout)
    measures = [role for role in MEASURES if role in layout]
    if frame[measures[0]].dtype == pl.String:  # files joined end to end repeat their header
        frame = _without(frame, frame[measures[0]] == table.header[layout[measures[0]]])
    labels = [name for name in frame.columns if name not in ("row", *measures)]
    frame = frame.with_columns(_labels(frame[name]) for name in labels)
    named = "arm" in layout and "test" not in layout
    order = frame["arm"].unique(maintain_order=True) if named else pl.Series()
    if len(order) > MAX_ARMS + 10:  # a few may yet prove to be totals
        title = quoted(table.header[layout["arm"]])
        raise DistillError(
            f"{table.name} has more than {MAX_ARMS:,} arms in {title}, which is the limit"
        )
    numbers = parse_numbers(
        table, {role: frame[role] for role in measures}, frame["row"], reading.decimal
    )
    signed = "mean" in layout and frame["mean"].cast(pl.String).str.contains("%").any()
    frame = _without_blanks(table, frame.with_columns(**numbers), labels, measures)
    frame = without_totals(table, frame, arms).drop("first", strict=False)
    _check(table, frame, layout)
    if arm is not None:
        frame = frame.with_columns(arm=pl.lit(arm))

    if "value" in layout:
        summed = _summed(frame)
        if reading.value is None and len(summed) == len(frame) > 1:
            warn(f"{table.name}: each row was read as one unit; if it sums many, pass --count")
        return Rows(table, summed, True, frame["value"].is_in([0.0, 1.0]).all(), layout, [])
    if (
        reading.count is None
        and "successes" in layout
        and len(frame) > 20
        and (frame["successes"] <= 1).all()
    ):
        title = quoted(table.header[layout["count"]])
        warn(
            f"{table.name}: {title} was read as a count of units; if each row is one, pass --value"
        )
    count = pl.col("count")
    total = pl.col("successes") if "successes" in layout else count * pl.col("mean")
    variances = [pl.col("variance"), pl.col("std") ** 2, pl.col("standard_error") ** 2 * count]
    variance = next((v for role, v in zip(SPREADS, variances, strict=True) if role in layout), None)
    binary = "successes" in layout
    if variance is None and not binary and (unit := _rate_unit(table, frame, layout, signed)):
        total, binary = total * unit, True
    squares = pl.lit(None, pl.Float64) if variance is None else variance * (count - 1).clip(0)
    frame = frame.with_columns(total=total, squares=squares).drop(set(measures) - {"count"})
    return Rows(table, frame, False, binary, layout, order.to_list())


def _fetched(table: Table, reading: Reading, layout: dict[str, int]) -> pl.DataFrame:
    """The columns by role, after --where."""
    wanted = dict(layout)
    if "batch" not in layout and (hints := columns.obvious(table, "batch", [*layout.values()])):
        wanted["batch"] = hints[0]
    if 0 not in wanted.values():
        wanted["first"] = 0
    filters = {f"where {name}": text for name, text in (reading.where or {}).items()}
    wanted |= {
        f"where {name}": columns.position(table, name, "--where") for name in reading.where or {}
    }

    frame = pl.DataFrame(
        dict(zip(wanted, table.fetch([*wanted.values()]), strict=True))
    ).with_row_index("row")
    for role, kind in frame.schema.items():
        usable = kind.is_numeric() or kind in (
            pl.String,
            pl.Boolean,
            pl.Null,
            pl.Categorical,
            pl.Enum,
        )
        if not (usable or (kind.is_temporal() and kind != pl.Duration and role not in MEASURES)):
            if role in layout or role in filters:
                raise DistillError(
                    f"{table.name}: the column {quoted(table.header[wanted[role]])} holds {kind}"
                )
            frame = frame.drop(role)
    frame = frame.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))
    for name, text in filters.items():
        frame = frame.filter(_labels(frame[name]) == clean_name(str(text))).drop(name)
        if frame.is_empty():
            raise DistillError(f"{table.name} has no rows {name} is {quoted(text)}")
    if "first" in frame.columns:  # only a label such as "Total" matters, so ids need not be kept
        first = pl.col("first").cast(pl.String)
        frame = frame.with_columns(
            pl.when(~first.str.contains("^[^ ]*[0-9]")).then(first).alias("first")
        )
    if "value" in layout and "batch" in frame.columns:  # units' timestamps are grouped by day
        frame = frame.with_columns(pl.col("batch").cast(pl.String).str.replace(CLOCK, ""))
    return frame


def _labels(column: pl.Series) -> pl.Series:
    """Names as text, with null for a blank. A float such as 3.0 names the arm "3"."""
    text = column.cast(pl.String)
    if column.dtype.is_float():
        text = text.str.strip_suffix(".0")
    distinct = text.unique().drop_nulls()
    unusual = distinct.filter(distinct.str.contains(r"^$|^\s|\s$|[^ -~]")).to_list()
    changed = {old: new or None for old in unusual if (new := clean_name(old)) != old or not old}
    return text.replace(changed) if changed else text


def _without(frame: pl.DataFrame, mask: pl.Series) -> pl.DataFrame:
    return frame.filter(~mask.fill_null(False)) if mask.any() else frame


def _without_blanks(
    table: Table, frame: pl.DataFrame, labels: list[str], measures: list[str]
) -> pl.DataFrame:
    """Drop empty rows, and count and drop those with a blank outcome."""
    frame = _without(
        frame, frame.select(pl.all_horizontal(pl.col(*labels, *measures).is_null())).to_series()
    )
    if "count" in measures:  # no units have no mean, and one unit has no spread
        frame = frame.with_columns(
            pl.when(pl.col("count") <= int(role in SPREADS))
            .then(pl.col(role).fill_null(0))
            .otherwise(role)
            for role in measures[1:]
        )
    blank = frame.select(pl.any_horizontal(pl.col(measures).is_null())).to_series()
    if (row := first_true(blank)) is not None:
        if blank.all():
            raise table.error(
                frame["row"][row], "the outcome is blank, here and in every other row"
            )
        place = table.locate(frame["row"][row])
        message = (
            f"{table.name}: left out {blank.sum():,} row(s) with a blank outcome, from {place}"
        )
        warn(message)
    return _without(frame, blank)


def _check(table: Table, frame: pl.DataFrame, layout: dict[str, int]) -> None:
    rules = [
        (pl.col(r).is_null(), f"the {r} is blank") for r in ("arm", "batch", "test") if r in layout
    ]
    for role in (role for role in (*WHOLE, *SPREADS) if role in layout):
        rules.append((pl.col(role) < 0, f"the {role} {{{role}:.15g}} is negative"))
        if role in WHOLE:
            whole = (pl.col(role) == pl.col(role).round()) & (pl.col(role) <= MAX_UNITS)
            hint = "(if the point separates thousands, pass --decimal comma)"
            rules.append(
                (~whole, f"the {role} {{{role}:.15g}} is not a whole number up to 1e15 {hint}")
            )
    if "successes" in layout:
        excess = "{successes:.15g} successes exceed the count of {count:.15g}"
        rules.append((pl.col("successes") > pl.col("count"), excess))
    for broken, problem in rules:
        if (index := first_true(frame.select(broken).to_series())) is not None:
            row = frame.row(index, named=True)
            whose = f" for arm {quoted(row['arm'])}" if row.get("arm") else ""
            raise table.error(row["row"], problem.format(**row) + whose)


def _summed(units: pl.DataFrame) -> pl.DataFrame:
    keys = [name for name in units.columns if name in ("test", "arm", "batch")]
    value = pl.col("value")
    groups = units.lazy().group_by(keys or pl.lit(0).alias("all"))
    sums = groups.agg(
        pl.col("row").min(), count=pl.len(), total=value.sum(), squares=value.var(ddof=0)
    )
    sums = sums.with_columns(pl.col("count").cast(pl.Float64), pl.col("squares") * pl.col("count"))
    return sums.drop("all", strict=False).sort("row").collect(engine="streaming")


def _rate_unit(
    table: Table, frame: pl.DataFrame, layout: dict[str, int], signed: bool
) -> float | None:
    """What makes a mean with no spread into a rate from 0 to 1. None if it is no rate."""
    title, means = table.header[layout["mean"]], frame["mean"]
    if "%" in title and not signed:
        if means.is_between(0, 1).all():
            raise DistillError(
                f"{table.name}: {quoted(title)} could hold fractions or percentages; "
                "give its numbers a % sign, or take the sign out of its name"
            )
        return 0.01 if means.is_between(0, 100).all() else None
    if not means.is_between(0, 1).all():
        return None
    if not signed and columns.folded(title) not in map(columns.folded, columns.RATES.split(",")):
        message = (
            f"{table.name}: {quoted(title)} has no spread column, so it was read as a success rate"
        )
        warn(message)
    return 1.0
