"""Checks on when outcomes came, and on which split ran then."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from distill.abtest.decision.decision import Decision
from distill.base.arrays import Index
from distill.base.messages import opt
from distill.base.text import quoted, some_names
from distill.stats.checks import CHANGING_SPLIT, LATE_OUTCOMES, Check, Finding
from distill.stats.evidence.metric import Metric
from distill.stats.posterior.adjustment import per_unit
from distill.stats.posterior.lagging import findings_on_lag
from distill.stats.posterior.maturity import findings_on_recent_days
from distill.stats.results import Results

_SURELY_LATE = 0.999  # a posterior probability
_AT_THE_FLOOR = 1.5  # times the least share: a dropped arm's own varies by chance


def finding_on_a_changing_split(decision: Decision) -> Finding:
    """Totals over several splits favour the arms that ran in good times, or that are still owed outcomes."""
    return Finding(decision.is_split_unknown(), partial(_of_an_unknown_split, decision))


def _of_an_unknown_split(decision: Decision, test: Index) -> Check | None:
    against, has_later_batches = decision.against, bool(decision.beliefs.observed.strata)
    if against is None:
        message = (
            "The arms' counts are uneven, and there is no batch or date column. If the split changed, these "
            "totals favour the arms that ran in good times. Add a date column "
            f"({opt.batch}), or pass {opt.fixed_split} if it never did, or {opt.steady} if the baseline "
            "does not move."
        )
        matters = not (has_later_batches or decision.options.steady)
        return Check(CHANGING_SPLIT, "ok", message, checked=False) if matters else None
    totals = "the log's first results" if has_later_batches else "these totals"
    effect = (
        "they are left out of the lifts"
        if against.evidence.can_tell[test].all()
        else "nothing is confirmed"
    )
    message = (
        f"{totals} have no dates, and their counts fit no even or simple split. A split that changed would "
        f"make false winners, so {effect}. If it never changed, pass {opt.fixed_split}"
    )
    if not has_later_batches:
        message += f". If it did, add a date column ({opt.batch}), or give `distill next` each batch in turn"
    return Check(CHANGING_SPLIT, "warning", message)


def findings_on_lateness(decision: Decision) -> Iterator[Finding]:
    """Of the outcome, and of each other metric."""
    beliefs = decision.beliefs
    if beliefs.late:
        yield from _of_late_outcomes(decision)
        return
    if not beliefs.observed.strata or beliefs.clusters:
        return
    if not _has_a_window(decision):
        units = per_unit(beliefs.observed)
        yield from findings_on_lag(units)
        yield from _of_recent_days(units, decision)
    for column, metric in (decision.against.metrics if decision.against else {}).items():
        yield from _of_another_metric(column, metric, decision)


def _has_a_window(decision: Decision) -> bool:
    return bool(decision.clock and decision.clock.window)


def _of_late_outcomes(decision: Decision) -> Iterator[Finding]:
    against, floor = decision.against, decision.options.min_share
    # An arm that was dropped to its floor has lost already.
    is_dropped = decision.beliefs.last_split <= _AT_THE_FLOOR * floor
    is_dropped &= (floor > 0) & (decision.verdict.place == 0)
    bounded = (against.evidence.bounded if against else False) & ~is_dropped

    def warning(test: Index) -> Check:
        names = some_names(
            [decision.arms_of(test)[arm] for arm in np.flatnonzero(bounded[test]).tolist()]
        )
        message = (
            f"the ratio of {names} to the control has changed, and late outcomes may belong to earlier "
            "batches. The lift allows for the likely delay, but only what holds for every delay is "
            f"confirmed; rows by the date first seen would avoid that, as would {opt.outcomes('immediate')} "
            "if no outcome comes late"
        )
        return Check(LATE_OUTCOMES, "warning", message)

    message = "Outcomes may come late, so the arms that run keep their ratio."
    yield Finding(~bounded.any(-1), Check(LATE_OUTCOMES, "ok", message))
    yield Finding(bounded.any(-1), warning)


def _of_recent_days(results: Results, decision: Decision, prefix: str = "") -> list[Finding]:
    is_settled = decision.options.outcomes or _has_a_window(decision)
    if is_settled or not (decision.calendar and results.strata):
        return []
    return [*findings_on_recent_days(results, decision.calendar.starts.astype(int), prefix)]


def _of_another_metric(column: str, metric: Metric, decision: Decision) -> Iterator[Finding]:
    """The gravest of three findings."""
    fit, name = metric.delays, quoted(column)
    is_late = np.zeros(decision.budget.shape, bool)
    if fit:
        is_late = fit.probability_late > _SURELY_LATE
        message = (
            f"{name} comes late, since it lags behind the traffic. Its lifts allow for that, so their "
            "intervals are wide; count it by the date first seen, or start tests with "
            f"{opt.outcomes('late')}, which keeps the arms' ratio"
        )
        yield Finding(is_late, Check(LATE_OUTCOMES, "warning", message))
    for falls, warning in _of_recent_days(metric.results, decision, f"in {name}, ")[:1]:
        yield Finding(falls & ~is_late, warning)
        is_late = is_late | falls
    if fit:
        message = f"Some of {name} may come late, and its lifts allow for that."
        yield Finding(fit.most_owed.any(-1) & ~is_late, Check(LATE_OUTCOMES, "ok", message))
