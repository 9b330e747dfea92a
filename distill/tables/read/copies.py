"""The same rows twice in one table.

`key` is a hash of a row's other labels, and `rest` of all its other cells.
"""

import numpy as np
import polars as pl

from distill.tables.read.ledger import Ledger

_SAID, _REMEDY = "that are copies of earlier ones", "; if they are not, pass --copies keep"
_LARGE = 20  # units in a typical row. Smaller rows are often equal by chance.
_RUN = 5  # rows of units that repeat in the same order are a paste
_MIXER = 0x9E3779B97F4A7C15  # any odd number with mixed bits makes one hash of several
_COINCIDENCE = 1e-3
_FIRST_LOOK = 100_000  # rows, which usually settle it


def cell_of(rows: pl.DataFrame) -> list[str]:
    """The columns in which no two rows of sums should agree."""
    return [name for name in ("part", "test", "arm", "batch", "key") if name in rows.columns]


def copied_sums(rows: pl.DataFrame) -> pl.Series:
    again = ~rows.select(
        pl.struct(*cell_of(rows), "rest", "count", "total").is_first_distinct()
    ).to_series()
    large = (rows["count"] >= _LARGE).sum() > len(rows) / 2
    return again & (rows["count"] > 0).fill_null(False) & large


def without_copied_sums(
    rows: pl.DataFrame, ledger: Ledger, *, dated: bool, of_sums: bool
) -> pl.DataFrame:
    """With dates, each batch of an arm has one row, so a second like it is a copy."""
    options = ledger.options
    if options.copies == "drop" and dated and of_sums:
        earlier = ~rows.select(pl.struct(cell_of(rows)).is_last_distinct()).to_series()
        return ledger.without(rows, earlier, "copy", None)
    if options.copies == "drop" or (dated and not (options.copies or options.as_is)):
        return ledger.without(
            rows, copied_sums(rows), "copy", None if options.copies else _SAID, _REMEDY
        )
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
        return ledger.without(rows, known & ~_marks(rows).is_first_distinct(), "copy", None)
    if options.copies or options.as_is:
        return rows
    if rows["part"].n_unique() > 1 and dated:
        rows = ledger.without(rows, pasted_units(rows), "copy", _SAID, _REMEDY)
    # If every id that repeats has the very same outcome, which chance would not give, those are copies.
    known = rows["unit"].is_not_null()
    for some in (rows.head(_FIRST_LOOK), rows):
        with_ids = some.drop_nulls("unit")
        if _marks(with_ids).n_unique() > with_ids["unit"].n_unique():
            return rows
    again, amounts = (
        known & ~rows["unit"].is_first_distinct(),
        rows["total"].filter(rows["total"] != 0),
    )
    by_chance = float(((amounts.unique_counts() / max(1, len(amounts))) ** 2).sum())
    copies = int((again & (rows["total"] != 0)).sum())
    return ledger.without(
        rows, again & (copies >= _RUN and by_chance**copies < _COINCIDENCE), "copy", _SAID, _REMEDY
    )


def _marks(rows: pl.DataFrame) -> pl.Series:
    cells = ("unit", "arm", "batch", "time", "total", "denominator", "rest")
    return rows.select(name for name in cells if name in rows.columns).hash_rows()
