"""Fetch the columns that a layout needs, and those that say what its rows are, as labels and numbers."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from distill.errors import DistillError
from distill.tables import columns
from distill.tables.cells.batches import are_dates
from distill.tables.cells.labels import (
    as_days,
    as_ids,
    as_labels,
    as_text,
    ids_are_rounded,
    is_usable,
)
from distill.tables.columns import MEASURES
from distill.tables.layout import Layout
from distill.tables.meaning.headers import without_headers
from distill.tables.meaning.mixtures import kind_named
from distill.tables.meaning.units import unit_column
from distill.tables.record import Record
from distill.tables.structure import Structure
from distill.text import clean_name, listed, quoted

_MOST_OTHERS = 12  # unused columns that are fetched from a large table
_FEW_LEVELS = 50


@dataclass(frozen=True)
class Fetched:
    """`rows` has `row`, a column for each role, and the `labels`. Measures are still as written."""

    rows: pl.DataFrame
    layout: Layout  # with the batch and the unit, where they were found and not given
    labels: dict[str, str]  # the titles of unused columns that name things, by their name in `rows`
    sure_of_unit: bool


def fetch(structure: Structure, layout: Layout, record: Record) -> Fetched:
    table, options = structure.table, record.options
    of_units = "count" not in layout or "unit" in layout
    layout, sure = dict(layout), True
    if "batch" not in layout and (batch := _batch_column(structure, layout, of_units)) is not None:
        layout["batch"] = batch
    may_repeat = not (layout.keys() & {"count", "unit"} or options.as_is)
    if may_repeat and (unit := unit_column(structure, layout)):
        layout["unit"], sure = unit
    others = _other_columns(structure, layout, of_units)
    filters = {
        f"where {name}": columns.position(table, name, "--where") for name in options.where or {}
    }
    wanted = layout | {f"other {column}": column for column in others} | filters

    rows = pl.DataFrame(dict(zip(wanted, table.columns([*wanted.values()]), strict=True)))
    for role, kind in rows.schema.items():
        if not is_usable(kind) or (kind.is_temporal() and role in MEASURES):
            title = quoted(table.header[wanted[role]])
            raise DistillError(f"{table.name}: the column {title} holds {kind}")
    rows = _with_value_labels(rows, wanted, structure, record).with_row_index("row")
    rows = rows.with_columns(part=pl.lit(len(record.tables) - 1, pl.UInt16))
    rows = _without_empty_rows(rows, [name for name in wanted if name not in filters])
    record.rows += len(rows)
    rows = without_headers(rows, record, table, layout)
    rows = _filtered(rows, record)

    labels = {f"other {each}": table.title(each) for each in others if structure.is_label(each)}
    if "unit" in layout:
        if ids_are_rounded(rows["unit"]):
            raise DistillError(
                f"{table.name}: the ids in {quoted(table.title(layout['unit']))} have been rounded, as "
                "floats, so users cannot be told apart; read them as text or integers, or pass --as-is"
            )
        rows = rows.with_columns(unit=as_ids(rows["unit"]))
    if of_units and "batch" in layout:
        rows = rows.with_columns(batch=as_days(rows["batch"]))
    named = [name for name in ("arm", "batch", "test", *labels) if name in rows.columns]
    rows = rows.with_columns(as_labels(rows[name]) for name in named)
    return Fetched(_with_hashes(rows, labels, others, of_units), layout, labels, sure)


def _batch_column(structure: Structure, layout: Layout, of_units: bool) -> int | None:
    """The finest of the obvious ones. Beside a unit, a "time" that is no date is an outcome."""

    def usable(column: int) -> bool:
        if column in layout.values() or column >= len(structure.sample):
            return False
        cells = structure.sample[column]
        if not is_usable(cells.dtype) or cells.dtype == pl.Time:
            return False
        if not of_units or columns.folded(structure.table.header[column]) not in ("time", "hour"):
            return True
        return are_dates(as_text(as_days(cells.drop_nulls().head(20))).drop_nulls().to_list())

    candidates = [column for column in structure.batches if usable(column)]
    if len(candidates) < 2:
        return next(iter(candidates), None)
    return max(candidates, key=lambda column: structure.sample[column].n_unique())


def _other_columns(structure: Structure, layout: Layout, of_units: bool) -> list[int]:
    """All that could tell rows of sums apart. Rows of units are many, so only the likely ones."""
    table, unused = structure.table, structure.unused(layout.values())
    if table.is_small:
        return unused
    if not of_units:
        return sorted(unused, key=lambda column: not structure.is_label(column))[:_MOST_OTHERS]
    return [
        column
        for column in unused
        if (column == 0 and table.sample[0].n_unique() <= _FEW_LEVELS)
        or kind_named(table.header[column], of_units=True)
    ]


def _with_value_labels(
    rows: pl.DataFrame, wanted: Mapping[str, int], structure: Structure, record: Record
) -> pl.DataFrame:
    """Stata and SPSS keep codes, with a label for each. Names use the labels, and outcomes the codes."""
    options = record.options
    rows = rows.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))
    for role, column in wanted.items():
        labels = structure.table.value_labels.get(column)
        asked = (
            (options.where or {}).get(role.removeprefix("where "))
            if role.startswith("where ")
            else None
        )
        asked = options.success if role == "value" else asked
        if labels and (role in ("arm", "test") or (asked is not None and str(asked) not in labels)):
            rows = rows.with_columns(as_text(rows[role]).replace(dict(labels)))
    return rows


def _without_empty_rows(rows: pl.DataFrame, names: list[str]) -> pl.DataFrame:
    def empty(name: str) -> pl.Series:
        column = rows[name]
        return (
            column.is_null() | (column.str.strip_chars() == "")
            if column.dtype == pl.String
            else column.is_null()
        )

    mask = empty(names[0])
    for name in names[1:]:
        if not mask.any():
            return rows
        mask &= empty(name)
    return rows.filter(~mask)


def _filtered(rows: pl.DataFrame, record: Record) -> pl.DataFrame:
    table = record.tables[-1]
    if record.options.hidden_rows == "skip":
        rows = record.without(rows, rows["row"].is_in(list(table.hidden_rows)), "hidden", None)
    for name, text in (record.options.where or {}).items():
        cells = as_labels(rows[f"where {name}"])
        other = cells.ne_missing(clean_name(str(text)))
        if other.all():
            known = listed(
                [*map(quoted, cells.drop_nulls().unique(maintain_order=True).head(9))], 8
            )
            raise DistillError(
                f"{table.name} has no rows where {name} is {quoted(text)}; it has {known}"
            )
        rows = record.without(rows, other, "filtered", None).drop(f"where {name}")
    return rows


def _with_hashes(
    rows: pl.DataFrame, labels: Mapping[str, str], others: list[int], of_units: bool
) -> pl.DataFrame:
    """`key` stands for a row's other labels, and `rest` for all its other cells."""

    def hashed(names: list[str]) -> pl.Expr:
        cells = [as_text(rows[name]).hash(seed) for seed, name in enumerate(names)]
        return pl.lit(sum(cells[1:], cells[0])) if cells else pl.lit(0, pl.UInt64)

    every = [f"other {column}" for column in others]
    hashes = {"rest": hashed(every)} if every or not of_units else {}
    if not of_units:
        hashes["key"] = hashed(list(labels))
    return rows.with_columns(**hashes).drop(set(every) - set(labels))
