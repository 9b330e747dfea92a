"""Several rows for one unit, and units that were seen in two arms. `unit` is a hash of the id."""

from collections.abc import Mapping

import polars as pl

from distill.errors import DistillError, warn
from distill.tables.record import Possibility, Record
from distill.tables.structure import Structure
from distill.text import counted

_SOME = 8  # values, and rows that repeat one, before a column of unknown name can pass for ids
_KEEP_TO_ONE_ARM = 0.8  # the part of the repeating values that must
_BEYOND_CHANCE = 0.25  # by so much more than chance would keep


def unit_column(structure: Structure, layout: Mapping[str, int]) -> tuple[int, bool] | None:
    """The column of users' ids, and whether its name says so, or only the way its values repeat."""
    if named := [column for column in structure.named_units if column not in layout.values()]:
        return named[0], True
    if "arm" not in layout or layout["arm"] >= len(structure.sample):
        return None
    for column in structure.unused([*layout.values(), *structure.batches]):
        numbers = structure.numbers(column)
        whole = numbers is None or (numbers == numbers.round()).all()
        if whole and _repeats_within_arms(structure.frame([column, layout["arm"]]).drop_nulls()):
            return column, False
    return None


def _repeats_within_arms(pairs: pl.DataFrame) -> bool:
    value, arm = pairs.columns
    if not _SOME <= pairs[value].n_unique() <= len(pairs) - _SOME:
        return False
    repeated = (
        pairs.group_by(value)
        .agg(rows=pl.len(), arms=pl.col(arm).n_unique())
        .filter(pl.col("rows") > 1)
    )
    largest = float(pairs[arm].unique_counts().sort()[-1]) / len(pairs)
    by_chance = float((largest ** (repeated["rows"] - 1)).sum()) / len(repeated)
    kept = int((repeated["arms"] == 1).sum()) / len(repeated)
    several = len(repeated) >= _SOME or (len(repeated) > 1 and kept == 1)
    return several and kept >= _KEEP_TO_ONE_ARM and by_chance < kept - _BEYOND_CHANCE


def combined(rows: pl.DataFrame, record: Record, *, sure: bool, binary: bool) -> pl.DataFrame:
    """A row for each unit, in the batch where it was first seen. Batches are numbers here."""
    if record.options.unit is not None:
        rows = record.without(rows, rows["unit"].is_null(), "blank unit", "with a blank unit")
    elif rows["unit"].drop_nulls().n_unique() == rows["unit"].count():
        return rows.drop("unit")
    elif rows["unit"].has_nulls():  # each row without an id is a unit of its own
        rows = rows.with_columns(pl.col("unit").fill_null(pl.int_range(pl.len()).hash()))

    units = _by_unit(rows, binary=binary)
    title = record.title("unit")
    name, mixed = record.place(rows)[0], units["mixed"]
    if mixed.sum() > len(units) / 2 and record.options.unit is None:
        warn(
            f"{name}: most of the ids in {title} appear in several arms, so each row was read as a unit "
            f"of its own, which --as-is confirms. To leave such ids out, pass --unit {title}."
        )
        return rows.drop("unit")
    if mixed.all():
        raise DistillError(f"{name}: every id in {title} appears in several arms; leave out --unit")
    kept = units.filter(~mixed).drop("mixed", "rows")
    if not sure:
        record.weigh(
            f"{name}: the values of {title} repeat within arms, as users' ids do",
            Possibility("each row is one unit", "--as-is", rows),
            Possibility("each id is", f"--unit {title}", kept),
        )
        del record.columns["unit"]
        return rows.drop("unit")

    if mixed.any():
        lost = int(units["rows"].filter(mixed).sum())
        record.left_out["unit in several arms"] += lost
        warn(
            f"{name}: left out {counted(int(mixed.sum()), 'id')} of {title} seen in more than one arm, "
            f"in {counted(lost, 'row')}"
        )
    how = "a ratio" if "count" in rows.columns else "any success" if binary else "summed"
    record.remark(f"{counted(len(kept), 'unit')} by {record.columns['unit']} ({how})")
    return kept


def _by_unit(rows: pl.DataFrame, *, binary: bool) -> pl.DataFrame:
    """Any success for a yes-or-no outcome, and else the sum. It is blank if all its rows are."""
    total = pl.col("total")
    names = rows["arm"].unique().drop_nulls()
    arm = pl.col("arm").cast(pl.Enum(names)).to_physical()
    sums = [pl.col("count").sum()] if "count" in rows.columns else []
    keys = [name for name in ("test", "unit") if name in rows.columns]
    units = (
        rows.lazy()
        .with_columns(arm)
        .group_by(keys)
        .agg(
            pl.col("part", "row").first(),
            pl.col("batch", "arm").min(),
            total.max() if binary and not sums else total.sum(),
            *sums,
            last_arm=pl.col("arm").max(),
            outcomes=total.count(),
            rows=pl.len(),
        )
    )
    units = units.with_columns(
        pl.when(pl.col("outcomes") > 0).then(total), mixed=pl.col("arm") != pl.col("last_arm")
    )
    frame = units.drop("unit", "last_arm", "outcomes").collect(engine="streaming")
    return frame.with_columns(pl.col("mixed").fill_null(False), arm=names.gather(frame["arm"]))


def linearised(units: pl.DataFrame, record: Record) -> pl.DataFrame:
    """A ratio of sums, as a mean over units with the same value and, by the delta method, error.

    With R = sum(total) / sum(count), a unit's outcome is R + (total - R count) / mean(count).
    """
    arm = [name for name in ("test", "arm") if name in units.columns]
    count, total = pl.col("count"), pl.col("total")
    units = record.without(
        units, units.select(count.sum().over(arm) == 0).to_series(), "no units", None
    )
    overall = (total.sum() / count.sum()).over(arm)
    return units.with_columns(
        total=overall + (total - overall * count) / count.mean().over(arm)
    ).drop("count")


def doubt_a_count_of_units(rows: pl.DataFrame, record: Record, structure: Structure) -> None:
    """A row that belongs to one user counts that user's visits or views, which are not independent."""
    if record.options.as_is or record.options.unit or "successes" not in record.columns:
        return
    name, count = structure.table.name, record.title("count")
    if structure.named_units:
        unit = structure.table.title(structure.named_units[0])
        warn(
            f"{name}: {count} was read as a count of independent units, which --as-is confirms. "
            f'If each "{unit}" is the unit, pass --unit "{unit}" with --count for a ratio, or pass --value.'
        )
    elif record.options.count is None and len(rows) > 20 and (rows["total"] <= 1).all():
        warn(f"{name}: {count} was read as a count of units; if each row is one, pass --value")
