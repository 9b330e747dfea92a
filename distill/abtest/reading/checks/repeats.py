"""Units that may have been counted more than once."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from distill.abtest.reading import names
from distill.abtest.reading.checks.clusters import are_like_users, could_be_ids, repeats_within_arms
from distill.abtest.reading.checks.doubt import ONE_UNIT, Case, Doubt, Meaning
from distill.abtest.reading.exports import by_design
from distill.abtest.reading.profile import together
from distill.abtest.reading.read import copies
from distill.base.arrays import Array, Floats
from distill.base.messages import opt
from distill.base.text import quoted
from distill.stats.checks import RETURNING_USERS

_LATE = 0.05  # the part by which late outcomes may raise the total of an arm that is paused
_ABOUT = 0.2  # by which one batch's units may differ from the next one's
_RUNNING = Meaning("they are running totals", {"cumulative": True})


@dataclass(frozen=True)
class Series:
    """Rows of sums, sorted by their series (an arm, or a segment of one) and then by batch."""

    owner: Array
    batch: Array
    count: Floats
    total: Floats

    @property
    def continues(self) -> Array:
        """Which rows, from the second on, are of the same series as the one before."""
        return np.asarray(self.owner[1:] == self.owner[:-1])

    def steps(self, name: str) -> Array:
        return np.diff(getattr(self, name))[self.continues]


def copied_rows(case: Case) -> Doubt | None:
    """With no dates, rows that repeat may as well be new."""
    ledger, sums = case.ledger, case.sums
    if case.options.copies or sums.running or ledger.left_out["copy"]:
        return None
    rows = pl.concat([part.frame for part in case.parts], how="diagonal_relaxed", rechunk=False)
    if "key" in rows.columns and "batch" not in ledger.columns:
        again = copies.copied_sums(rows)
    elif "unit" in rows.columns and not sums.binary and len(rows) > len(sums.rows):
        again = copies.pasted_units(rows)
    else:
        return None
    if again.sum() < 2:
        return None
    name, line = ledger.place(rows.filter(again))
    return Doubt(
        f"{name}: {again.sum():,} rows repeat earlier ones exactly, from {line}",
        Meaning("they are new", {"copies": "keep"}),
        Meaning("they are copies", {"copies": "drop"}),
    )


def repeated_batch(case: Case) -> Doubt | None:
    """Exports pasted end to end: a few batches come again for several arms, and have only grown."""
    rows, cell = case.sums.rows, copies.cell_of(case.sums.rows)
    if case.options.copies or "squares" not in rows.columns or "batch" not in case.ledger.columns:
        return None
    again = rows.filter(~pl.struct(cell).is_first_distinct())
    if again["arm"].n_unique() < 2 or 2 * again["batch"].n_unique() >= rows["batch"].n_unique():
        return None
    if len(rows.filter(pl.col("count").diff().over(cell) < 0)):
        return None
    name, line = case.ledger.place(again)
    return Doubt(
        f"{name}: {len(again):,} rows are for an arm and batch that came before, from {line}",
        Meaning("they add to the earlier ones", {"copies": "keep"}),
        Meaning("they replace them", {"copies": "drop"}),
    )


def running_totals(case: Case) -> Doubt | None:
    """Counts that only rise, or an outcome whose name says that it is a running total."""
    rows, outcome = case.sums.rows, case.ledger.outcome
    if case.sums.running or "squares" not in rows.columns or len(rows) < 3:
        return None
    owners = rows.select(
        pl.struct("arm", "key").rank("dense").alias("series"), "batch", "count", "total"
    )
    series = Series(*(x.to_numpy() for x in owners.sort("series", "batch", maintain_order=True)))
    count = case.ledger.title("count")
    if doubt := rising_counts(series, case.name, count, dated="batch" in case.ledger.columns):
        return doubt
    named_so, totals = (
        "mean" not in case.roles and names.says_running(outcome),
        series.steps("total"),
    )
    if named_so and len(totals) and (totals >= 0).all():
        message = (
            f"{case.name}: {outcome} holds running totals. If {count} does too, pass {opt.cumulative}; if it "
            "does not, export both in the same way; and if each row is one batch's own after all, "
            f"pass {opt.as_is}"
        )
        return Doubt(message, _RUNNING, _RUNNING, "certain")
    return None


def rising_counts(rows: Series, name: str, title: str, *, dated: bool) -> Doubt | None:
    """`name` is the table's, and `title` that of its counts."""
    if len(rows.count) < 3 or np.ptp(rows.count) == 0 or not _only_rise(rows):
        return None
    message = f"{name}: no arm's {title} ever falls from batch to batch"
    own = Meaning("each row is one batch's own", {"as_is": True})
    # Two batches rise in any ramp-up, but a paused arm repeats its row only in running totals.
    repeats_a_row = ((rows.steps("count") == 0) & (rows.steps("total") == 0)).any()
    if len(np.unique(rows.batch)) >= 3 or repeats_a_row:
        return Doubt(message, own, _RUNNING)
    return Doubt(message, own, _RUNNING, "warning") if dated and _doubles(rows) else None


def _only_rise(rows: Series) -> bool:
    """An arm that is paused repeats its last row, or has none."""
    count, total, level = rows.steps("count"), rows.steps("total"), rows.total[1:][rows.continues]
    paused, moved = count == 0, np.abs(total) > _LATE * np.abs(level)
    falls = (count < 0) | (moved & (total < 0) & (level > 0))
    return not (paused.all() or (falls | (moved & paused) | (rows.steps("batch") == 0)).any())


def _doubles(rows: Series) -> bool:
    """Whether the second of two batches has twice the first's units, and not by design."""
    first = rows.count[rows.batch == rows.batch.min()].sum()
    second = rows.count.sum() - first
    return abs(second - 2 * first) < _ABOUT * first and not by_design(rows.count)


def unnamed_ids(case: Case) -> Doubt | None:
    """A column whose values repeat within arms, a few times each, may hold users' ids."""
    if case.roles.keys() & {"unit", "count", "cluster"} or "arm" not in case.roles:
        return None
    for column in filter(could_be_ids, case.profile.unused(case.roles)):
        pairs = together(column, case.roles["arm"]).drop_nulls()
        if (
            not names.names_a_cluster(column.title)
            and repeats_within_arms(pairs)
            and are_like_users(pairs)
        ):
            return Doubt(
                f"{case.name}: the values of {quoted(column.name)} repeat within arms, as users' ids do "
                f"(if they group different users, pass {opt.cluster(column.name)})",
                ONE_UNIT,
                Meaning("each id is", {"unit": column.name}),
                case.refusal_over(column),
                RETURNING_USERS,
            )
    return None
