"""Cross a table's factors into one column of arms."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from distill.abtest.reading.cells.labels import POSSIBLE_TOTAL, as_labels, is_usable
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.profile import Profile
from distill.abtest.reading.table import Table
from distill.base.messages import opt
from distill.base.text import quoted
from distill.errors import DistillError
from distill.stats.cells import cell_name


def with_factors_crossed(
    tables: list[Table], events: list[Table], options: ReadOptions
) -> tuple[list[Table], list[Table], ReadOptions]:
    """The tables with a column of cells, which the options then name as the arm.

    Events need no arm if they have an id, so only those that have every factor are crossed.
    """
    if not (factors := options.factors):
        return tables, events, options

    def has_them(table: Table) -> bool:
        return all(map(Profile(table).matching, factors))

    return (
        [_crossed(table, options) for table in tables],
        [_crossed(table, options) if has_them(table) else table for table in events],
        replace(options, arm=cell_name(factors), factor=None),
    )


def _crossed(table: Table, options: ReadOptions) -> Table:
    """The cells take the first factor's place. A factor stays too only if the rows are filtered by it."""
    profile, title = Profile(table), cell_name(options.factors)
    columns = [profile.named(name, "factor") for name in options.factors]
    for at, column in enumerate(columns):
        if column in columns[:at] or column in profile.matching(options.segment or ""):
            raise DistillError(
                f"{opt.factor} names {quoted(column.name)}, which is already a factor or the segment"
            )
        if not is_usable(kind := table.head(column.position).dtype):
            raise DistillError(f"{table.name}: the column {quoted(column.title)} holds {kind}")
    factors = [column.position for column in columns]
    filters = {c.position for name in options.where or {} for c in profile.matching(name)}
    # A column that has the cells' title already is of the same cells.
    gone = {*factors, *(c.position for c in profile.matching(title))} - filters
    sources: list[int | None] = [at for at in range(len(table.header)) if at not in gone]
    sources.insert(sum(at not in gone for at in range(factors[0])), None)

    def blocks(positions: Sequence[int], most: int | None) -> Iterator[list[pl.Series]]:
        asked = [sources[at] for at in positions]
        wanted = sorted({at for each in asked for at in (factors if each is None else [each])})
        for block in table.blocks(wanted, most):
            cells: dict[int | None, pl.Series] = dict(zip(wanted, block, strict=True))
            if None in asked:
                labels = (as_labels(cells[at]) for at in factors)
                named = zip(labels, map(table.value_labels.get, factors), strict=True)
                cells[None] = _cells([x.replace(dict(by)) if by else x for x, by in named])
            yield [cells[each] for each in asked]

    place = {old: new for new, old in enumerate(sources)}
    formulas = {place[None if at in factors else at]: x for at, x in table.uncomputed.items()}
    return replace(
        table,
        header=[title if at is None else table.header[at] for at in sources],
        blocks=blocks,
        above=[(*table.above, *[""] * len(table.header))[at or 0] for at in sources]
        if table.above
        else (),
        value_labels={place[at]: x for at, x in table.value_labels.items() if at in place},
        uncomputed=formulas,
        factors=tuple(column.name for column in columns),
    )


def _cells(levels: list[pl.Series]) -> pl.Series:
    """A row with a blank level has no arm. One with only blanks and "Total" or "All" keeps that label."""
    rows = pl.DataFrame({str(at): each for at, each in enumerate(levels)})
    kinds = rows.unique()
    is_total = kinds.select(
        pl.all_horizontal(pl.all().str.contains(POSSIBLE_TOTAL).fill_null(True))
    )
    names = [
        next(filter(None, row), None) if total else None if None in row else cell_name(row)
        for row, total in zip(kinds.iter_rows(), is_total.to_series(), strict=True)
    ]
    cells = pl.Series(names, dtype=pl.String)
    return rows.hash_rows().replace_strict(kinds.hash_rows(), cells, return_dtype=pl.String)
