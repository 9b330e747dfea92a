"""Number the rows' batches, in order of time."""

import numpy as np
import polars as pl

from distill.errors import DistillError
from distill.tables.cells.batches import batch_numbers
from distill.tables.record import Record

MAX_BATCHES, MAX_CELLS = 2000, 2_000_000  # cells are batches x arms
_MOST_LABELS = 50_000  # of a column that was not named, before it is ignored
_SPARSE = 5  # units for each arm in an average batch; with fewer, neighbours are joined


def with_batch_numbers(rows: pl.DataFrame, record: Record) -> tuple[pl.DataFrame, list[str]]:
    """The rows with numbers in `batch`, and a label for each number.

    With no usable column there are no labels, and a row's batch is how often its arm came before.
    """
    options, arms = record.options, rows["arm"].n_unique()
    if (
        "batch" in rows.columns
        and not rows["batch"].filter(rows["total"].is_not_null()).has_nulls()
    ):
        try:
            return _by_label(rows, record, max(1, min(MAX_BATCHES, MAX_CELLS // max(1, arms))))
        except DistillError as error:
            if options.batch or options.cumulative:
                raise DistillError(f"{record.place(rows)[0]}: {error}") from None
    record.columns.pop("batch", None)
    if "key" not in rows.columns:  # rows of units
        return rows.with_columns(batch=pl.lit(0, pl.Int32)), []
    turn = rows.select(pl.int_range(pl.len(), dtype=pl.Int32).over("arm", "key")).to_series()
    repeats = turn.n_unique()
    regular = repeats * arms <= min(MAX_CELLS, 2 * len(rows)) and repeats <= MAX_BATCHES
    return rows.with_columns(batch=turn if regular or options.cumulative else turn * 0), []


def _by_label(rows: pl.DataFrame, record: Record, most: int) -> tuple[pl.DataFrame, list[str]]:
    options = record.options
    footer = rows["arm"].is_null() & rows["total"].is_null()  # its text is no date
    labels = rows["batch"].filter(~footer).unique(maintain_order=True).drop_nulls().to_list()
    exact = options.batch or options.cumulative
    if len(labels) > (most if exact else _MOST_LABELS):
        raise DistillError(
            f"{len(labels):,} batches are too many: the limit is {MAX_BATCHES:,}, "
            f"and {MAX_CELLS:,} for batches times arms"
        )
    numbers = np.array(batch_numbers(labels, options.date_order, ordered=options.cumulative), int)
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
    units = rows["count"].sum() if "key" in rows.columns else len(rows)
    wanted = max(1, int(units) // (_SPARSE * rows["arm"].n_unique()))
    if wanted >= batches:
        return batches
    alone = rows.select(pl.col("arm").n_unique().over("batch") == 1).to_series()
    return wanted if alone.sum() > len(rows) / 10 else batches
