"""One row, or one missing-value code, that decides the result."""

import math

import polars as pl

from distill.abtest.reading.checks.doubt import Case, Doubt, Meaning
from distill.abtest.reading.read.ledger import rows_in
from distill.base.messages import mention
from distill.base.text import quoted
from distill.stats.checks import OUTLIERS, Check

_LOW_CODES = (-1, -7, -8, -9, -77, -88, -98, -99, -999, -9999)
_CODES = (*_LOW_CODES, 77, 88, 97, 98, 99, 998, 999, 9999, 99999)
_APART = 3  # a code lies this many times the other outcomes' range beyond them
_ENOUGH_UNITS = 20  # in an arm, before one of them can stand out
_MUCH_OF_THE_SUM, _MUCH_OF_THE_VARIANCE = 0.5, 0.5
_MAY_BE_CUT = 0.05  # of the outcomes that are not zero


def missing_value_code(case: Case) -> Doubt | None:
    """A value such as -99, which surveys write for no answer."""
    ledger = case.ledger
    if case.options.missing is not None:
        return None
    for rows in (part.frame for part in case.parts if "value" in part.layout.columns):
        if (code := _likely_code(rows["total"])) is not None:
            coded = (rows["total"] == code).fill_null(False)
            name, line = ledger.place(rows.filter(coded))
            return Doubt(
                f"{name}: {ledger.outcome} is {code:g} in {rows_in(rows, coded):,} row(s), from {line}, "
                "far from its other values",
                Meaning("that is an outcome", {"as_is": True}),
                Meaning("it is a code for none", {"missing": code}),
                name=OUTLIERS,
            )
    return None


def _likely_code(outcomes: pl.Series) -> float | None:
    """An extreme value from the usual codes, which stands apart from all values that are not codes."""
    ends = [float(code) for code in _CODES if code in (outcomes.min(), outcomes.max())]
    if not ends:
        return None
    codes = [float(code) for code in _CODES if abs(code) > 1 or code in ends]
    rest = outcomes.filter(~outcomes.is_in(codes)).sort()
    if rest.count() <= outcomes.count() / 2 or rest.n_unique() < 2:
        return None
    low, high = rest[0], rest[-1]
    for code in ends:
        only_negative = code < 0 <= low and (code < -1 or rest.n_unique() > 2)
        if only_negative or max(low - code, code - high) > _APART * (high - low):
            return code
    return None


def one_large_outcome(case: Case) -> Check | None:
    """One unit that is most of its arm's sum, or most of its variance and changes the leader."""
    if case.sums.binary or {"squares", "denominator"} & set(case.sums.rows.columns):
        return None
    return _whale(case) or Check(OUTLIERS, "ok", "No one unit decides the result.")


def _whale(case: Case) -> Check | None:
    rows, ledger, results = case.sums.rows, case.ledger, case.results
    whale = rows[int(rows["total"].abs().arg_max() or 0)]
    arm, size = results.arms.index(whale["arm"][0]), whale["total"][0]
    own = rows.filter(pl.col("arm") == whale["arm"][0], pl.col("total") != 0)
    if whale["count"][0] != 1 or own["count"].sum() < 3 or results.units[arm] < _ENOUGH_UNITS:
        return None
    part, mean = abs(size) / float((own["total"].abs() * own["count"]).sum()), results.mean
    if part < _MUCH_OF_THE_SUM:
        without = mean.copy()
        without[arm] -= (size - mean[arm]) / (results.units[arm] - 1)
        same_leader = (case.sign * mean).argmax() == (case.sign * without).argmax()
        squares = results.pooled().squares[0, arm]
        if same_leader or (size - mean[arm]) ** 2 <= _MUCH_OF_THE_VARIANCE * squares:
            return None
    tail = _tail(results.units.sum(), float(rows["count"].filter(rows["total"] != 0).sum()))
    limits = {"cap": round(1 - tail, 12)} | ({"floor": tail} if size < mean[arm] else {})
    message = (
        f"{' '.join(ledger.place(whale))}: one unit's {ledger.outcome} of {size:,.6g} is {part:.0%} of arm "
        f"{quoted(results.arms[arm])}'s, and may decide the result; to limit such outcomes, "
        f"pass {mention(limits)}"
    )
    return Check(OUTLIERS, "warning", message)


def _tail(units: float, not_zero: float) -> float:
    """A round part of the units that holds the one outlier, and spares the ordinary outcomes."""
    most = max(2, _MAY_BE_CUT * not_zero) / units
    tail = min(0.01, 10.0 ** math.floor(math.log10(most)))
    return tail if tail * (units - 1) >= 1 else float(f"{1.5 / units:.2g}")
