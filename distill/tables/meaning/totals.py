"""Recognise rows that sum up other rows, so that they become no arm and count nothing twice."""

from collections.abc import Sequence

import polars as pl

from distill.errors import warn
from distill.tables.table import Table, quoted

_WORD = (
    "totals?|sub-?totals?|totale|totaal|gesamt|gesamtergebnis|summe|итого|всего|合计|总计|合計|합계"
)
_SURE = rf"(?i)^\W*(grand )?({_WORD})\W*$"
_POSSIBLE = rf"(?i)\b({_WORD})\b|^\W*(sum|all( \w+)?|overall|combined)\W*$"


def without_totals(table: Table, rows: pl.DataFrame, arms: Sequence[str]) -> pl.DataFrame:
    """Drop the rows that both look like totals and add up. Refuse those that leave doubt.

    A label may stand in `arm`, `batch` or `first`, the table's first column. Names in `arms`
    are the user's word that they are arms.
    """
    labels = [name for name in ("arm", "batch", "first") if name in rows.columns]

    def labelled(pattern: str) -> pl.Series:
        masks = []
        for name in labels:
            distinct = rows[name].unique()
            hits = distinct.filter(distinct.str.contains(pattern) & ~distinct.is_in(list(arms)))
            if len(hits) < len(distinct):  # a label on every row sets none apart
                masks.append(pl.col(name).is_in(hits.implode()).fill_null(False))
        return rows.select(pl.any_horizontal(pl.col("row") < 0, *masks)).to_series()

    sure = labelled(_SURE)
    nameless = rows["arm"].is_null() if "arm" in rows.columns else sure & False
    if "value" in rows.columns:  # a row per unit: totals are few, while an arm has many rows
        found = sure if sure.sum() <= max(2, len(rows) // 100) else sure & False
        if not found.any() and nameless.sum() == 1 and _adds_up(rows, nameless, "value"):
            found = nameless
    else:
        possible = labelled(_POSSIBLE)
        trials = (mask for mask in (sure | nameless, possible | nameless, sure) if mask.any())
        found = next((mask for mask in trials if _adds_up(rows, mask, "count")), sure & False)
        _refuse_doubt(table, rows, sure & ~found, found, arms)
    if found.any():
        first = table.locate(rows["row"].filter(found)[0])
        message = f"{table.name}: left out {found.sum()} row(s) of totals, from {first}"
        warn(message)
    return rows.filter(~found) if found.any() else rows


def _adds_up(rows: pl.DataFrame, mask: pl.Series, column: str) -> bool:
    """Whether the masked rows sum the rest: once, or again as subtotals by arm and by batch."""
    ours, rest = (float(rows[column].filter(each).sum()) for each in (mask, ~mask))
    levels = range(1, min(3, int(mask.sum())) + 1)
    return not mask.all() and any(abs(ours - n * rest) <= 1e-9 * abs(rest) for n in levels)


def _refuse_doubt(
    table: Table, rows: pl.DataFrame, unexplained: pl.Series, found: pl.Series, arms: Sequence[str]
) -> None:
    remedy = "delete it, or if it is an arm, list every arm with --arms"
    if unexplained.any():
        problem = (
            f"this looks like a row of totals, but the other rows do not add up to it; {remedy}"
        )
        raise table.error(rows["row"].filter(unexplained)[0], problem)
    if (
        found.any()
        or len(rows) < 3
        or not {"arm", "successes"} <= set(rows.columns)
        or "test" in rows.columns
    ):
        return
    last, name = rows["row"] == rows["row"][-1], rows["arm"][-1]
    alone = (
        name not in arms and rows["arm"].eq_missing(name).sum() == 1 and rows["successes"][-1] > 0
    )
    round_numbers = (rows["successes"] / rows["count"]).n_unique() == 1  # as 10/100, 20/200, 30/300
    if (
        alone
        and not round_numbers
        and _adds_up(rows, last, "count")
        and _adds_up(rows, last, "successes")
    ):
        raise table.error(
            rows["row"][-1], f"{quoted(name)} is the exact sum of the other rows; {remedy}"
        )
