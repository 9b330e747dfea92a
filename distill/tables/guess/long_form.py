"""Tables in long form: one column names a measure, such as visitors or orders, and one holds it."""

from dataclasses import replace

import polars as pl

from distill.tables.cells.labels import as_labels
from distill.tables.options import ReadOptions
from distill.tables.profile import Profile
from distill.tables.table import Table

_MOST_MEASURES = 12
_LEAST_COUNT, _UNLIKE = (
    20,
    1.5,
)  # a count is at least this large, and this far above another measure


def widened(table: Table, options: ReadOptions) -> Table:
    """The table with a column for each measure, if it is in long form, and else as it is."""
    if options.as_is or options.where or not table.is_small or not 3 <= len(table.header) <= 6:
        return table
    profile = Profile(table, None)
    columns = profile.unused(())
    labels = [column for column in columns if profile.is_label(column)]
    if len(labels) < 2 or len(labels) != len(columns) - 1 or profile.named_units:
        return table
    (held,) = set(columns) - set(labels)
    rows = pl.DataFrame({str(at): as_labels(profile.sample[at]) for at in labels})
    rows = rows.with_columns(cell=profile.sample[held], number=profile.numbers(held)).drop_nulls(
        "number"
    )
    for name in (str(at) for at in labels if at not in (*profile.batches, *profile.dates)):
        index = [str(at) for at in labels if str(at) != name]
        if _names_measures(rows, name, index):
            wide = rows.pivot(name, index=index, values="cell")
            header = [table.header[int(at)] for at in index] + wide.columns[len(index) :]
            return replace(
                table,
                header=header,
                blocks=lambda positions, _, wide=wide: [[wide.to_series(at) for at in positions]],  # type: ignore[misc]
                locate=lambda row, wide=wide: f"the rows of {wide.row(row)[0]}",  # type: ignore[misc]
                hidden_rows=(),
                uncomputed=dict.fromkeys(range(len(header)), table.uncomputed[held])
                if held in table.uncomputed
                else {},
            )
    return table


def _names_measures(rows: pl.DataFrame, name: str, index: list[str]) -> bool:
    """Each has one row for each arm, and one is a count that lies far above another in every arm."""
    measures, groups = rows[name].n_unique(), rows.select(index).n_unique()
    is_grid = measures * groups == len(rows) == rows.select(name, *index).n_unique()
    if not (is_grid and 2 <= measures <= _MOST_MEASURES and groups > 1) or rows[name].has_nulls():
        return False
    number = pl.col("number")
    by_measure = rows.group_by(name).agg(
        low=number.min(), high=number.max(), whole=(number == number.round()).all()
    )
    counts = by_measure.filter("whole", pl.col("low") >= _LEAST_COUNT)["low"].sort()
    if not len(counts) or set(rows[name]) & set(index):
        return False
    return len(by_measure.filter("whole", pl.col("high") * _UNLIKE < counts[-1])) > 0
