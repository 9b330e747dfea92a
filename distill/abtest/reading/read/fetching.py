"""Fetch the columns that a layout needs, and those that tell its rows apart."""

from collections.abc import Iterator
from functools import partial

import polars as pl

from distill.abtest.reading import names
from distill.abtest.reading.cells import labels
from distill.abtest.reading.cells.labels import as_labels, as_text
from distill.abtest.reading.guess.layout import Layout
from distill.abtest.reading.profile import Column, Roles
from distill.abtest.reading.read import screening
from distill.abtest.reading.read.condensing import condensed, in_parallel
from distill.abtest.reading.read.ledger import Ledger, present, rows_in
from distill.abtest.reading.read.stand_ins import excluded_ids
from distill.abtest.reading.read.units import ONE_ROW_EACH, sketch_of
from distill.abtest.reading.table import Table
from distill.base.messages import opt
from distill.base.text import quoted
from distill.errors import DistillError

_MOST_OTHERS = 12  # unused columns that are fetched from a large table
_FEW_LEVELS = 50
_BLOCK = 500_000  # rows
_KINDS_OF_ROW = {"event", "eventname", "eventtype", "type", "kind", "action", "rowtype"}
_EXPOSURE = (
    r"(?i)^\W*(expos(ure|ed)|assign(ment|ed)|enroll?(ment|ed)|feature.flag.called"
    r"|experiment.?(start|started|viewed|exposure))\W*$"
)


def fetch(
    layout: Layout, ledger: Ledger, part: int, traits: Roles
) -> tuple[pl.DataFrame, dict[str, str]]:
    """The rows, and the titles of their unused columns that name things, by their name in the rows.

    The rows have `part`, `row` and a column for each role. Measures are still as written. `key` is a
    hash of a row's other labels, and `rest` of all its other cells. The `traits` come as written too.
    """
    profile, table = layout.profile, layout.profile.table
    for column in layout.columns.values():
        if cell := table.uncomputed.get(column.position):
            remedy = "open the workbook, recalculate it and save it"
            raise DistillError(
                f"{table.name}: the formula in cell {cell} was never computed; {remedy}"
            )
    others = {f"other {column.position}": column for column in _other_columns(layout)}
    wanted = {**layout.columns, **others, **traits}
    if layout.time:
        wanted["time"] = layout.time
    if "unit" in wanted and (kinds := _kind_of_row(layout)):
        wanted["marked"] = kinds
    filters = {f"where {name}": profile.named(name, "where") for name in ledger.options.where or {}}

    rows = _collected(layout, wanted | filters, ledger).with_columns(part=pl.lit(part, pl.UInt16))
    if "marked" in wanted:
        rows = rows.with_columns(marked=as_text(rows["marked"]).str.contains(_EXPOSURE))
    rows = rows.with_columns(**table.weights)
    rows = _with_value_labels(rows, wanted | filters, ledger)
    rows = screening.without_empty_rows(rows, present(rows, *(wanted.keys() - {"marked", *traits})))
    ledger.rows += rows_in(rows)
    rows = screening.filtered(screening.without_headers(rows, ledger, layout), ledger, table)

    titles = {name: column.title for name, column in others.items() if column.is_label}
    if "segment" in wanted:
        titles["segment"] = wanted["segment"].title
    named = present(rows, "arm", "batch", "test", *titles)
    rows = rows.with_columns(as_labels(rows[name]) for name in named)
    if others or layout.row_is != "unit":
        rows = rows.with_columns(
            rest=_hashed(rows, [*others, *present(rows, "cluster", "segment")])
        )
    if layout.row_is != "unit":
        rows = rows.with_columns(key=_hashed(rows, [*titles, *present(rows, "cluster")]))
    return rows.drop(others.keys() - titles.keys()), titles


def _kind_of_row(layout: Layout) -> Column | None:
    """A column such as "event", if it says that some rows are exposures."""
    named = [c for c in layout.profile.unused() if names.folded(c.title) in _KINDS_OF_ROW]
    return next((column for column in named if column.text.str.contains(_EXPOSURE).any()), None)


