"""Add up a large table's units while it is read, so that memory holds only a few rows for each cell.

Rows that are alike become one, with `times` for their number. So do the ordinary amounts of a cell:
that row has their `mean_value`, and their squares `within` it. Extreme amounts, and cells that are no
plain number, stay as they are written, for the checks.
"""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import TypeVar

import numpy as np
import polars as pl

from distill.abtest.reading.cells.numbers import are_plain
from distill.abtest.reading.options import ReadOptions
from distill.base.arrays import Array

T = TypeVar("T")
_TAIL = 0.001  # of the first rows' amounts, at each end, that count as extreme
WORKERS = 2  # each step of a block is too short to keep polars' own threads busy


def in_parallel(work: Callable[[pl.DataFrame], T], blocks: Iterable[pl.DataFrame]) -> Iterator[T]:
    """Like `map`, on a few blocks at once while the next is parsed. It reads no further ahead."""
    with ThreadPoolExecutor(WORKERS) as pool:
        waiting: deque[Future[T]] = deque()
        for block in blocks:
            waiting.append(pool.submit(work, block))
            if len(waiting) > WORKERS:
                yield waiting.popleft().result()
        yield from (each.result() for each in waiting)


def condensed(
    head: pl.DataFrame,
    blocks: Iterable[pl.DataFrame],
    typed: Callable[[pl.DataFrame], pl.DataFrame],
    options: ReadOptions,
) -> tuple[pl.DataFrame, Array] | None:
    """The rows without their ids, and those ids, if any. None if it would not pay, or users come back.

    Args:
        head: the table's first rows, with a column for each role.
        blocks: all its rows, likewise, and with `row`.
        typed: turns a block's ids into hashes, and its times into days.
    """
    head, ordinary = typed(head), None
    if "unit" in head.columns and not head["unit"].is_unique().all():
        return None
    keys = [name for name in head.columns if name not in ("unit", "time", "marked")]
    if 2 * head.select(keys).n_unique() >= len(head):
        keys = [name for name in keys if name != "value"]
        if not _only_sums_matter(head, options) or 2 * head.select(keys).n_unique() >= len(head):
            return None
        low, high = (head["value"].cast(pl.Float64).quantile(q) for q in (_TAIL, 1 - _TAIL))
        ordinary = pl.col("amount").is_between(low, high, closed="none").fill_null(False)

    def work(block: pl.DataFrame) -> tuple[pl.DataFrame, pl.Series]:
        block = typed(block)
        no_ids = pl.Series(dtype=pl.UInt64)
        return _added_up(block, keys, ordinary), block.get_column("unit", default=no_ids)

    frames, ids = [], bytearray()  # it grows in place, where a list's parts would be copied
    for frame, own_ids in in_parallel(work, blocks):
        if own_ids.has_nulls():
            return None
        frames.append(frame)
        ids += own_ids.to_numpy().data
    every_id = np.frombuffer(ids, np.uint64)
    return None if _repeats(every_id) else (pl.concat(frames).sort("row"), every_id)


def _repeats(ids: Array) -> bool:
    """Whether any id comes twice. They are sorted in place, a half in each thread."""
    middle = len(ids) // 2
    if middle:
        ids.partition(middle)
    with ThreadPoolExecutor(WORKERS) as pool:
        list(pool.map(np.ndarray.sort, (ids[:middle], ids[middle:])))
    return bool((ids[1:] == ids[:-1]).any())


def _only_sums_matter(head: pl.DataFrame, options: ReadOptions) -> bool:
    """Whether the outcome is a plain amount, and nothing needs each unit's own."""
    each = (options.cap, options.floor, options.missing, options.success)
    alone = "value" in head.columns and not {"count", "covariate"} & set(head.columns)
    return alone and all(x is None for x in each) and are_plain(head["value"], options.decimal)


def _added_up(block: pl.DataFrame, keys: list[str], ordinary: pl.Expr | None) -> pl.DataFrame:
    """`ordinary` picks the rows whose `amount` may be added up, if any may."""
    sums = [pl.col("row").min(), pl.len().alias("times")]
    if ordinary is None:
        return block.lazy().group_by(keys).agg(sums).collect(engine="streaming")
    amount = pl.col("amount")
    rows = block.with_columns(amount=pl.col("value").cast(pl.Float64, strict=False)).lazy()
    odd = rows.filter(~ordinary).group_by(*keys, "value").agg(sums)
    groups = rows.filter(ordinary).group_by(keys)
    moments = {"mean_value": amount.mean(), "within": amount.var(ddof=0)}
    cells = groups.agg(*sums, pl.first("value"), **moments)
    cells = cells.with_columns(pl.col("within") * pl.col("times"))
    return pl.concat([odd, cells], how="diagonal").collect(engine="streaming")
