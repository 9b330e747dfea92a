"""Rows that sum up an arm's segments, such as "All" beside "mobile" and "desktop"."""

import polars as pl

from distill.abtest.reading.cells.labels import POSSIBLE_TOTAL
from distill.abtest.reading.read.ledger import Ledger, mask_of, present
from distill.base.messages import opt
from distill.base.text import quoted

_ARM = pl.col("arm").str.to_lowercase()  # its spellings are joined only later
_ALL = r"(?i)^\W*(total|all|overall)( \w+)?\W*$"


def without_subtotals(rows: pl.DataFrame, ledger: Ledger, labels: dict[str, str]) -> pl.DataFrame:
    """Count each unit once. `labels` gives the title of each column that may name segments.

    Each arm is judged by its own rows, so one that is not broken down changes nothing.
    """
    measures = present(rows, "count", "successes", "sum")
    if (rolled_up := _rolled_up(rows, [*labels], measures)) is not None:
        rows = ledger.without(rows, rolled_up, "total", "of subtotals")
    for name, title in labels.items():
        if rows[name].n_unique() < 2:
            continue
        # "Week 1" may sum up days, but "day 3" is no sum of other days.
        level = pl.col(name).str.replace_all(r"\d+", "0") if name == "batch" else pl.col(name)
        groups = rows.drop_nulls("arm").group_by(_ARM, level=level, maintain_order=True)
        cells = groups.agg(pl.col(measures).sum(), labels=pl.col(name).n_unique())
        broken_down = pl.len().over("arm") > 1
        undivided = _ARM.is_in(cells.filter(~broken_down)["arm"].implode()).fill_null(False)
        cells = cells.filter(broken_down)
        if len(found := _in_most_arms(cells, _adds_up(measures))):
            mask = mask_of(rows, level.eq_missing(found["level"][0]) & ~undivided)
            rows = ledger.without(rows, mask, "total", f"of subtotals in {quoted(title)}")
        elif name != "batch" and len(found := _in_most_arms(cells, _covers_the_rest())):
            whole, arms = found["level"][0], found["arm"].implode()
            mask = mask_of(rows, level.ne_missing(whole) & _ARM.is_in(arms))
            said = f"that are parts of {quoted(whole)} in {quoted(title)}"
            rows = ledger.without(rows, mask, "segment", said, f"{opt.where} picks one")
    return rows


def _in_most_arms(cells: pl.DataFrame, rule: pl.Expr) -> pl.DataFrame:
    """Of `cells`, by arm and level, those of a level that most arms have, and that always fits a rule."""
    common = 2 * pl.len().over("level") > pl.col("arm").n_unique()
    return cells.with_columns(fits=rule).filter(pl.col("fits").all().over("level"), common)


def _adds_up(measures: list[str]) -> pl.Expr:
    """A level holds half of the arm's units. Unless its label says so, the outcomes must show it too."""

    def is_half(measure: str) -> pl.Expr:
        whole = pl.col(measure).sum().over("arm")
        return (2 * pl.col(measure) - whole).abs() <= 1e-9 * whole.abs()

    says_so = pl.col("level").str.contains(POSSIBLE_TOTAL).fill_null(False)
    has_parts = pl.col("labels").sum() > 2 * pl.col("labels").sum().over("level")
    outcomes_agree = is_half(measures[-1]) & (len(measures) > 1)
    return is_half("count") & (says_so | (has_parts & outcomes_agree))


def _covers_the_rest() -> pl.Expr:
    """The level "All" is the largest, though segments overlap or are missing and so do not add up."""
    says_all, count = pl.col("level").str.contains(_ALL).fill_null(False), pl.col("count")
    alone = pl.col("level").filter(says_all).n_unique() == 1
    return says_all & alone & (count == count.max().over("arm"))


def _rolled_up(rows: pl.DataFrame, labels: list[str], measures: list[str]) -> pl.Series | None:
    """SQL's ROLLUP and CUBE: rows with a blank or "All" in some label hold the rest several times."""
    marks = [rows[name].str.contains(POSSIBLE_TOTAL).fill_null(True) for name in labels]
    marks = [mark for mark in marks if mark.any() and not mark.all()]
    if len(marks) < 2:
        return None
    rows, marked = rows.with_columns(marked=pl.any_horizontal(marks)), pl.col("marked")
    ratio = pl.col(measures).filter(marked).sum() / pl.col(measures).filter(~marked).sum()
    ratios = rows.drop_nulls("arm").group_by(_ARM).agg(ratio).unpivot(index="arm")["value"]
    times = ratios.filter(ratios.is_finite() & (ratios != 0)).round(9).unique()
    return rows["marked"] if len(times) == 1 and times[0] in range(2, 2 ** len(marks)) else None
