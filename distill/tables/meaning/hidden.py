"""Rows that a sheet hides. A filter may have set them aside for good, or only for a look."""

import polars as pl

from distill.tables.record import Possibility, Record
from distill.tables.table import Table
from distill.text import counted


def doubt_hidden_rows(rows: pl.DataFrame, record: Record, table: Table) -> None:
    if not table.hidden_rows or record.options.hidden_rows:
        return
    hidden = rows["row"].is_in(list(table.hidden_rows))
    if hidden.any():
        name, line = record.place(rows.filter(hidden))
        record.weigh(
            f"{name} has {counted(int(hidden.sum()), 'hidden row')}, from {line}",
            Possibility("they count", "--hidden-rows read", rows),
            Possibility("they do not", "--hidden-rows skip", rows.filter(~hidden)),
        )
