"""The same rows twice: pasted again, or in exports that overlap.

`key` is a hash of a row's other labels, and `rest` one of all its other cells.
"""

import numpy as np
import polars as pl

from distill.experiment.belief import Array
from distill.tables.record import Possibility, Record

_REMEDY = "; if they are not, pass --as-is"
_LARGE = 20  # units in a typical row. Smaller rows are often equal by chance.
_RUN = 5  # rows of units that repeat in the same order are a paste
_MIXER = 0x9E3779B97F4A7C15  # any odd number with mixed bits makes one hash of several


def without_copied_sums(rows: pl.DataFrame, record: Record) -> pl.DataFrame:
    """With a batch column, each batch of an arm has one row, so a second like it is a copy."""
    if record.options.as_is or len(rows) < 2:
        return rows
    cell: list[str] = [name for name in ("test", "arm", "batch", "key") if name in rows.columns]
    if not rows.select(cell).is_duplicated().any():
        return rows
    again = ~rows.select(pl.struct(*cell, "rest", "count", "total").is_first_distinct()).to_series()
    again &= (rows["count"] > 0).fill_null(False)
    if not (rows["count"] >= _LARGE).sum() > len(rows) / 2:
        again &= _in_an_earlier_file(rows, [*cell, "rest", "count", "total"]).all()
    if "batch" in rows.columns:
        overlap = again.any() and _in_an_earlier_file(rows, cell).any()
        rows = record.without(rows, again, "copy", "that are copies of earlier ones", _REMEDY)
        if rows["source"].n_unique() == 1 and not record.options.cumulative:
            _doubt_a_batch_given_twice(rows, record, cell)
        return _without_revised(rows, record, cell, overlap=overlap)
    if again.sum() >= 2 and not record.options.cumulative:
        name, line = record.place(rows.filter(again))
        record.weigh(
            f"{name}: {again.sum():,} rows repeat earlier ones exactly, from {line}",
            Possibility("they are batches of their own", "--as-is", rows),
            Possibility("they are copies", "the rows without them", rows.filter(~again)),
        )
    return rows


def _doubt_a_batch_given_twice(rows: pl.DataFrame, record: Record, cell: list[str]) -> None:
    """Exports pasted end to end: a few batches come again for several arms, and have only grown."""
    again = rows.filter(~pl.struct(cell).is_first_distinct())
    if again["arm"].n_unique() < 2 or 2 * again["batch"].n_unique() >= rows["batch"].n_unique():
        return
    if rows.select((pl.col("count").diff().over(cell) < 0).any()).item():
        return
    name, line = record.place(again)
    record.weigh(
        f"{name}: {len(again):,} rows are for an arm and batch that came before, from {line}",
        Possibility("they add to the earlier ones", "--as-is", rows),
        Possibility("they replace them", "the later rows alone", rows.unique(cell, keep="last")),
    )


def _in_an_earlier_file(rows: pl.DataFrame, keys: list[str]) -> pl.Series:
    return rows.select(pl.col("source") > pl.col("source").min().over(keys)).to_series()


def _without_revised(
    rows: pl.DataFrame, record: Record, cell: list[str], *, overlap: bool
) -> pl.DataFrame:
    """Where exports overlap, the fuller one has a batch's final figures.

    They overlap if they share some rows exactly, or if each has batches of its own and they meet in
    just one. Files of the same batches are more likely segments, and add up.
    """
    if rows["source"].n_unique() < 2 or rows.select("source", *cell).is_duplicated().any():
        return rows
    shared = rows.select(cell).is_duplicated()
    if not shared.any():
        return rows
    spans = rows.filter(~shared)["source"].n_unique() > 0
    at_the_edge = spans and rows.filter(shared)["batch"].n_unique() == 1
    if not (overlap or at_the_edge or record.options.cumulative):
        return rows
    fullness = pl.struct("count", "total", "source").rank("ordinal").over(cell)
    older = rows.select(fullness < pl.len().over(cell)).to_series()
    return record.without(
        rows, older, "copy", "that a fuller export of the same batch replaces", _REMEDY
    )


def without_copied_units(rows: pl.DataFrame, record: Record, *, dated: bool) -> pl.DataFrame:
    """Only rows with an id can be known again. A user's own rows may be alike, so one is no proof."""
    if record.options.as_is:
        return rows
    if rows["total"].is_in([0.0, 1.0]).all() and "count" not in rows.columns:
        return rows  # any success counts once, however often it is listed
    cells = ("unit", "arm", "batch", "total", "count", "rest")
    marks = rows.select(name for name in cells if name in rows.columns).hash_rows().to_numpy()
    repeated = _in_a_repeated_run(marks, rows["unit"].fill_null(0).to_numpy())
    pasted = pl.Series(repeated) & rows["unit"].is_not_null()
    if not pasted.any():
        return rows
    if rows["source"].n_unique() > 1 and dated:
        return record.without(rows, pasted, "copy", "that are copies of earlier ones", _REMEDY)
    name, line = record.place(rows.filter(pasted))
    record.weigh(
        f"{name}: {pasted.sum():,} rows repeat earlier ones in the same order, from {line}",
        Possibility("they are events of their own", "--as-is", rows),
        Possibility("they are copies", "the rows without them", rows.filter(~pasted)),
    )
    return rows


def _in_a_repeated_run(marks: Array, units: Array) -> Array:
    """Which rows lie in a run that came before, other than one unit's own."""
    starts, repeated = len(marks) - _RUN + 1, np.zeros(len(marks), bool)
    if starts <= _RUN:
        return repeated
    runs = marks[:starts].copy()
    for offset in range(1, _RUN):
        runs *= np.uint64(_MIXER)
        runs += marks[offset : offset + starts]
    ordered = np.sort(runs)
    if not (ordered[1:] == ordered[:-1]).any():  # the usual case, and sorting shows it soonest
        return repeated
    varied = units[:starts] != units[_RUN - 1 :]
    again = np.flatnonzero(~pl.Series(runs).is_first_distinct().to_numpy() & varied)
    repeated[again[:, None] + np.arange(_RUN)] = True
    return repeated
