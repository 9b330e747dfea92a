"""Units that may have been counted more than once."""

import polars as pl

from distill.experiment.checks import RETURNING_USERS
from distill.experiment.results import Results
from distill.tables import names
from distill.tables.checks.doubt import Doubt, Meaning
from distill.tables.read import copies
from distill.tables.read.sources import Metric
from distill.text import quoted

_LATE = 0.05  # the part by which late outcomes may raise the total of an arm that is paused
_SOME = 8  # values, and rows that repeat one, before a column of unknown name can pass for ids
_KEEP_TO_ONE_ARM = 0.8  # the part of the repeating values that must
_BEYOND_CHANCE = 0.25  # by so much more than chance would keep
_FEW_ROWS = 3  # many users have no more, while each of a few labels has many
_COPIES = Meaning("they are copies", {"copies": "drop"})


def copied_rows(metric: Metric, _: Results) -> Doubt | None:
    """With no dates, rows that repeat may as well be new."""
    ledger, sums = metric.ledger, metric.sums
    if ledger.options.as_is or ledger.options.copies or sums.running or ledger.left_out["copy"]:
        return None
    rows = pl.concat([part.frame for part in metric.parts], how="diagonal_relaxed", rechunk=False)
    if "key" in rows.columns and "batch" not in ledger.columns:
        again = copies.copied_sums(rows.drop("part"))
    elif "unit" in rows.columns and not sums.binary and len(rows) > len(sums.rows):
        again = copies.pasted_units(rows)
    else:
        return None
    if again.sum() < 2:
        return None
    name, line = ledger.place(rows.filter(again))
    message = f"{name}: {again.sum():,} rows repeat earlier ones exactly, from {line}"
    return Doubt(
        message, Meaning("they are new", {"copies": "keep"}), _COPIES, other_is_likelier=True
    )


def repeated_batch(metric: Metric, _: Results) -> Doubt | None:
    """Exports pasted end to end: a few batches come again for several arms, and have only grown."""
    ledger, rows = metric.ledger, metric.sums.rows
    if (
        ledger.options.as_is
        or ledger.options.copies
        or "squares" not in rows.columns
        or "batch" not in ledger.columns
    ):
        return None
    cell = copies.cell_of(rows)
    again = rows.filter(~pl.struct(cell).is_first_distinct())
    if again["arm"].n_unique() < 2 or 2 * again["batch"].n_unique() >= rows["batch"].n_unique():
        return None
    if rows.select((pl.col("count").diff().over(cell) < 0).any()).item():
        return None
    name, line = ledger.place(again)
    return Doubt(
        f"{name}: {len(again):,} rows are for an arm and batch that came before, from {line}",
        Meaning("they add to the earlier ones", {"copies": "keep"}),
        Meaning("they replace them", _COPIES.options),
        other_is_likelier=True,
    )


def running_totals(metric: Metric, _: Results) -> Doubt | None:
    """Counts that only rise, or an outcome whose name says that it is one."""
    ledger, rows = metric.ledger, metric.sums.rows
    if (
        ledger.options.as_is
        or metric.sums.running
        or "squares" not in rows.columns
        or len(rows) < 3
    ):
        return None
    differences = pl.col("count", "total", "batch").diff().over("arm", "key")
    steps = rows.sort("batch", maintain_order=True).select(differences, level="total").drop_nulls()
    name, count = ledger.tables[0].name, ledger.title("count")
    own, running = (
        Meaning("each row is one batch's own", {"as_is": True}),
        Meaning("they are running totals", {"cumulative": True}),
    )
    if rows["count"].n_unique() > 1 and _only_rise(steps, rows["batch"].n_unique()):
        return Doubt(
            f"{name}: no arm's {count} ever falls from batch to batch",
            own,
            running,
            other_is_likelier=True,
        )
    if (
        "mean" not in ledger.columns
        and names.says_running(ledger.outcome)
        and len(steps)
        and (steps["total"] >= 0).all()
    ):
        message = (
            f"{name}: {ledger.outcome} holds running totals. If {count} does too, pass --cumulative; if it "
            "does not, export both in the same way; and if each row is one batch's own after all, "
            "pass --as-is"
        )
        return Doubt(message, running, running, always=True)
    return None


def _only_rise(steps: pl.DataFrame, batches: int) -> bool:
    """An arm that is paused repeats its last row, or has none. Two batches rise in any ramp-up."""
    if steps.is_empty() or (steps["count"] < 0).any() or (steps["batch"] == 0).any():
        return False
    paused, moved = steps["count"] == 0, steps["total"].abs() > _LATE * steps["level"].abs()
    falls = moved & (steps["total"] < 0) & (steps["level"] > 0)
    if paused.all() or (moved & paused).any() or falls.any():
        return False
    return batches >= 3 or (paused & (steps["total"] == 0)).any()


def unnamed_ids(metric: Metric, _: Results) -> Doubt | None:
    """A column whose values repeat within arms may hold users' ids, or only finer labels."""
    profile, roles = metric.parts[0].profile, metric.parts[0].layout.columns
    if (
        metric.ledger.options.as_is
        or roles.keys() & {"unit", "count"}
        or roles.get("arm", 99) >= len(profile.sample)
    ):
        return None
    for column in profile.unused([*roles.values(), *profile.batches]):
        numbers, pairs = profile.numbers(column), profile.frame([column, roles["arm"]]).drop_nulls()
        if (numbers is None or (numbers == numbers.round()).all()) and _repeats_within_arms(pairs):
            title, sizes = (
                names.distinct_name(profile.table, column),
                pairs.to_series().unique_counts(),
            )
            return Doubt(
                f"{profile.table.name}: the values of {quoted(title)} repeat within arms, as users' ids do",
                Meaning("each row is one unit", {"as_is": True}),
                Meaning("each id is", {"unit": title}),
                at_worst="refusal" if 4 * (sizes <= _FEW_ROWS).sum() >= len(sizes) else "warning",
                other_is_likelier=True,
                name=RETURNING_USERS,
            )
    return None


def _repeats_within_arms(pairs: pl.DataFrame) -> bool:
    value, arm = pairs.columns
    if not max(_SOME, pairs[arm].n_unique() + 1) <= pairs[value].n_unique() <= len(pairs) - _SOME:
        return False
    by_value = pairs.group_by(value).agg(rows=pl.len(), arms=pl.col(arm).n_unique())
    repeated = by_value.filter(pl.col("rows") > 1)
    largest = float(pairs[arm].unique_counts().sort()[-1]) / len(pairs)
    by_chance = float((largest ** (repeated["rows"] - 1)).sum()) / len(repeated)
    kept = int((repeated["arms"] == 1).sum()) / len(repeated)
    several = len(repeated) >= _SOME or (len(repeated) > 1 and kept == 1)
    return several and kept >= _KEEP_TO_ONE_ARM and by_chance < kept - _BEYOND_CHANCE
