"""Number the rows' batches, in order of time."""

import numpy as np
import polars as pl

from distill.errors import DistillError
from distill.experiment.checks import READING
from distill.tables.cells.batches import batch_numbers
from distill.tables.read.ledger import Ledger, rows_in

MAX_BATCHES, MAX_CELLS = 2000, 2_000_000  # cells are batches x arms
_MOST_LABELS = 50_000  # of a column that was not named, before it is ignored
_FEW_BLANKS = 0.02  # of the units, that may be left out for want of a date that nobody named
_SPARSE = 5  # units for each arm in an average batch; with fewer, neighbours are joined


def with_batch_numbers(
    rows: pl.DataFrame, ledger: Ledger, *, running: bool
) -> tuple[pl.DataFrame, list[str]]:
    """The rows with numbers in `batch`, and a label for each number.

    With no usable column, each of several files is a batch. Else there are no labels, and a row's
    batch is how often its arm came before.
    """
    arms, exact = rows["arm"].n_unique(), running or ledger.options.batch is not None
    if "batch" in rows.columns and rows["batch"].count():
        try:
            most = max(1, min(MAX_BATCHES, MAX_CELLS // max(1, arms)))
            return _by_label(
                _without_blank_batches(rows, ledger, exact=exact),
                ledger,
                most,
                exact=exact,
                running=running,
            )
        except DistillError as error:
            error.args = (f"{ledger.place(rows)[0]}: {error}",)
            if exact:
                raise
            ledger.warn(
                READING,
                f"{error}. So {ledger.title('batch')} was not used, and a moving baseline stays in",
            )
    ledger.columns.pop("batch", None)
    files = (
        rows.select(pl.col("source").n_unique().over("arm").max()).item()
        if rows["source"].max()
        else 1
    )
    if running and "squares" in rows.columns:
        turn = pl.int_range(pl.len(), dtype=pl.Int32).over("arm", "key")
    elif files > 1 and "test" not in rows.columns:
        turn = (pl.col("source").rank("dense") - 1).cast(pl.Int32)
    elif "squares" in rows.columns:
        turns = rows.select(pl.int_range(pl.len(), dtype=pl.Int32).over("arm", "key")).to_series()
        regular = (
            turns.n_unique() * arms <= min(MAX_CELLS, 2 * len(rows))
            and turns.n_unique() <= MAX_BATCHES
        )
        return rows.with_columns(batch=turns * int(regular)), []
    else:
        return rows.with_columns(batch=pl.lit(0, pl.Int32)), []
    if (
        running
        and files > 1
        and not rows.select("source", "arm", "key" if "key" in rows.columns else "row")
        .is_duplicated()
        .any()
    ):
        turn = (pl.col("source").rank("dense") - 1).cast(pl.Int32)
    rows = rows.with_columns(batch=turn)
    batches = rows["batch"].n_unique()
    return rows, [f"batch {number + 1}" for number in range(batches)] * (batches > 1)


def _without_blank_batches(rows: pl.DataFrame, ledger: Ledger, *, exact: bool) -> pl.DataFrame:
    """A row with no date cannot be compared with any. One with an id joins its user's first."""
    if not rows["batch"].has_nulls():
        return rows
    if len(undated := rows.filter(pl.col("batch").count().over("source") == 0)):
        raise DistillError(f"{ledger.title('batch')} is missing from {ledger.place(undated)[0]}")
    if "unit" in rows.columns:
        known = pl.col("unit").is_not_null() & (pl.col("batch").count().over("unit") > 0)
        rows = rows.with_columns(
            batch=pl.when(known)
            .then(pl.col("batch").forward_fill().backward_fill().over("unit"))
            .otherwise("batch")
        )
    blank = rows["batch"].is_null() & rows["total"].is_not_null()
    # Among units, a time that is often blank may be that of the outcome, and not of the visit.
    most = 0.5 if exact or "key" in rows.columns else _FEW_BLANKS
    if rows_in(rows, blank) >= most * rows_in(rows):
        raise DistillError(
            f"{ledger.title('batch')} is blank in many rows, from {ledger.place(rows.filter(blank))[1]}"
        )
    return ledger.without(rows, blank, "blank batch", f"whose {ledger.title('batch')} is blank")


def _by_label(
    rows: pl.DataFrame, ledger: Ledger, most: int, *, exact: bool, running: bool
) -> tuple[pl.DataFrame, list[str]]:
    footer = rows["arm"].is_null() & rows["total"].is_null()  # its text is no date
    labels = rows["batch"].filter(~footer).unique(maintain_order=True).drop_nulls().to_list()
    if len(labels) > (most if exact else _MOST_LABELS):
        raise DistillError(
            f"{len(labels):,} batches are too many: the limit is {MAX_BATCHES:,}, "
            f"and {MAX_CELLS:,} for batches times arms"
        )
    numbers = np.array(batch_numbers(labels, ledger.options.date_order, ordered=running), int)
    batches = numbers.max(initial=0) + 1
    if not exact and "test" not in rows.columns:
        numbers = numbers * min(batches, most, _batches_with_enough_units(rows, batches)) // batches
    first_labels = dict(zip(numbers.tolist()[::-1], labels[::-1], strict=True))
    numbered = rows["batch"].replace_strict(
        labels, numbers.tolist(), default=0, return_dtype=pl.Int32
    )
    return rows.with_columns(batch=numbered), [first_labels[n] for n in sorted(first_labels)]


def _batches_with_enough_units(rows: pl.DataFrame, batches: int) -> int:
    """A batch that holds one arm alone compares nothing, and tiny batches often do."""
    units = rows["count"].sum() if "key" in rows.columns else rows_in(rows)
    wanted = max(1, int(units) // (_SPARSE * rows["arm"].n_unique()))
    if wanted >= batches:
        return batches
    alone = rows.select(pl.col("arm").n_unique().over("batch") == 1).to_series()
    return wanted if alone.sum() > len(rows) / 10 else batches
