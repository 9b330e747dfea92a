"""Add up a large table's units while it is read, so that memory holds only a few rows for each cell.

Rows that are alike become one, with `times` for their number. So do the ordinary amounts of a cell:
that row has their `mean_value`, and their squares `within` it. Extreme amounts, and cells that are no
plain number, stay as they are written, for the checks.
"""

from collections.abc import Iterable

import numpy as np
import polars as pl

from distill.experiment.belief import Array
from distill.tables.cells.numbers import are_plain
from distill.tables.options import ReadOptions

_TAIL = 0.001  # of the first rows' amounts, at each end, that count as extreme


def condensed(
    head: pl.DataFrame, blocks: Iterable[pl.DataFrame], options: ReadOptions
) -> tuple[pl.DataFrame, Array] | None:
    """The rows without their ids, and those ids, if any. None if it would not pay, or users come back.

    Args:
        head: the table's first rows. Like the `blocks`, which also have `row`, it has a column for
            each role.
    """
    if "unit" in head.columns and not head["unit"].is_unique().all():
        return None
    keys = [name for name in head.columns if name not in ("unit", "time")]
    ordinary = None
    if 2 * head.select(keys).n_unique() >= len(head):
        keys = [name for name in keys if name != "value"]
        if not _only_sums_matter(head, options) or 2 * head.select(keys).n_unique() >= len(head):
            return None
        low, high = (head["value"].cast(pl.Float64).quantile(q) for q in (_TAIL, 1 - _TAIL))
        ordinary = pl.col("amount").is_between(low, high, closed="none").fill_null(False)

    frames, ids = [], bytearray()  # it grows in place, where a list's parts would be copied
    for block in blocks:
        frames.append(_of_a_block(block, keys, ordinary))
        if "unit" in block.columns:
            if block["unit"].has_nulls():
                return None
            ids += block["unit"].to_numpy().data
    every_id = np.frombuffer(ids, np.uint64)
    every_id.sort()
    if (every_id[1:] == every_id[:-1]).any():
        return None
    return pl.concat(frames, how="diagonal").sort("row"), every_id


def _only_sums_matter(head: pl.DataFrame, options: ReadOptions) -> bool:
    """Whether the outcome is a plain amount, and nothing needs each unit's own."""
    each = (options.cap, options.floor, options.missing, options.success)
    alone = "value" in head.columns and not {"count", "covariate"} & set(head.columns)
    return alone and all(x is None for x in each) and are_plain(head["value"], options.decimal)


def _of_a_block(block: pl.DataFrame, keys: list[str], ordinary: pl.Expr | None) -> pl.DataFrame:
    """`ordinary` picks the rows whose `amount` may be added up, if any may."""
    first_row, amount = pl.col("row").min(), pl.col("amount")
    alike = [name for name in block.columns if name not in ("unit", "time", "row")]
    if ordinary is None:
        return (
            block.lazy().group_by(alike).agg(first_row, times=pl.len()).collect(engine="streaming")
        )
    rows = block.with_columns(amount=pl.col("value").cast(pl.Float64, strict=False)).lazy()
    others = rows.filter(~ordinary).group_by(alike).agg(first_row, times=pl.len())
    cells = (
        rows.filter(ordinary)
        .group_by(keys)
        .agg(
            first_row,
            pl.col("value").first(),
            times=pl.len(),
            mean_value=amount.mean(),
            within=amount.var(ddof=0),
        )
        .with_columns(pl.col("within") * pl.col("times"))
    )
    return pl.concat([others, cells], how="diagonal").collect(engine="streaming")
