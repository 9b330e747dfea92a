"""Unused columns with few values, which may be segments. An arm that wins overall may lose in one.

The warning is corrected for all the columns, values and rivals that are looked at. A log checks each
file alone.
"""

from statistics import NormalDist

import numpy as np
import polars as pl

from distill.abtest.observed import Loss
from distill.abtest.reading.cells.labels import as_labels
from distill.abtest.reading.read.rows import Rows
from distill.abtest.reading.read.sources import Metric
from distill.base.arrays import Floats, ratio
from distill.stats.evidence.contrasts import immediate_contrasts
from distill.stats.posterior.adjustment import per_unit
from distill.stats.posterior.segments import splits_differ
from distill.stats.results import Results

_FALSE_ALARMS = 0.003  # at one look, over all columns, values and rivals
_LEADERS, _MOST_LOSSES = 5, 20
_MOST_CELLS = 500_000  # values x strata x arms
_LEAST_UNITS = 30
_TRAILS = 2.0  # standard errors. An arm that is so far behind overall is no pick.


def losses_in(outcome: Metric, whole: Results, sign: int) -> tuple[Loss, ...]:
    """Where one of the leading arms is clearly behind another. The clearest come first."""
    sums, arms = outcome.sums, whole.arms
    if "cluster" in sums.rows.columns or sums.rows["export"].n_unique() > 1 or len(arms) < 2:
        return ()
    by_column: dict[str, tuple[list[str], Results]] = {}
    for column in outcome.parts[0].traits.values():
        values = _in_the_sums(outcome.parts, column.title, sums.rows)
        levels = values.drop_nulls().unique(maintain_order=True).to_list()
        if not 2 <= len(levels) <= _MOST_CELLS / whole.count.size:
            continue
        results = sums.by(values, levels).results(arms)
        results = results if results.strata else results.pooled()
        # A number that the arm has moved is an outcome. A value that is a period is a lift over time.
        is_an_outcome = not column.is_label and splits_differ(results.count)
        if not is_an_outcome and (results.count.any(-1).sum(0) > 1).any():
            by_column[column.name] = levels, per_unit(results)
    comparisons = sum(len(levels) for levels, _ in by_column.values()) * (len(arms) - 1)
    if not comparisons:
        return ()

    limit = -NormalDist().inv_cdf(_FALSE_ALARMS / comparisons)
    whole = per_unit(whole if whole.strata else whole.pooled())
    level = ratio(ratio(whole.total.sum(1), whole.count.sum(1)) @ whole.count, whole.units)
    merit = np.where(whole.units > 0, sign * (whole.mean - level), -np.inf)
    found: list[tuple[float, Loss]] = []
    for arm in np.argsort(-merit)[:_LEADERS].tolist():
        may_lose = sign * _leads_over(arm, whole) < _TRAILS
        for title, (levels, results) in by_column.items():
            z = sign * _leads_over(arm, results) * may_lose
            for at, rival in np.argwhere(z > limit).tolist():
                means = results.mean[at, [arm, rival]].tolist()
                found.append(
                    (z[at, rival], Loss(arms[arm], arms[rival], title, levels[at], *means))
                )
    return tuple(loss for _, loss in sorted(found, key=lambda each: -each[0])[:_MOST_LOSSES])


def _in_the_sums(parts: list[Rows], title: str, rows: pl.DataFrame) -> pl.Series:
    """The column's value in each row that is summed. A user has that of their first row."""
    values = pl.repeat(None, len(rows), dtype=pl.String, eager=True)
    for number, part in enumerate(parts):
        name = next((x for x, column in part.traits.items() if column.title == title), None)
        at = (rows["part"] == number).arg_true()
        if name and len(at):
            own = part.frame["row"].search_sorted(rows["row"].gather(at))
            values = values.scatter(at, as_labels(part.frame[name].gather(own)))
    return values


def _leads_over(arm: int, results: Results) -> Floats:
    """Each arm's z against this one, within strata, [..., arms]."""
    contrasts = immediate_contrasts(results, np.arange(len(results.arms)) == arm, 0.0)
    variance = np.maximum(contrasts.null_variance.sum(-2), contrasts.seen_variance.sum(-2))
    enough = np.minimum(results.units, results.units[..., [arm]]) >= _LEAST_UNITS
    return ratio(contrasts.estimate.score.sum(-2) * enough, np.sqrt(variance))
