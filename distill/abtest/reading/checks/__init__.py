"""The third step: checks on how a table was read. Each is a pure function, and their order is free."""

from collections.abc import Callable

from distill.abtest.reading.checks import (
    arms,
    clusters,
    counts,
    factors,
    mixtures,
    outliers,
    rates,
    repeats,
    strata,
    units,
    unknowns,
)
from distill.abtest.reading.checks.doubt import Case, Doubt
from distill.stats.checks import Check

# Each check, and whether it still runs under --as-is.
CHECKS: dict[Callable[[Case], Check | Doubt | None], bool] = {
    arms.another_arm_column: True,
    arms.tiny_arm: True,
    clusters.unnamed_clusters: False,
    counts.another_column_for_a_role: True,
    counts.count_beside_units: False,
    counts.count_of_one_users_visits: False,
    factors.pooled_factors: False,
    mixtures.named_mixture: False,
    mixtures.unnamed_mixture: False,
    outliers.missing_value_code: False,
    outliers.one_large_outcome: True,
    rates.rate_or_percent: True,
    repeats.copied_rows: False,
    repeats.repeated_batch: False,
    repeats.running_totals: False,
    repeats.unnamed_ids: False,
    strata.confounding_column: False,
    units.measures_in_rows: False,
    units.orders_with_no_visitors: False,
    unknowns.blank_outcomes: True,
    unknowns.hidden_rows: True,
}


def findings(case: Case) -> list[Check | Doubt]:
    wanted = [check for check, always in CHECKS.items() if always or not case.options.as_is]
    return [found for check in wanted if len(case.sums.rows) and (found := check(case))]
