"""The same rows twice in one table.

`key` is a hash of a row's other labels, and `rest` of all its other cells.
"""

import numpy as np
import polars as pl

from distill.abtest.reading.read.ledger import Ledger, mask_of, present
from distill.base.messages import opt

_SAID, _REMEDY = "that are copies of earlier ones", f"if they are not, pass {opt.copies('keep')}"
_LARGE = 20  # units in a typical row. Smaller rows are often equal by chance.
_RUN = 5  # rows of units that repeat in the same order are a paste
_MIXER = 0x9E3779B97F4A7C15  # any odd number with mixed bits makes one hash of several
_COINCIDENCE = 1e-3
_FIRST_LOOK = 100_000  # rows, which usually settle it


def cell_of(rows: pl.DataFrame) -> list[str]:
    """The columns in which no two rows of sums should agree."""
    return present(rows, "export", "test", "arm", "batch", "key")


def _all_cells(rows: pl.DataFrame) -> list[str]:
    return [*cell_of(rows), "rest", "count", "total"]


def copied_sums(rows: pl.DataFrame) -> pl.Series:
    """The rows that repeat an earlier one in every cell, where that is no chance."""
    again = ~pl.struct(_all_cells(rows)).is_first_distinct()
    large = (rows["count"] >= _LARGE).sum() > len(rows) / 2
    return mask_of(rows, again & (pl.col("count") > 0) & large)


def without_copied_sums(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """With dates, each batch of an arm has one row, so a second like it is a copy."""
    copies, dated = ledger.options.copies, "batch" in ledger.columns
    if copies == "drop" and dated and "squares" in rows.columns:
        earlier = mask_of(rows, ~pl.struct(cell_of(rows)).is_last_distinct())
        return ledger.without(rows, earlier, "copy")
    if copies == "drop" or (dated and not (copies or ledger.options.as_is)):
        in_an_earlier_table = pl.col("source") > pl.col("source").min().over(_all_cells(rows))
        again = copied_sums(rows) | mask_of(rows, in_an_earlier_table)
        return ledger.without(rows, again, "copy", "" if copies else _SAID, _REMEDY)
    return rows


def pasted_units(rows: pl.DataFrame) -> pl.Series:
    """The rows that lie in a run that came before, other than one unit's own."""
    marks, units = _marks(rows).to_numpy(), rows["unit"].fill_null(0).to_numpy()
    starts, repeated = len(marks) - _RUN + 1, np.zeros(len(marks), bool)
    if starts > _RUN:
        runs = marks[:starts].copy()
        for offset in range(1, _RUN):
            runs *= np.uint64(_MIXER)
            runs += marks[offset : offset + starts]
        if (np.diff(np.sort(runs)) == 0).any():  # usually not, and sorting shows that soonest
            varied = units[:starts] != units[_RUN - 1 :]
            again = np.flatnonzero(~pl.Series(runs).is_first_distinct().to_numpy() & varied)
            repeated[again[:, None] + np.arange(_RUN)] = True
    return pl.Series(repeated) & rows["unit"].is_not_null()


def without_copied_units(rows: pl.DataFrame, ledger: Ledger, *, dated: bool) -> pl.DataFrame:
    """Only rows with an id can be known again. A user's own rows may be alike, so one is no proof."""
    options, known = ledger.options, rows["unit"].is_not_null()
    if options.copies == "drop":
        return ledger.without(rows, known & ~_marks(rows).is_first_distinct(), "copy")
    if options.copies or options.as_is:
        return rows
    if rows["part"].n_unique() > 1 and dated:
        rows = ledger.without(rows, pasted_units(rows), "copy", _SAID, _REMEDY)
    # If every id that repeats has the very same outcome, which chance would not give, those are copies.
    for some in (rows.head(_FIRST_LOOK), rows):
        with_ids = some.drop_nulls("unit")
        if _marks(with_ids).n_unique() > with_ids["unit"].n_unique():
            return rows
    again = rows["unit"].is_not_null() & ~rows["unit"].is_first_distinct()
    amounts = rows["total"].filter(rows["total"] != 0)
    by_chance = float(((amounts.unique_counts() / max(1, len(amounts))) ** 2).sum())
    repeated = int((again & (rows["total"] != 0)).sum())
    are_copies = repeated >= _RUN and by_chance**repeated < _COINCIDENCE
    return ledger.without(rows, again & are_copies, "copy", _SAID, _REMEDY)


def _marks(rows: pl.DataFrame) -> pl.Series:
    cells = present(rows, "unit", "arm", "batch", "time", "total", "denominator", "rest")
    return rows.select(cells).hash_rows()
