"""Units that may have been counted more than once."""

import polars as pl

from distill.abtest.reading import names
from distill.abtest.reading.checks.clusters import are_like_users, could_be_ids, repeats_within_arms
from distill.abtest.reading.checks.doubt import ONE_UNIT, Case, Doubt, Meaning
from distill.abtest.reading.exports import by_design
from distill.abtest.reading.profile import together
from distill.abtest.reading.read import copies
from distill.base.messages import opt
from distill.base.text import quoted
from distill.stats.checks import RETURNING_USERS

_LATE = 0.05  # the part by which late outcomes may raise the total of an arm that is paused
_ABOUT = 0.2  # by which one batch's units may differ from the next one's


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
    differences = pl.col("count", "total", "batch").diff().over("arm", "key")
    steps = rows.sort("batch", maintain_order=True).select(differences, level="total").drop_nulls()
    count, batches = case.ledger.title("count"), rows["batch"].n_unique()
    own = Meaning("each row is one batch's own", {"as_is": True})
    running = Meaning("they are running totals", {"cumulative": True})
    if len(steps) and rows["count"].n_unique() > 1 and _only_rise(steps):
        message = f"{case.name}: no arm's {count} ever falls from batch to batch"
        # Two batches rise in any ramp-up, but a paused arm repeats its row only in running totals.
        if batches >= 3 or len(steps.filter(count=0, total=0)):
            return Doubt(message, own, running)
        if "batch" in case.ledger.columns and _doubles(rows):
            return Doubt(message, own, running, "warning")
    named_so = "mean" not in case.roles and names.says_running(outcome)
    if named_so and len(steps) and (steps["total"] >= 0).all():
        message = (
            f"{case.name}: {outcome} holds running totals. If {count} does too, pass {opt.cumulative}; if it "
            "does not, export both in the same way; and if each row is one batch's own after all, "
            f"pass {opt.as_is}"
        )
        return Doubt(message, running, running, "certain")
    return None


def _only_rise(steps: pl.DataFrame) -> bool:
    """An arm that is paused repeats its last row, or has none."""
    paused, moved = steps["count"] == 0, steps["total"].abs() > _LATE * steps["level"].abs()
    falls = (steps["count"] < 0) | (moved & (steps["total"] < 0) & (steps["level"] > 0))
    return not (paused.all() or (falls | (moved & paused) | (steps["batch"] == 0)).any())


def _doubles(rows: pl.DataFrame) -> bool:
    """Whether the second of two batches has twice the first's units, and not by design."""
    first, second = rows.group_by("batch").agg(pl.col("count").sum()).sort("batch")["count"]
    return abs(second - 2 * first) < _ABOUT * first and not by_design(rows["count"].to_numpy())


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
