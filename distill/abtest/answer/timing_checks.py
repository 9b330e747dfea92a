"""Checks on when outcomes came, and on which split ran then."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from distill.abtest.decision.decision import Decision
from distill.abtest.reading.cells.batches import starts_of
from distill.base.messages import opt
from distill.base.text import quoted, some_names
from distill.stats.checks import CHANGING_SPLIT, LATE_OUTCOMES, Check
from distill.stats.evidence.metric import Metric
from distill.stats.posterior.adjustment import per_unit
from distill.stats.posterior.diagnostics import check_immediate_outcomes
from distill.stats.posterior.maturity import check_recent_days
from distill.stats.results import Results

_SURELY_LATE = 0.999  # a posterior probability
_AT_THE_FLOOR = 1.5  # times the least share: a dropped arm's own varies by chance


def check_changing_split(decision: Decision) -> Check | None:
    """Totals over several splits favour the arms that ran in good times, or that are still owed outcomes."""
    if not decision.is_split_unknown():
        return None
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
        if against.evidence.can_tell.all()
        else "nothing is confirmed"
    )
    message = (
        f"{totals} have no dates, and their counts fit no even or simple split. A split that changed would "
        f"make false winners, so {effect}. If it never changed, pass {opt.fixed_split}"
    )
    if not has_later_batches:
        message += f". If it did, add a date column ({opt.batch}), or give `distill next` each batch in turn"
    return Check(CHANGING_SPLIT, "warning", message)


def checks_on_lateness(decision: Decision) -> Iterator[Check | None]:
    """Of the outcome, and of each other metric."""
    beliefs = decision.beliefs
    if beliefs.late:
        yield _of_late_outcomes(decision)
        return
    if not beliefs.observed.strata or beliefs.clusters:
        return
    if not _has_a_window(decision):
        units = per_unit(beliefs.observed)
        yield check_immediate_outcomes(units)
        yield _of_recent_days(units, decision)
    for column, metric in (decision.against.metrics if decision.against else {}).items():
        yield _of_another_metric(column, metric, decision)


def _has_a_window(decision: Decision) -> bool:
    return bool(decision.clock and decision.clock.window)


def _of_late_outcomes(decision: Decision) -> Check:
    against, beliefs = decision.against, decision.beliefs
    # An arm that was dropped to its floor has lost already.
    is_dropped = beliefs.last_split <= _AT_THE_FLOOR * decision.options.min_share
    is_dropped &= (decision.options.min_share > 0) & (decision.verdict.place == 0)
    bounded = np.flatnonzero(against.evidence.bounded & ~is_dropped if against else False)
    if not bounded.size:
        message = "Outcomes may come late, so the arms that run keep their ratio."
        return Check(LATE_OUTCOMES, "ok", message)
    names = some_names([beliefs.results.arms[arm] for arm in bounded])
    message = (
        f"the ratio of {names} to the control has changed, and late outcomes may belong to earlier "
        "batches. The lift allows for the likely delay, but only what holds for every delay is confirmed; "
        f"rows by the date first seen would avoid that, as would {opt.outcomes('immediate')} if no "
        "outcome comes late"
    )
    return Check(LATE_OUTCOMES, "warning", message)


def _of_recent_days(results: Results, decision: Decision) -> Check | None:
    options = decision.options
    is_settled = options.outcomes or _has_a_window(decision)
    starts = None if is_settled else starts_of(results.strata, options.date_order)
    if not starts:
        return None
    first = min(starts)
    return check_recent_days(results, np.array([(start - first).days for start in starts]))


def _of_another_metric(column: str, metric: Metric, decision: Decision) -> Check | None:
    fit, name = metric.delays, quoted(column)
    if fit and fit.probability_late > _SURELY_LATE:
        message = (
            f"{name} comes late, since it lags behind the traffic. Its lifts allow for that, so their "
            "intervals are wide; count it by the date first seen, or start tests with "
            f"{opt.outcomes('late')}, which keeps the arms' ratio"
        )
        return Check(LATE_OUTCOMES, "warning", message)
    recent = _of_recent_days(metric.results, decision)
    if recent and recent.state != "ok":
        return replace(recent, message=f"in {name}, {recent.message}")
    if fit and fit.most_owed.any():
        return Check(
            LATE_OUTCOMES, "ok", f"Some of {name} may come late, and its lifts allow for that."
        )
    return None
