"""One table's checked rows, in one shape whatever the table's own."""

import os
import re
from dataclasses import dataclass
from pathlib import PurePath
from typing import Literal

import polars as pl

from distill.errors import DistillError
from distill.experiment.description import MAX_ARMS, MAX_UNITS
from distill.tables.cells.labels import as_labels
from distill.tables.cells.numbers import parse_numbers
from distill.tables.columns import MEASURES, SPREADS, distinct_name
from distill.tables.fetching import fetch
from distill.tables.layout import Layout, layouts
from distill.tables.meaning import sums
from distill.tables.meaning.buckets import doubt_a_sliver, without_buckets
from distill.tables.meaning.frequencies import as_sums, doubt_a_weight
from distill.tables.meaning.hidden import doubt_hidden_rows
from distill.tables.meaning.mixtures import refuse_mixtures
from distill.tables.meaning.rates import rate_unit
from distill.tables.meaning.rivals import doubt_the_choice_of_columns
from distill.tables.meaning.subtotals import without_subtotals
from distill.tables.meaning.totals import without_totals
from distill.tables.meaning.units import doubt_a_count_of_units
from distill.tables.record import Record
from distill.tables.structure import Structure
from distill.tables.table import Table, first_true
from distill.text import clean_name, listed, quoted

Shape = Literal["units", "ratios", "frequencies", "sums"]
_KEPT = ("part", "row", "test", "arm", "batch", "unit", "key", "rest", "count", "total", "squares")
_SPARE_NAMES = 10  # beyond the limit on arms, since a few may yet prove to be totals


@dataclass(frozen=True)
class Rows:
    """`frame` has part, row, arm and total, which is null for a blank. By `shape`:

    - units: `total` is the outcome of a unit, or of one of its events.
    - ratios: `total` and `count` are the two sides of a ratio, for a unit or one of its events.
    - frequencies: `count` units each had the outcome `total`.
    - sums: `count` units had `total` together, and `squares` about their mean (null if unknown).
    """

    table: Table
    frame: pl.DataFrame
    shape: Shape
    binary: bool
    has_arm_column: bool
    sure_of_unit: bool
    order: list[str]  # the arms as they first appear, even in rows that are left out


def read_rows(table: Table, record: Record, *, needs_arm: bool) -> list[Rows]:
    """One `Rows`, or one for each arm of a table that holds them side by side."""
    found = layouts(table, record.options, needs_arm=needs_arm)
    if len(found) == 1:
        stem = PurePath(re.sub(r"\.(gz|bz2|xz)$", "", table.name)).stem
        return [_rows(table, record, found[0], clean_name(table.own_arm or stem))]
    role = next(role for role in MEASURES if role in found[0])
    titles = [distinct_name(table, layout[role]) for layout in found]
    shared = os.path.commonprefix(titles)  # noqa: RUF071 (text, not paths)
    cut = max(map(shared.rfind, "_ .")) + 1  # count_c and count_t are the arms c and t
    before = record.rows, record.left_out.copy()
    parts = []
    for layout, title in zip(found, titles, strict=True):
        record.rows, record.left_out = before[0], before[1].copy()  # a row counts once
        parts.append(_rows(table, record, layout, title[cut:] or title))
    for role in (role for role in MEASURES if role in found[0]):
        record.columns[role] = ",".join(distinct_name(table, layout[role]) for layout in found)
    return parts


def _rows(table: Table, record: Record, given: Layout, own_arm: str) -> Rows:
    record.tables.append(table)
    structure = Structure(table, given.get("arm"))
    fetched = fetch(structure, given, record)
    rows, layout, labels = fetched.rows, fetched.layout, fetched.labels
    record.columns |= {role: distinct_name(table, column) for role, column in layout.items()}
    if "arm" not in layout:
        rows = rows.with_columns(arm=pl.lit(own_arm))
    order = rows["arm"].unique(maintain_order=True) if "arm" in layout else pl.Series([own_arm])
    if len(order) > MAX_ARMS + _SPARE_NAMES and "test" not in layout:
        raise DistillError(
            f"{table.name} has more than {MAX_ARMS:,} arms in {record.title('arm')}, which is the limit"
        )

    signed = "mean" in layout and rows["mean"].cast(pl.String).str.contains("%").any()
    rows = _with_numbers(rows, record, layout)
    shape = _shape(layout)
    if shape == "sums":
        batch = {"batch": record.columns["batch"]} if "batch" in layout else {}
        rows = without_subtotals(rows, record, labels | batch)
    in_units = [name for name in labels if name == "other 0"]
    where_totals_show = ["arm", "batch", *(labels if "count" in layout else in_units)]
    rows = without_totals(
        rows, record, [name for name in where_totals_show if name in rows.columns]
    )
    rows = without_buckets(rows, record)
    _check(rows, record, given)

    rows, binary = _with_totals(rows, record, shape, signed=signed)
    if len(rows):
        summed = as_sums(rows) if shape == "frequencies" else rows
        refuse_mixtures(summed if shape != "ratios" else rows.drop("count"), record, labels)
        doubt_hidden_rows(summed, record, table)
        doubt_a_sliver(summed, record)
        if shape == "units":
            sums.doubt_rows_of_units(rows, record, structure, layout)
            doubt_a_weight(rows, record, structure, layout)
        elif shape == "sums":
            doubt_the_choice_of_columns(rows, record, structure, layout)
            doubt_a_count_of_units(rows, record, structure)
    rows = rows.select(name for name in _KEPT if name in rows.columns)
    names = [] if "test" in layout else order.drop_nulls().to_list()
    return Rows(table, rows, shape, binary, "arm" in layout, fetched.sure_of_unit, names)


