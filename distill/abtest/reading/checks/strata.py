"""Simpson's paradox: an unused column whose values differ in both baseline and split."""

import numpy as np
import polars as pl

from distill.abtest.reading.cells.labels import as_days, as_labels
from distill.abtest.reading.checks.doubt import Case, Doubt, Meaning
from distill.abtest.reading.checks.mixtures import sums_by_level
from distill.abtest.reading.read.ledger import present
from distill.base.arrays import Floats, ratio
from distill.base.text import quoted

_MOST_LEVELS = 200
_BIAS = 1.5  # standard errors of an arm's mean
_BEYOND_CHANCE = 4.0  # standard deviations of the bias that random assignment alone would give


def confounding_column(case: Case) -> Doubt | None:
    """Only the table's first rows are looked at."""
    table, results, of_sums = case.profile.table, case.results, case.row_is == "sum"
    if case.options.steady or "denominator" in case.frame.columns:
        return None
    rows = _first_units(case) if "times" in case.frame.columns else case.frame
    rows = rows.filter(pl.col("row") < len(table.sample[0]))
    noise = np.nansum(results.pooled().squares) / max(1, results.units.sum())
    for column in case.profile.unused(case.roles):
        # A flag or a count from zero is more likely another outcome, which the arm may well move.
        is_code = column.is_whole and (column.numbers > 0).all()
        by_level = rows.with_columns(level=table.head(column.position).gather(rows["row"]))
        few_levels = 2 <= by_level["level"].n_unique() <= min(_MOST_LEVELS, len(rows) / 2)
        if not (few_levels and (column.is_label or is_code)):
            continue
        if of_sums and is_code and not _is_a_grid(by_level):
            continue
        if _is_confounded(*sums_by_level(by_level), noise):
            if results.strata and _follows_the_batch(by_level):
                continue
            return Doubt(
                f"{case.name}: the column {quoted(column.name)} has values that differ in both baseline "
                "and split, so adding them up is biased",
                Meaning("the arm can change it", {"as_is": True}),
                Meaning("it was settled before assignment", {"batch": column.name}),
                "refusal" if column.is_label and of_sums else "warning",
            )
    return None


def _first_units(case: Case) -> pl.DataFrame:
    """A condensed table's first rows, each on its own. Empty, if options would change them."""
    roles, options = case.roles, case.options
    if "arm" not in roles or options.where or options.exclude or options.success:
        return case.frame.clear()
    cells = {"batch": as_days(roles["batch"].cells)} if "batch" in roles else {}
    cells |= {"arm": as_labels(roles["arm"].cells), "total": roles["value"].numbers}
    return pl.DataFrame(cells).with_columns(row=(~case.profile.totals).arg_true())


def _is_a_grid(rows: pl.DataFrame) -> bool:
    """Whether arms mostly share each value within a batch, as they do a stratum's and not a count's."""
    cell = present(rows, "batch", "level")
    return bool(rows.select((pl.col("arm").n_unique().over(cell) > 1).mean() > 0.5).item())


def _follows_the_batch(rows: pl.DataFrame) -> bool:
    """Whether it is a coarser time, such as the week of a day, which is taken out already."""
    dated = "batch" in rows.columns
    return dated and rows.select("batch", "level").n_unique() == rows["batch"].n_unique()


def _is_confounded(count: Floats, total: Floats, noise: float) -> bool:
    """Whether the levels' own baselines move an arm's pooled mean far, for [levels, arms]."""
    if count.size < 4 or ((count > 0).sum(0) < 2).any() or ((count > 0).sum(1) < 2).all():
        return False
    units, by_level = count.sum(0), count.sum(1)
    baseline = ratio(total.sum(1), by_level) - total.sum() / count.sum()
    between = by_level @ baseline**2 / count.sum()
    bias = baseline @ count / units
    least = max(_BIAS**2 * noise, _BEYOND_CHANCE**2 * between)
    return noise > 0 and bool((bias**2 * units > least).any())
