"""Rows that sum up an arm's segments, such as "All" beside "mobile" and "desktop"."""

import re

import polars as pl

from distill.tables.cells.labels import POSSIBLE
from distill.tables.read.ledger import Ledger
from distill.text import quoted


def without_subtotals(rows: pl.DataFrame, ledger: Ledger, labels: dict[str, str]) -> pl.DataFrame:
    """Count each unit once. `labels` gives the title of each column that may name segments."""
    if (rolled_up := _rolled_up(rows, list(labels))) is not None:
        rows = ledger.without(rows, rolled_up, "total", "of subtotals")
    for name, title in labels.items():
        if rows[name].n_unique() < 2:
            continue
        if (whole := _level_that_adds_up(rows, name)) is not None:
            rows = ledger.without(rows, whole, "total", f"of subtotals in {quoted(title)}")
        elif name != "batch" and (whole := _level_that_covers_the_rest(rows, name)) is not None:
            level = quoted(rows[name].filter(whole)[0])
            said = f"that are parts of {level} in {quoted(title)}"
            rows = ledger.without(rows, ~whole, "segment", said, "; --where picks one")
    return rows


def _rolled_up(rows: pl.DataFrame, names: list[str]) -> pl.Series | None:
    """SQL's ROLLUP and CUBE: rows with a blank or "All" in some label hold the rest several times."""
    marks = [rows[name].str.contains(POSSIBLE).fill_null(True) for name in names]
    marks = [mark for mark in marks if mark.any() and not mark.all()]
    if len(marks) < 2:
        return None
    named, mask = pl.col("arm").is_not_null(), pl.select(pl.any_horizontal(marks)).to_series()
    ratios = (
        rows.with_columns(mask=mask)
        .filter(named)
        .group_by("arm")
        .agg(
            pl.col(each).filter("mask").sum() / pl.col(each).filter(~pl.col("mask")).sum()
            for each in _measures(rows)
        )
    )
    times = ratios.drop("arm").unpivot()["value"].drop_nans().round(9).unique()
    return mask if len(times) == 1 and times[0] in range(2, 2 ** len(marks)) else None


def _measures(rows: pl.DataFrame) -> list[str]:
    return ["count", *(role for role in ("successes", "sum") if role in rows.columns)]


def _level_that_adds_up(rows: pl.DataFrame, name: str) -> pl.Series | None:
    """The rows of a label, in any language or blank, that holds exactly half of every arm's sums."""
    measures = _measures(rows)
    named = rows.filter(pl.col("arm").is_not_null())
    label = _batch_kind() if name == "batch" else pl.col(name)
    by_level = named.group_by(level=label).agg(
        pl.col("count").sum(), labels=pl.col(name).n_unique()
    )
    for level, _, labels in by_level.filter(2 * pl.col("count") == pl.col("count").sum()).rows():
        says_so = level is not None and re.search(POSSIBLE, level)
        has_parts = by_level["labels"].sum() > 2 * labels
        if not (says_so or (has_parts and len(measures) > 1)):
            continue
        mask = label.eq_missing(level)
        halves = [
            (2 * pl.col(each).filter(mask).sum() - pl.col(each).sum()).abs()
            <= 1e-9 * pl.col(each).sum().abs()
            for each in (measures[:1] if says_so else measures)
        ]
        if named.group_by("arm").agg(fits=pl.all_horizontal(halves))["fits"].all():
            return rows.select(mask).to_series()
    return None


def _batch_kind() -> pl.Expr:
    """A label without its numbers. "Week 1" may sum up days, but "day 3" is no sum of other days."""
    return pl.col("batch").str.replace_all(r"\d+", "0")


def _level_that_covers_the_rest(rows: pl.DataFrame, name: str) -> pl.Series | None:
    """The rows of "All", where segments overlap or some are missing, so that they do not add up."""
    distinct = rows[name].unique()
    levels = distinct.filter(distinct.str.contains(r"(?i)^\W*(total|all|overall)( \w+)?\W*$"))
    if len(levels) != 1:
        return None
    sums = rows.group_by("arm", name).agg(pl.col("count").sum()).drop_nulls("arm")
    ours = pl.col("count").filter(pl.col(name).eq_missing(levels[0])).sum()
    largest = sums.group_by("arm").agg(fits=ours == pl.col("count").max())["fits"].all()
    return rows[name].eq_missing(levels[0]) if largest else None
