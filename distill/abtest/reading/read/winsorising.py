"""Hold units' outcomes between two quantiles. The limits are the same for all arms, so favour none."""

import numpy as np
import polars as pl

from distill.abtest.reading.read.ledger import Ledger
from distill.base.messages import opt
from distill.errors import DistillError


def winsorised(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """`total` is one unit's outcome, which `count` units had."""
    if "denominator" in rows.columns:
        return _with_ratios_capped(rows, ledger)
    options = ledger.options
    floor, cap = _limits(rows, "total", ledger)
    for word, quantile, limit in (("floored", options.floor, floor), ("capped", options.cap, cap)):
        if quantile is not None:
            ledger.remarks.append(f"{word} at {limit:,.6g}")
    return rows.with_columns(pl.col("total").clip(floor, cap))


def _with_ratios_capped(rows: pl.DataFrame, ledger: Ledger) -> pl.DataFrame:
    """A unit that is over either cap is scaled down as a whole. It keeps its ratio, and weighs less."""
    if ledger.options.floor is not None:
        raise DistillError(f"{opt.floor} limits one outcome for each unit, and a ratio has two")
    caps = {name: _limits(rows, name, ledger)[1] for name in ("total", "denominator")}
    ledger.remarks.append("capped at {:,.6g} / {:,.6g}".format(*caps.values()))
    parts = (pl.when(pl.col(name) > cap).then(cap / pl.col(name)) for name, cap in caps.items())
    return rows.with_columns(pl.col(*caps) * pl.min_horizontal(*parts).fill_null(1.0))


def _limits(rows: pl.DataFrame, name: str, ledger: Ledger) -> tuple[float, float]:
    """The floor and the cap of a column."""
    options, ordered = ledger.options, rows.select(name, "count").sort(name)
    values, reached = ordered[name].to_numpy(), ordered["count"].cum_sum().to_numpy()

    def at(quantile: float) -> float:
        if "key" in rows.columns:  # a frequency table, whose limits are among its own values
            return float(values[np.searchsorted(reached, quantile * reached[-1])])
        position = quantile * (reached[-1] - 1)
        beside = np.searchsorted(reached, [np.floor(position), np.ceil(position)], "right")
        low, high = values[beside]
        return float(low + (high - low) * (position % 1))

    floor, cap = at(options.floor or 0), at(options.cap or 1)
    if floor >= cap and values[0] < values[-1]:
        problem = f"{opt.cap} and {opt.floor} would make every outcome {cap:g}, since so many are"
        raise DistillError(f"{problem}; use a higher {opt.cap} or a lower {opt.floor}")
    return floor, cap
