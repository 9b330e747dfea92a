"""One row, or one missing-value code, that decides the result. `total` is one unit's outcome here.

In a frequency table, `count` units had that outcome.
"""

import polars as pl

from distill.errors import DistillError, warn
from distill.tables.record import Possibility, Record
from distill.text import quoted

_CODES = (
    -1,
    -7,
    -8,
    -9,
    -77,
    -88,
    -98,
    -99,
    -999,
    -9999,
    77,
    88,
    97,
    98,
    99,
    998,
    999,
    9999,
    99999,
)
_APART = 3  # a code lies this many times the other outcomes' range beyond them
_ENOUGH_UNITS = 20  # in an arm, before one of them can stand out
_MUCH_OF_THE_SUM, _MUCH_OF_THE_VARIANCE = 0.5, 0.5


def without_missing_codes(rows: pl.DataFrame, record: Record) -> pl.DataFrame:
    if record.options.missing is not None:
        return record.without(
            rows, rows["total"] == record.options.missing, "missing-value code", None
        )
    if record.options.as_is or (code := _likely_code(rows["total"])) is None:
        return rows
    coded = (rows["total"] == code).fill_null(False)
    name, line = record.place(rows.filter(coded))
    record.weigh(
        f"{name}: {record.outcome} is {code:g} in {coded.sum():,} row(s), from {line}, "
        "far from its other values",
        Possibility("that is an outcome", "--as-is", _weighted(rows)),
        Possibility("it is a code for none", f"--missing={code:g}", _weighted(rows.filter(~coded))),
    )
    return rows


def _likely_code(outcomes: pl.Series) -> float | None:
    """An extreme value from the usual codes, which stands apart from all values that are not codes."""
    ends = [end for end in (outcomes.min(), outcomes.max()) if end in _CODES]
    if not ends:
        return None
    rest = outcomes.filter(~outcomes.is_in([float(c) for c in _CODES if abs(c) > 1 or c in ends]))
    if rest.count() <= outcomes.count() / 2 or rest.n_unique() < 2:
        return None
    low, high = rest.min(), rest.max()
    assert isinstance(low, float)
    assert isinstance(high, float)
    for code in ends:
        assert isinstance(code, float)
        only_negative = code < 0 <= low and (code < -1 or rest.n_unique() > 2)
        if only_negative or max(low - code, code - high) > _APART * (high - low):
            return code
    return None


def _weighted(rows: pl.DataFrame) -> pl.DataFrame:
    return rows.with_columns(pl.col("total") * pl.col("count")) if "count" in rows.columns else rows


def capped(rows: pl.DataFrame, record: Record, quantile: float) -> pl.DataFrame:
    """The cap is one for all arms, so it favours none."""
    if "count" in rows.columns:
        ordered = rows.sort("total")
        reached = ordered["count"].cum_sum() >= quantile * float(ordered["count"].sum())
        cap = ordered["total"].filter(reached)[0]
    else:
        cap = rows["total"].quantile(quantile, "linear")
    if cap == rows["total"].min() and cap != rows["total"].max():
        raise DistillError(
            f"--cap {quantile:g} would make every outcome {cap:g}, since so many are; use a higher one"
        )
    record.remark(f"capped at {cap:,.6g}")
    return rows.with_columns(pl.col("total").clip(upper_bound=cap))


def warn_of_a_whale(rows: pl.DataFrame, record: Record) -> None:
    """One unit that is most of its arm's sum, or most of its variance and puts it ahead."""
    if "count" in rows.columns or len(rows) < _ENOUGH_UNITS or not record.decides:
        return
    whale = rows[int(rows["total"].abs().arg_max() or 0)]
    arm, size = whale["arm"][0], whale["total"][0]
    outcomes = rows["total"].filter(rows["arm"] == arm)
    if (outcomes != 0).sum() < 3 or len(outcomes) < _ENOUGH_UNITS:
        return
    part, mean = abs(size) / float(outcomes.abs().sum()), float(outcomes.sum()) / len(outcomes)
    if part < _MUCH_OF_THE_SUM:
        if (size - mean) ** 2 <= _MUCH_OF_THE_VARIANCE * float(((outcomes - mean) ** 2).sum()):
            return
        if record.leaders(rows) == record.leaders(rows.filter(pl.col("total") != size)):
            return
    name, line = record.place(whale)
    warn(
        f"{name} {line}: one unit's {record.outcome} of {size:,.6g} is {part:.0%} of arm "
        f"{quoted(arm)}'s, and may decide the result; to limit such outcomes, pass --cap 0.99"
    )