def numbered_blocks(table: Table, wanted: Roles) -> Iterator[pl.DataFrame]:
    """These columns by their roles, and `row`, in blocks of rows."""
    first = 0
    for columns in table.columns([column.position for column in wanted.values()]):
        rows = pl.DataFrame(dict(zip(wanted, columns, strict=True)))
        numbered = rows.with_row_index("row", first)
        yield from numbered.iter_slices(_BLOCK) if len(rows) else [numbered]
        first += len(rows)


def _other_columns(layout: Layout) -> list[Column]:
    """All that could tell rows of sums apart. Rows of units are many, so only the likely ones."""
    unused = layout.profile.unused(layout.columns)
    if layout.profile.table.is_small:
        return unused
    if layout.row_is != "unit":
        ranked = sorted(unused, key=lambda c: (c is not layout.currency, not c.is_label))
        return ranked[:_MOST_OTHERS]
    return [
        column
        for column in unused
        if (column.position == 0 and column.distinct < _FEW_LEVELS)
        or names.kind_named(column.title, of_units=True)
        or column is layout.currency
    ]


def _collected(layout: Layout, wanted: Roles, ledger: Ledger) -> pl.DataFrame:
    """A large table of units is condensed, unless its ids must be compared with another's."""
    table, of_units = layout.profile.table, layout.row_is == "unit"
    typed = partial(_typed, wanted=wanted, of_units=of_units)
    blocks, options = partial(numbered_blocks, table, wanted), ledger.options
    needs_ids = len(ledger.tables) > 1 or (ledger.keeps_ids and options.where) or options.window
    by_id = "unit" in wanted and (needs_ids or len(excluded_ids(wanted["unit"], options)))
    needs_rows = table.hidden_rows or "order" in wanted or by_id
    if of_units and not (table.is_small or table.weights or needs_rows):
        head = pl.DataFrame({role: table.head(column.position) for role, column in wanted.items()})
        if found := condensed(head, blocks(), typed, ledger.options):
            rows, ids = found
            if len(ids):
                ledger.checks.append(ONE_ROW_EACH)
                ledger.users = sketch_of(ids) if ledger.keeps_ids else None
            return rows
    typed_blocks = map(typed, blocks()) if table.is_small else in_parallel(typed, blocks())
    return pl.concat(typed_blocks, rechunk=False)


def require_usable(rows: pl.DataFrame, wanted: Roles) -> None:
    for role, column in wanted.items():
        kind, name, title = rows[role].dtype, column.profile.table.name, quoted(column.title)
        if not labels.is_usable(kind) or (kind.is_temporal() and role in names.MEASURES):
            raise DistillError(f"{name}: the column {title} holds {kind}")
        if role in ("unit", "cluster") and labels.ids_are_rounded(rows[role]):
            raise DistillError(
                f"{name}: the ids in {title} have been rounded, as floats, so users cannot be told "
                f"apart; read them as text or integers, or pass {opt.as_is}"
            )


def _typed(rows: pl.DataFrame, wanted: Roles, *, of_units: bool) -> pl.DataFrame:
    """A block of rows, with ids as their hashes and units' times as days."""
    require_usable(rows, wanted)
    changed = {
        role: labels.as_ids(rows[role]) for role in present(rows, "unit", "cluster", "order")
    }
    if of_units and "batch" in wanted:
        changed["batch"] = as_text(labels.as_days(rows["batch"]))
    rows = rows.with_columns(**changed)
    return rows.with_columns(pl.col(pl.Categorical, pl.Enum).cast(pl.String))


def _with_value_labels(rows: pl.DataFrame, wanted: Roles, ledger: Ledger) -> pl.DataFrame:
    """Stata and SPSS keep codes, with a label for each. Names use the labels, and outcomes the codes."""
    asked = {f"where {name}": text for name, text in (ledger.options.where or {}).items()}
    for role, column in wanted.items():
        by_code = column.profile.table.value_labels.get(column.position)
        text = ledger.options.success if role == "value" else asked.get(role)
        names_things = role in ("arm", "test", "segment") or role.startswith("trait ")
        if by_code and (names_things or (text is not None and str(text) not in by_code)):
            rows = rows.with_columns(as_text(rows[role]).replace(dict(by_code)))
    return rows


def _hashed(rows: pl.DataFrame, columns: list[str]) -> pl.Expr:
    cells = [as_text(rows[name]).hash(seed) for seed, name in enumerate(columns)]
    return pl.lit(sum(cells[1:], cells[0])) if cells else pl.lit(0, pl.UInt64)
