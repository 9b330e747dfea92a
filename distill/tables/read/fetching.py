"""Fetch the columns that a layout needs, and those that tell its rows apart."""

from collections.abc import Iterator, Mapping

import polars as pl

from distill.errors import DistillError
from distill.experiment.checks import ROWS_LEFT_OUT
from distill.tables import names
from distill.tables.cells.labels import (
    as_days,
    as_ids,
    as_labels,
    as_text,
    ids_are_rounded,
    is_usable,
)
from distill.tables.guess.layout import Layout
from distill.tables.names import MEASURES
from distill.tables.profile import Profile
from distill.tables.read.condensing import condensed
from distill.tables.read.headers import without_headers
from distill.tables.read.ledger import Ledger, rows_in
from distill.tables.read.units import ONE_ROW_EACH, sketch_of
from distill.text import clean_name, listed, quoted

_MOST_OTHERS = 12  # unused columns that are fetched from a large table
_FEW_LEVELS = 50


def fetch(
    profile: Profile, layout: Layout, ledger: Ledger, part: int
) -> tuple[pl.DataFrame, dict[str, str]]:
    """The rows, and the titles of their unused columns that name things, by their name in the rows.

    The rows have `part`, `row` and a column for each role. Measures are still as written.
    """
    table, options, of_units = profile.table, ledger.options, layout.row_is == "unit"
    others = _other_columns(profile, layout)
    wanted = {**layout.columns, **{f"other {column}": column for column in others}}
    if "unit" in wanted and "batch" in wanted:  # the finest time tells a user's first arm
        finer = [at for at in profile.dates if at in profile.batches] or [wanted["batch"]]
        wanted["time"] = max(
            finer, key=lambda at: profile.sample[at].n_unique() if len(finer) > 1 else 0
        )
    filters = {
        f"where {name}": names.position(table, name, "--where") for name in options.where or {}
    }
    for cell in filter(None, map(table.uncomputed.get, layout.columns.values())):
        raise DistillError(
            f"{table.name}: the formula in cell {cell} was never computed; open the workbook, "
            "recalculate it and save it"
        )

    rows = _collected(profile, wanted | filters, ledger, of_units=of_units)
    rows = _with_value_labels(rows, wanted | filters, profile, ledger)
    rows = rows.with_columns(part=pl.lit(part, pl.UInt16))
    rows = _without_empty_rows(rows, [name for name in wanted if name in rows.columns])
    ledger.rows += rows_in(rows)
    rows = _filtered(without_headers(rows, ledger, table, layout.columns), ledger, part)

    labels = {f"other {each}": table.title(each) for each in others if profile.is_label(each)}
    named = [name for name in ("arm", "batch", "test", *labels) if name in rows.columns]
    rows = rows.with_columns(as_labels(rows[name]) for name in named)
    return _with_hashes(rows, labels, others, of_units), labels


def _collected(
    profile: Profile, wanted: Mapping[str, int], ledger: Ledger, *, of_units: bool
) -> pl.DataFrame:
    """A large table of units is condensed, unless its ids must be compared with another's."""
    table = profile.table

    def blocks() -> Iterator[pl.DataFrame]:
        first = 0
        for block in table.columns([*wanted.values()]):
            yield _typed(profile, wanted, block, of_units).with_row_index("row", first)
            first += len(block[0])

    large = of_units and not table.is_small and max(wanted.values()) < len(profile.sample)
    needs_ids = len(ledger.tables) > 1 or (ledger.keeps_ids and ledger.options.where)
    if large and not table.hidden_rows and not ("unit" in wanted and needs_ids):
        head = _typed(profile, wanted, [table.sample[at] for at in wanted.values()], of_units)
        if found := condensed(head, blocks(), ledger.options):
            rows, ids = found
            if len(ids):
                ledger.checks.append(ONE_ROW_EACH)
                ledger.users = sketch_of(ids) if ledger.keeps_ids else None
            return rows
    return pl.concat(blocks(), rechunk=False)


