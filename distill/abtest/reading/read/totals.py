"""Rows that sum up all the others, so that they become no arm and count nothing twice."""

import polars as pl

from distill.abtest.reading.cells.labels import POSSIBLE_TOTAL, SURE_TOTAL
from distill.abtest.reading.read.ledger import Ledger, rows_in
from distill.abtest.reading.read.screening import IF_AN_ARM
from distill.base.messages import opt
from distill.base.text import quoted
from distill.errors import AmbiguousError

AVERAGE = r"(?i)^\W*(average|avg|mean|durchschnitt|moyenne|promedio)\W*$"
_NO_NAME = ["-", "--", "–", "—"]


def without_totals(rows: pl.DataFrame, ledger: Ledger, labels: list[str]) -> pl.DataFrame:
    """Drop the rows that both look like totals and add up. Refuse those that leave doubt.

    A total's label may stand in any of the columns `labels`.
    """
    rows = _without_an_average(rows, ledger)
    nameless = rows["arm"].is_null()
    possible = _labelled(rows, ledger, labels, POSSIBLE_TOTAL)
    if not (possible.any() or nameless.any()):
        _refuse_an_unlabelled_total(rows, ledger)
        return rows
    sure = _labelled(rows, ledger, labels, SURE_TOTAL)
    # A total of no arm, such as an account's, needs no proof, and may cover rows that are not here.
    of_no_arm = possible & (nameless | rows["arm"].is_in(_NO_NAME).fill_null(False))
    if "count" not in rows.columns:
        found = of_no_arm | _totals_of_units(rows, sure, nameless)
        return ledger.without(rows, found, "total", "of totals")

    rest = ~of_no_arm
    nameless = nameless & rows["count"].is_not_null()
    trials = (mask & rest for mask in (sure | nameless, possible | nameless, sure))
    adding_up = (m for m in trials if m.any() and _adds_up(rows["count"], m, rest & ~m))
    found = of_no_arm | next(adding_up, of_no_arm)
    unexplained = sure & ~found & rows["count"].is_not_null()
    if unexplained.any():
        problem = "this looks like a row of totals, but the other rows do not add up to it"
        raise _may_be_a_total(rows.filter(unexplained), ledger, problem)
    return ledger.without(rows, found, "total", "of totals")


def _without_an_average(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """A spreadsheet's footer: it is labelled so, and holds the rounded mean of the other rows."""
    footer = _labelled(rows, ledger, ["arm"], AVERAGE)
    if footer.sum() != 1:
        return rows
    others = ~footer & ~_labelled(rows, ledger, ["arm"], POSSIBLE_TOTAL) & rows["arm"].is_not_null()
    column, rounding = (rows["count"], 0.5) if "count" in rows.columns else (rows["value"], 0.05)
    ours, theirs = column.filter(footer)[0], column.filter(others).drop_nulls()
    if ours is None or len(theirs) < 2 or abs(ours - theirs.sum() / len(theirs)) > rounding:
        return rows
    return ledger.without(rows, footer, "total", "of averages", IF_AN_ARM)


def _labelled(rows: pl.DataFrame, ledger: Ledger, labels: list[str], pattern: str) -> pl.Series:
    mask = pl.repeat(False, len(rows), eager=True)
    for name in labels:
        distinct = rows[name].unique()
        hits = [*{*distinct.filter(distinct.str.contains(pattern))} - {*ledger.arms}]
        if 0 < len(hits) < len(distinct):  # a label on every row sets none apart
            mask |= rows[name].is_in(hits).fill_null(False)
    return mask


def _totals_of_units(rows: pl.DataFrame, sure: pl.Series, nameless: pl.Series) -> pl.Series:
    """Among rows of units, totals are few, while an arm that is called "Total" has many."""
    if 0 < rows_in(rows, sure) <= max(2, rows_in(rows) // 100):
        return sure
    values = rows["value"] * rows["times"] if "times" in rows.columns else rows["value"]
    return nameless & (rows_in(rows, nameless) == 1 and _adds_up(values, nameless, ~nameless))


def _adds_up(column: pl.Series, totals: pl.Series, rest: pl.Series) -> bool:
    """Whether those rows sum the rest: once, or again as subtotals by arm and by batch."""
    ours, theirs = (float(column.filter(each).sum()) for each in (totals, rest))
    levels = range(1, min(3, int(totals.sum())) + 1)
    return rest.any() and any(abs(ours - n * theirs) <= 1e-9 * abs(theirs) for n in levels)


def _refuse_an_unlabelled_total(rows: pl.DataFrame, ledger: Ledger) -> None:
    """A first or last row, in any language, that is the exact sum of the others."""
    outcome = next((role for role in ("successes", "sum") if role in rows.columns), None)
    if len(rows) < 3 or outcome is None or "test" in rows.columns or ledger.options.as_is:
        return
    counts, outcomes = rows["count"], rows[outcome]
    for index in (len(rows) - 1, 0):
        name = rows["arm"][index]
        halves = all(2 * (each[index] or 0) == each.sum() > 0 for each in (counts, outcomes))
        if not halves or name in ledger.arms or rows["arm"].eq_missing(name).sum() > 1:
            continue
        if (outcomes / counts).n_unique() > 1:  # unlike 10/100, 20/200 and 30/300
            problem = f"{quoted(name)} is the exact sum of the other rows"
            raise _may_be_a_total(rows[index], ledger, problem)


def _may_be_a_total(rows: pl.DataFrame, ledger: Ledger, problem: str) -> AmbiguousError:
    error = ledger.error(rows, f"{problem}; leave it out with {opt.exclude}, or {IF_AN_ARM}")
    return AmbiguousError(error.message, {"exclude": rows["arm"].drop_nulls().unique().to_list()})
