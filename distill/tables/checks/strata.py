"""Simpson's paradox: an unused column whose values differ in both baseline and split."""

import numpy as np
import polars as pl

from distill.experiment.belief import Floats
from distill.experiment.results import Results, ratio
from distill.tables import names
from distill.tables.cells.labels import as_days, as_labels
from distill.tables.cells.numbers import rough_numbers
from distill.tables.checks.doubt import Doubt, Meaning
from distill.tables.checks.mixtures import sums_by_level
from distill.tables.options import ReadOptions
from distill.tables.read.rows import Rows
from distill.tables.read.sources import Metric
from distill.text import quoted

_MOST_LEVELS = 200
_BIAS = 1.5  # standard errors of an arm's mean
_BEYOND_CHANCE = 4.0  # standard deviations of the bias that random assignment alone would give


def confounding_column(metric: Metric, results: Results) -> Doubt | None:
    """Only the table's first rows are looked at."""
    part, ledger = metric.parts[0], metric.ledger
    profile, rows, table = part.profile, part.frame, part.profile.table
    if ledger.options.as_is or ledger.options.steady or "denominator" in rows.columns:
        return None
    if "times" in rows.columns:
        rows = _first_units(part, ledger.options)
    rows = rows.filter(pl.col("row") < len(table.sample[0]))
    noise = np.nansum(results.pooled().squares) / max(1, results.units.sum())
    for column in profile.unused(part.layout.columns.values()):
        numbers, levels = profile.numbers(column), table.sample[column].gather(rows["row"])
        # A flag or a count from zero is more likely another outcome, which the arm may well move.
        is_code = numbers is not None and ((numbers == numbers.round()) & (numbers > 0)).all()
        if not (profile.is_label(column) or is_code) or not 2 <= levels.n_unique() <= min(
            _MOST_LEVELS, len(rows) / 2
        ):
            continue
        by_level = rows.with_columns(level=levels)
        if part.layout.row_is == "sum" and is_code and not _is_a_grid(by_level):
            continue
        if _is_confounded(*sums_by_level(by_level, part.layout.row_is), noise):
            title = names.distinct_name(table, column)
            if results.strata and _follows_the_batch(by_level):
                continue
            return Doubt(
                f"{table.name}: the column {quoted(title)} has values that differ in both baseline and "
                "split, so adding them up is biased",
                Meaning("the arm can change it", {"as_is": True}),
                Meaning("it was settled before assignment", {"batch": title}),
                at_worst="refusal"
                if profile.is_label(column) and part.layout.row_is == "sum"
                else "warning",
                other_is_likelier=True,
            )
    return None


def _first_units(part: Rows, options: ReadOptions) -> pl.DataFrame:
    """A condensed table's first rows, each on its own. Empty, if options would change them."""
    table, roles = part.profile.table, part.layout.columns
    total = rough_numbers(table.sample[roles["value"]], table.separator)
    if total is None or "arm" not in roles or options.where or options.exclude or options.success:
        return part.frame.clear()
    cells = {role: as_days(table.sample[roles[role]]) for role in roles.keys() & {"batch"}}
    arm = as_labels(table.sample[roles["arm"]])
    return pl.DataFrame({"arm": arm, "total": total, **cells}).with_row_index("row")


def _is_a_grid(rows: pl.DataFrame) -> bool:
    """Whether arms mostly share each value within a batch, as they do a stratum's and not a count's."""
    cell = [name for name in ("batch", "level") if name in rows.columns]
    return bool(rows.select((pl.col("arm").n_unique().over(cell) > 1).mean() > 0.5).item())


def _follows_the_batch(rows: pl.DataFrame) -> bool:
    """Whether it is a coarser time, such as the week of a day, which is taken out already."""
    return (
        "batch" in rows.columns
        and rows.select("batch", "level").n_unique() == rows["batch"].n_unique()
    )


def _is_confounded(count: Floats, total: Floats, noise: float) -> bool:
    """Whether the levels' own baselines move an arm's pooled mean far, for [levels, arms]."""
    if count.size < 4 or ((count > 0).sum(0) < 2).any() or ((count > 0).sum(1) < 2).all():
        return False
    units, by_level = count.sum(0), count.sum(1)
    baseline = ratio(total.sum(1), by_level) - total.sum() / count.sum()
    between = by_level @ baseline**2 / count.sum()
    bias = baseline @ count / units
    return noise > 0 and bool(
        (bias**2 * units > max(_BIAS**2 * noise, _BEYOND_CHANCE**2 * between)).any()
    )