def _typed(
    profile: Profile, wanted: Mapping[str, int], block: list[pl.Series], of_units: bool
) -> pl.DataFrame:
    """A block of columns by role, with ids as their hashes and units' times as days."""
    table, cells = profile.table, dict(zip(wanted, block, strict=True))
    for role, column in cells.items():
        if not is_usable(column.dtype) or (column.dtype.is_temporal() and role in MEASURES):
            raise DistillError(
                f"{table.name}: the column {quoted(table.header[wanted[role]])} holds {column.dtype}"
            )
    if "unit" in cells:
        if ids_are_rounded(cells["unit"]):
            raise DistillError(
                f"{table.name}: the ids in {quoted(table.title(wanted['unit']))} have been rounded, as "
                "floats, so users cannot be told apart; read them as text or integers, or pass --as-is"
            )
        cells["unit"] = as_ids(cells["unit"])
    if of_units and "batch" in cells:
        cells["batch"] = as_text(as_days(cells["batch"]))
    return pl.DataFrame(cells).with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))


def _other_columns(profile: Profile, layout: Layout) -> list[int]:
    """All that could tell rows of sums apart. Rows of units are many, so only the likely ones."""
    table, unused = profile.table, profile.unused(layout.columns.values())
    if table.is_small:
        return unused
    if layout.row_is != "unit":
        return sorted(unused, key=lambda column: not profile.is_label(column))[:_MOST_OTHERS]
    return [
        column
        for column in unused
        if (column == 0 and table.sample[0].n_unique() <= _FEW_LEVELS)
        or names.kind_named(table.header[column], of_units=True)
    ]


def _with_value_labels(
    rows: pl.DataFrame, wanted: Mapping[str, int], profile: Profile, ledger: Ledger
) -> pl.DataFrame:
    """Stata and SPSS keep codes, with a label for each. Names use the labels, and outcomes the codes."""
    asked = {f"where {name}": text for name, text in (ledger.options.where or {}).items()}
    for role, column in wanted.items():
        labels = profile.table.value_labels.get(column)
        text = ledger.options.success if role == "value" else asked.get(role)
        if labels and (role in ("arm", "test") or (text is not None and str(text) not in labels)):
            rows = rows.with_columns(as_text(rows[role]).replace(dict(labels)))
    return rows


def _without_empty_rows(rows: pl.DataFrame, columns: list[str]) -> pl.DataFrame:
    mask = pl.repeat(True, len(rows), eager=True)
    for column in rows.select(columns):
        blank = column.str.strip_chars() == "" if column.dtype == pl.String else column.is_null()
        if not (mask := mask & blank.fill_null(True)).any():
            return rows
    return rows.filter(~mask)


def _filtered(rows: pl.DataFrame, ledger: Ledger, part: int) -> pl.DataFrame:
    table = ledger.tables[part]
    if ledger.options.hidden_rows == "skip":
        rows = ledger.without(rows, rows["row"].is_in(list(table.hidden_rows)), "hidden", None)
    for name, text in (ledger.options.where or {}).items():
        cells = as_labels(rows[f"where {name}"])
        other = cells.ne_missing(clean_name(str(text)))
        if other.all():
            known = listed(
                [*map(quoted, cells.drop_nulls().unique(maintain_order=True).head(9))], 8
            )
            raise DistillError(
                f"{table.name} has no rows where {name} is {quoted(text)}; it has {known}"
            )
        if cells.has_nulls() and cells.n_unique() == 2:
            ledger.warn(
                ROWS_LEFT_OUT,
                f"{table.name}: --where left out {rows_in(rows, cells.is_null()):,} row(s) in which "
                f"{quoted(name)} is blank; if it is blank where nothing happened, "
                "their units belong in the count",
            )
        rows = ledger.without(rows, other, "filtered", None).drop(f"where {name}")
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
