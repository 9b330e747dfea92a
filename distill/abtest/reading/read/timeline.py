"""Number the rows' batches, in order of time."""

import numpy as np
import polars as pl

from distill.abtest.reading.cells.batches import batch_numbers
from distill.abtest.reading.read.ledger import Ledger, mask_of, rows_in
from distill.errors import DistillError
from distill.stats.checks import READING

MAX_BATCHES, MAX_CELLS = 2000, 2_000_000  # cells are batches x arms
_MOST_LABELS = 50_000  # of a column that was not named, before it is ignored
_FEW_BLANKS = 0.02  # of the units, that may be left out for want of a date that nobody named
SPARSE = 5  # units for each arm in an average batch; with fewer, a decision joins neighbours

Numbered = tuple[pl.DataFrame, list[str]]  # rows with numbers in `batch`, and each number's label


def most_batches(arms: int) -> int:
    """That a decision takes. It joins neighbours beyond that."""
    return max(1, min(MAX_BATCHES, MAX_CELLS // arms))


def with_batch_numbers(rows: pl.DataFrame, ledger: Ledger, *, running: bool) -> Numbered:
    """By the batch column. If it is unusable, and nobody named or needs it, it is passed over."""
    exact = running or (ledger.options.batch or ledger.options.window) is not None
    if "batch" in rows.columns and rows["batch"].count():
        try:
            dated = _without_blank_batches(rows, ledger, exact=exact)
            return _by_label(dated, ledger, exact=exact, running=running)
        except DistillError as error:
            error.say(f"{ledger.place(rows)[0]}: {error.message}")
            if exact:
                raise
            unused = f"{ledger.title('batch')} was not used, and a moving baseline stays in"
            ledger.warn(READING, f"{error.message}. So {unused}")
    ledger.columns.pop("batch", None)
    return _by_position(rows, running=running)


def _by_position(rows: pl.DataFrame, *, running: bool) -> Numbered:
    """Each of several files is a batch. Else a row's batch is how often its arm came before.

    Unless the rows are running totals, that is only a guess, and the batches get no labels.
    """
    source, of_sums = pl.col("source"), "squares" in rows.columns
    turn = pl.int_range(pl.len()).over("arm", "key") if of_sums else pl.lit(0)
    several = rows["source"].n_unique() > 1
    by_file = several and mask_of(rows, source.n_unique().over("arm") > 1).any()
    if running and of_sums:
        by_file = by_file and not rows.select(source, "arm", "key").is_duplicated().any()
    elif "test" in rows.columns:
        by_file = False
    rows = rows.with_columns(batch=(source.rank("dense") - 1 if by_file else turn).cast(pl.Int32))
    batches = rows["batch"].n_unique()
    if batches > 1 and (by_file or running):
        return rows, [f"batch {number + 1}" for number in range(batches)]
    cells = batches * rows["arm"].n_unique()
    regular = batches <= MAX_BATCHES and cells <= min(MAX_CELLS, 2 * len(rows))
    return rows if regular else rows.with_columns(batch=pl.lit(0, pl.Int32)), []


def _without_blank_batches(rows: pl.DataFrame, ledger: Ledger, *, exact: bool) -> pl.DataFrame:
    """A row with no date cannot be compared with any. One with an id joins its user's first."""
    if not rows["batch"].has_nulls():
        return rows
    batch, title = pl.col("batch"), ledger.title("batch")
    if len(undated := rows.filter(batch.count().over("source") == 0)):
        raise DistillError(f"{title} is missing from {ledger.place(undated)[0]}")
    if "unit" in rows.columns:
        filled = batch.forward_fill().backward_fill().over("unit")
        has_id = pl.col("unit").is_not_null()
        rows = rows.with_columns(batch=pl.when(has_id).then(filled).otherwise(batch))
    blank = rows["batch"].is_null() & rows["total"].is_not_null()
    # Among units, a time that is often blank may be that of the outcome, and not of the visit.
    most = 0.5 if exact or "key" in rows.columns else _FEW_BLANKS
    if rows_in(rows, blank) >= most * rows_in(rows):
        line = ledger.place(rows.filter(blank))[1]
        raise DistillError(f"{title} is blank in many rows, from {line}")
    return ledger.without(rows, blank, "blank batch", f"whose {title} is blank")


def _by_label(rows: pl.DataFrame, ledger: Ledger, *, exact: bool, running: bool) -> Numbered:
    footer = rows["arm"].is_null() & rows["total"].is_null()  # its text is no date
    labels = rows["batch"].filter(~footer).unique(maintain_order=True).drop_nulls().to_list()
    arms = rows["arm"].n_unique()
    most = most_batches(arms)
    if len(labels) > (most if exact else min(_MOST_LABELS, MAX_CELLS // arms)):
        limits = f"the limit is {MAX_BATCHES:,}, and {MAX_CELLS:,} for batches times arms"
        raise DistillError(f"{len(labels):,} batches are too many: {limits}")
    numbers = np.array(batch_numbers(labels, ledger.options.date_order, ordered=running), int)
    if (batches := numbers.max(initial=0) + 1) > most and "test" not in rows.columns:
        problem = f"{ledger.title('batch')} has {batches:,} batches, over the limit of {most:,}"
        ledger.warn(READING, f"{ledger.place(rows)[0]}: {problem}, so neighbours were joined")
    _, firsts = np.unique(numbers, return_index=True)
    batch = pl.col("batch").replace_strict(labels, numbers, default=0, return_dtype=pl.Int32)
    return rows.with_columns(batch), [labels[first] for first in firsts]
