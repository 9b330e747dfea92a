"""Running totals: notice them, and turn them into what each batch added. Batches are numbers here."""

import polars as pl

from distill.errors import DistillError
from distill.tables import columns
from distill.tables.record import Possibility, Record
from distill.tables.table import first_true
from distill.text import quoted

_LATE = 0.05  # the part by which late outcomes may raise the total of an arm that is paused


def are_running_totals(rows: pl.DataFrame, record: Record) -> bool:
    """Whether the user or the count's name says so. If they only look it, that is a doubt."""
    if record.options.cumulative or record.options.as_is:
        return record.options.cumulative
    if _is_named_so(record, "count"):
        return True
    series: list[str] = [name for name in ("arm", "key") if name in rows.columns]
    if len(rows) < 3:
        return False
    ordered = rows.sort("batch", maintain_order=True)
    if rows["count"].n_unique() > 1 and _only_rise(ordered, series):
        record.weigh(
            f"{record.place(rows)[0]}: no arm's {record.title('count')} ever falls from batch to batch",
            Possibility("each row is one batch's own", "--as-is", rows),
            Possibility(
                "they are running totals", "--cumulative", ordered.unique(series, keep="last")
            ),
        )
    else:
        _refuse_a_running_outcome(ordered, record, series)
    return False


def _is_named_so(record: Record, role: str) -> bool:
    return bool(set(columns.words(record.columns.get(role, ""))) & set(columns.RUNNING_WORDS))


def _refuse_a_running_outcome(ordered: pl.DataFrame, record: Record, series: list[str]) -> None:
    """Outcomes so far, beside counts that may be a batch's own, must not be added up."""
    if not (_is_named_so(record, "successes") or _is_named_so(record, "sum")):
        return
    steps = ordered.select(pl.col("total").diff().over(series)).to_series().drop_nulls()
    if len(steps) and (steps >= 0).all():
        raise DistillError(
            f"{record.place(ordered)[0]}: {record.outcome} holds running totals. If "
            f"{record.title('count')} does too, pass --cumulative; if it does not, export both in the "
            "same way; and if each row is one batch's own after all, pass --as-is"
        )


def _only_rise(ordered: pl.DataFrame, series: list[str]) -> bool:
    """An arm that is paused repeats its last row, or has none. Two batches rise in any ramp-up."""
    steps = ordered.select(
        pl.col("count", "total", "batch").diff().over(series), level="total"
    ).drop_nulls()
    if steps.is_empty() or (steps["count"] < 0).any() or (steps["batch"] == 0).any():
        return False
    paused = steps.filter(pl.col("count") == 0)
    if (paused["total"].abs() > _LATE * paused["level"].abs()).any() or len(paused) == len(steps):
        return False
    falls = (
        (steps["total"] < 0)
        & (steps["level"] > 0)
        & (steps["total"].abs() > _LATE * steps["level"])
    )
    if (falls & (steps["count"] > 0)).any():
        return False
    return ordered["batch"].n_unique() >= 3 or (paused["total"] == 0).any()


def increments(rows: pl.DataFrame, record: Record) -> pl.DataFrame:
    """The differences of each arm's running totals, or of each of its segments'."""
    series: list[str] = [name for name in ("arm", "key") if name in rows.columns]
    if not rows.select("arm", "batch").is_duplicated().any():
        series = ["arm"]
    rows = rows.sort("batch", maintain_order=True)
    _require_rising(rows, record, series)

    # A batch with no new units may still bring late outcomes. They join the batch before it.
    rows = rows.with_columns(pl.col("total", "squares").last().over(*series, "count"))
    rows = rows.unique([*series, "count"], keep="first", maintain_order=True)
    count, total, squares = (pl.col(name) for name in ("count", "total", "squares"))
    old_count, old_total, old_squares = (
        each.shift(fill_value=0).over(series) for each in (count, total, squares)
    )
    new_count, new_total = count - old_count, total - old_total
    between = old_count * new_count / count * (new_total / new_count - old_total / old_count) ** 2
    return rows.with_columns(
        count=new_count, total=new_total, squares=squares - old_squares - between.fill_nan(0)
    )


def _require_rising(rows: pl.DataFrame, record: Record, series: list[str]) -> None:
    def step(name: str) -> pl.Expr:
        return pl.col(name).diff().over(series)

    rules = {
        "repeats a batch, so its rows are not one series of running totals (--where picks one)": (
            step("batch") == 0
        ),
        "has a count that falls, so its rows are not running totals": step("count") < 0,
    }
    if "successes" in record.columns:
        rules["has successes that fall, so its rows are not running totals"] = step("total") < 0
    for problem, broken in rules.items():
        if (index := first_true(rows.select(broken).to_series())) is not None:
            raise record.error(rows[index], f"arm {quoted(rows['arm'][index])} {problem}")
