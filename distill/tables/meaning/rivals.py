"""Two columns that could play one role, such as "sessions" and "unique users" for the count."""

from collections.abc import Mapping

import polars as pl

from distill.experiment.options import flag
from distill.tables import columns
from distill.tables.record import Possibility, Record
from distill.tables.structure import Structure
from distill.text import quoted


def doubt_the_choice_of_columns(
    rows: pl.DataFrame, record: Record, structure: Structure, layout: Mapping[str, int]
) -> None:
    """One name was obvious, and was taken. Another that is nearly so deserves a word."""
    table = structure.table
    for role, target in (("count", "count"), ("successes", "total")):
        if role not in layout or getattr(record.options, role) is not None or "mean" in layout:
            continue
        for column in columns.similar(table, role, layout.values()):
            numbers = structure.numbers(column)
            if numbers is None or numbers.equals(structure.numbers(layout[role])):  # type: ignore[arg-type]
                continue
            if set(columns.words(table.header[column])) & {"frequency", *columns.RUNNING_WORDS}:
                continue
            sampled = rows.filter(pl.col("row") < len(table.sample[column]))
            other = sampled.with_columns(structure.numbers_in(column, sampled["row"]).alias(target))
            if "successes" in layout and other["total"].sum() > other["count"].sum():
                continue
            ours, theirs = record.title(role), quoted(table.title(column))
            record.weigh(
                f"{table.name} could have its {role} in {ours} or {theirs}",
                Possibility(f"it is {ours}", f"{flag(role)} {ours}", sampled),
                Possibility(f"it is {theirs}", f"{flag(role)} {theirs}", other),
            )
