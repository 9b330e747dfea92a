"""Amounts as warehouses give them: a row's units, the sum of their outcomes, and perhaps of squares."""

import re
from collections.abc import Collection, Mapping

import polars as pl

from distill.errors import DistillError, warn
from distill.tables import columns
from distill.tables.record import Possibility, Record
from distill.tables.structure import Structure
from distill.tables.table import Table, first_true
from distill.text import quoted

_PEOPLE = {"users", "visitors", "participants", "recipients", "people", "customers", "patients"}
_SUMS = {"revenue", "sum", "total", "sales", "amount", "spend", "cost", "profit", "gmv", "income"}
_MEANS = {"mean", "average", "avg", "per", "arpu", "aov", "rate", "ratio", "latency", "ms", "score"}
_BESIDE = {
    "sum_squares": "(sum)?(of)?(squared|squares?|sqrd?|sq|ss|2)(sum)?",
    "variance": "variance|var",
    "std": "std|sd|stdev|stddev",
    "standard_error": "se|sem|stderr",
}
_MANY_UNITS = 20  # in a typical row, where a column of unknown name may be a count
_LEAST_FREEDOM = 3
_ROUNDING = 1e-6  # by which a sum of squares may fall short of the least possible


def rows_are_sums(structure: Structure, layout: Mapping[str, int]) -> bool:
    """Whether each row stands for many units: it counts people, or is its arm's only one of a kind."""
    counts = structure.numbers(layout["count"])
    if counts is None or not (counts > 1).any():
        return False
    name = structure.table.header[layout["count"]]
    return bool(_PEOPLE.intersection(columns.words(name))) or _one_row_for_each_key(
        structure, layout
    )


def _one_row_for_each_key(structure: Structure, layout: Mapping[str, int]) -> bool:
    counts = structure.numbers(layout["count"])
    large = counts is not None and (counts >= _MANY_UNITS).sum() > counts.count() / 2
    measures = [column for role, column in layout.items() if role != "batch"]
    return large and structure.is_unique(structure.keys(measures))


def role_beside_a_count(structure: Structure, column: int, count: int, remedy: str = "") -> str:
    """Whether a row's one number is its units' successes, their sum, or their mean."""
    title = structure.table.title(column)
    named = set(columns.words(title))
    numbers, counts = structure.numbers(column), structure.numbers(count)
    if named & _MEANS or "%" in title or columns.is_obvious(title, "mean"):
        return "mean"
    if named & _SUMS:
        return "sum"
    if numbers is None or counts is None:
        return "successes"  # which fails with the place of the cell that is no number
    vague = columns.folded(title) in ("value", "outcome", "reward", "result", "y")
    whole = (numbers == numbers.round()).all() and (numbers >= 0).all()
    if whole and not vague and not named & {"time", "seconds", "duration", "minutes"}:
        return "successes" if numbers.sum() <= counts.sum() else "sum"
    if not vague and numbers.is_between(0, 1).all():
        return "mean"
    remedy = remedy or "pass it as --successes, --sum or --mean, or as --value with --count"
    raise DistillError(
        f"{structure.table.name}: beside the count {quoted(structure.table.title(count))}, "
        f"{quoted(title)} could be a sum, a mean or each unit's outcome; {remedy}"
    )


def spread_beside(
    table: Table, outcome: int, taken: Collection[int], *, alone: bool = True
) -> dict[str, int]:
    """A column such as "revenue_squared" for "revenue". With `alone`, a bare "sum of squares" too."""
    plain = ("sum", "total", "mean", "avg", "average", "of")
    core = "".join(word for word in columns.words(table.header[outcome]) if word not in plain)
    whole = columns.folded(table.header[outcome])
    for role, pattern in _BESIDE.items():
        for column, name in enumerate(map(columns.folded, table.header)):
            rest = name.replace(whole if name.startswith(whole) else core, "", 1)
            related = core in name or alone
            if (
                column not in taken
                and related
                and re.fullmatch(f"(sum|total)?(of)?({pattern})", rest)
            ):
                return {role: column}
    return {}


def squares_from_sums(rows: pl.DataFrame, record: Record) -> pl.Series:
    """Each row's squared deviations from its own mean."""
    least = (pl.col("sum") ** 2 / pl.col("count")).fill_nan(0)
    squares = pl.when(pl.col("count") > 0).then(pl.col("sum_squares") - least).otherwise(0.0)
    short = rows.select(squares < -_ROUNDING * least).to_series()
    if (index := first_true(short)) is not None:
        problem = (
            f"{record.title('sum_squares')} is too small to be the sum of the squared outcomes"
        )
        raise record.error(rows[index], problem)
    return rows.select(squares.clip(0)).to_series()


def with_spread_from_rows(rows: pl.DataFrame, record: Record) -> pl.DataFrame:
    """A row's mean scatters by one unit's variance over its count, so several rows reveal that.

    A moving baseline would pass for noise, so it is taken out if enough rows are left. The estimate
    is widened, as Student's t is against the normal, for the few rows that it rests on.
    """
    filled = rows.filter(pl.col("count") > 0).with_columns(mean=pl.col("total") / pl.col("count"))
    if filled.is_empty() or not rows["squares"].is_null().all():
        return rows
    arm: list[str] = [name for name in ("test", "arm") if name in rows.columns]

    def centred(value: pl.Expr, within: list[str]) -> pl.Expr:
        return value - ((value * pl.col("count")).sum() / pl.col("count").sum()).over(within)

    filled = filled.with_columns(residual=centred(pl.col("mean"), arm))
    freedom = len(filled) - filled.select(arm).n_unique()
    if "batch" in rows.columns and freedom - (filled["batch"].n_unique() - 1) >= 2 * _LEAST_FREEDOM:
        filled = filled.with_columns(residual=centred(pl.col("residual"), ["batch"]))
        freedom -= filled["batch"].n_unique() - 1
    scatter = float((filled["count"] * filled["residual"] ** 2).sum())
    if freedom < _LEAST_FREEDOM or scatter == 0:
        return rows
    record.remark("spread from the rows")
    variance = scatter / freedom * (1 + 4.5 / (freedom - 1))
    return rows.with_columns(squares=variance * (pl.col("count") - 1).clip(0))


def doubt_rows_of_units(
    rows: pl.DataFrame, record: Record, structure: Structure, layout: Mapping[str, int]
) -> None:
    """Rows were taken for units, but each is the only one of its kind, beside what may be a count."""
    table = structure.table
    if record.options.as_is or not table.is_small or structure.named_units or "unit" in layout:
        return
    if rows["total"].is_in([0.0, 1.0]).all():
        return
    for column, _ in structure.whole_numbers(layout.values()):
        if _one_row_for_each_key(structure, {**layout, "count": column}):
            title = quoted(table.title(column))
            summed = rows.with_columns(count=structure.numbers_in(column, rows["row"]))
            record.weigh(
                f"{table.name}: no two rows of an arm are of one kind, and {title} looks like a count",
                Possibility("each row is one unit", "--as-is", rows),
                Possibility("it sums many", f"--count {title} --sum {record.outcome}", summed),
            )
            return
    if record.options.value is None and 1 < len(rows) == rows["arm"].n_unique():
        warn(f"{table.name}: each row was read as one unit; if it sums many, pass --count")
