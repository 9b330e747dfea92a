"""The third step: checks on how a table was read. Each is a pure function, and their order is free."""

from collections.abc import Callable

from distill.experiment.checks import Check
from distill.experiment.results import Results
from distill.tables.checks import arms, counts, mixtures, outliers, rates, repeats, strata, unknowns
from distill.tables.checks.doubt import Doubt
from distill.tables.read.sources import Metric

CHECKS: tuple[Callable[[Metric, Results], Check | Doubt | None], ...] = (
    arms.another_arm_column,
    arms.tiny_arm,
    counts.another_column_for_a_role,
    counts.count_beside_units,
    counts.count_of_one_users_visits,
    mixtures.named_mixture,
    mixtures.unnamed_mixture,
    outliers.missing_value_code,
    outliers.one_large_outcome,
    rates.rate_or_percent,
    repeats.copied_rows,
    repeats.repeated_batch,
    repeats.running_totals,
    repeats.unnamed_ids,
    strata.confounding_column,
    unknowns.blank_outcomes,
    unknowns.hidden_rows,
)


def findings(metric: Metric, results: Results) -> list[Check | Doubt]:
    found = (check(metric, results) for check in CHECKS if len(metric.sums.rows))
    return [each for each in found if each]