def _shape(layout: Layout) -> Shape:
    if "count" not in layout:
        return "units"
    if "unit" in layout:
        return "ratios"
    return "frequencies" if "value" in layout else "sums"


def _with_numbers(rows: pl.DataFrame, record: Record, layout: Layout) -> pl.DataFrame:
    table, options = record.tables[-1], record.options
    cells = {role: rows[role] for role in MEASURES if role in layout}
    if options.percent and "mean" not in layout:
        raise DistillError("--percent says how to read --mean, and this table is read without one")
    if options.success is not None:
        cells["value"] = _successes(cells["value"], record)
    rows = rows.with_columns(**parse_numbers(table, cells, rows["row"], options.decimal))
    if "count" not in layout:
        return rows
    # No units have no mean, and one unit has no spread.
    return rows.with_columns(
        pl.when(pl.col("count") <= int(role in SPREADS))
        .then(pl.col(role).fill_null(0))
        .otherwise(role)
        for role in cells
        if role != "count"
    )


def _successes(cells: pl.Series, record: Record) -> pl.Series:
    """1 for the --success, and 0 for any other text."""
    names = as_labels(cells)
    distinct = names.unique(maintain_order=True).drop_nulls()
    wanted = clean_name(record.options.success or "").lower()
    hits = distinct.filter(distinct.str.to_lowercase() == wanted).to_list()
    if not hits and len(record.tables) == 1 and "arm" in record.columns:
        raise DistillError(
            f"{record.tables[-1].name}: no {record.title('value')} is {quoted(record.options.success)}, "
            f"for --success; it has {listed([*map(quoted, distinct.head(9))], 8)}"
        )
    return names.is_in(pl.Series(hits, dtype=pl.String).to_list()).cast(pl.Float64)


def _check(rows: pl.DataFrame, record: Record, given: Layout) -> None:
    """A row with no outcome is judged later, as a blank."""
    measures = [role for role in MEASURES if role in given]
    complete = pl.all_horizontal(pl.col(measures).is_not_null())
    rules = [
        (pl.col(role).is_null() & complete, f"the {role} is blank")
        for role in ("arm", "batch", "test")
        if role in given
    ]
    for role in measures:
        if role in ("count", "successes", "sum_squares", *SPREADS):
            rules.append((pl.col(role) < 0, f"the {role} {{{role}:.15g}} is negative"))
    if "count" in given and "unit" not in given:
        whole = (pl.col("count") == pl.col("count").round()) & (pl.col("count") <= MAX_UNITS)
        hint = "(if the point separates thousands, pass --decimal comma)"
        rules.append((~whole, f"the count {{count:.15g}} is not a whole number up to 1e15 {hint}"))
    if not rules:
        return
    broken = rows.select(rule.alias(str(i)) for i, (rule, _) in enumerate(rules))
    for mask, (_, problem) in zip(broken, rules, strict=True):
        if (index := first_true(mask)) is not None:
            row = rows.row(index, named=True)
            whose = f" for arm {quoted(row['arm'])}" if row["arm"] and "arm" in given else ""
            raise record.error(rows[index], problem.format(**row) + whose)


def _with_totals(
    rows: pl.DataFrame, record: Record, shape: Shape, *, signed: bool
) -> tuple[pl.DataFrame, bool]:
    """The rows with `total` and `squares`, and whether the outcome is yes or no."""
    if "value" in rows.columns:
        rows = rows.rename({"value": "total"})
        return rows, shape != "ratios" and rows["total"].is_in([0.0, 1.0]).all()
    count = pl.col("count")
    variances = {
        "variance": pl.col("variance"),
        "std": pl.col("std") ** 2,
        "standard_error": pl.col("standard_error") ** 2 * count,
    }
    variance = next((each for role, each in variances.items() if role in rows.columns), None)
    binary, unit = "successes" in rows.columns, 1.0
    if "mean" in rows.columns and variance is None and len(rows):
        rate = rate_unit(rows, record, signed=signed)
        binary, unit = rate is not None, rate or 1.0
    elif record.options.percent and not signed:
        unit = 0.01

    outcome = next(role for role in ("successes", "sum", "mean") if role in rows.columns)
    total = count * pl.col("mean") * unit if outcome == "mean" else pl.col(outcome)
    squares: pl.Expr | pl.Series = pl.lit(None, pl.Float64)
    if variance is not None:
        squares = variance * unit**2 * (count - 1).clip(0)
    elif "sum_squares" in rows.columns:
        squares = sums.squares_from_sums(rows, record)
    rows = rows.with_columns(total=total, squares=squares)
    if variance is not None or "sum_squares" in rows.columns:  # a row with no spread is of no use
        no_spread = pl.col("squares").is_null() & pl.col("total").is_not_null()
        rows = rows.with_columns(count=pl.when(~no_spread).then(count))
    return rows, binary and shape == "sums"
