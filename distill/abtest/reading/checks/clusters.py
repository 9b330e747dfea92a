"""A column within whose values the arm never changes. It may be what was randomised."""

from collections.abc import Iterator

import polars as pl

from distill.abtest.reading import names
from distill.abtest.reading.cells.labels import as_text
from distill.abtest.reading.checks.doubt import Case, Doubt, Meaning
from distill.abtest.reading.profile import Column, Profile, Roles, together
from distill.base.messages import opt
from distill.base.text import quoted
from distill.stats.checks import CLUSTERS, Check

_SOME = 8  # values, and rows that repeat one, before a column of unknown name can pass for ids
_KEEP_TO_ONE_ARM = 0.8  # the part of the repeating values that must
_BEYOND_CHANCE = 0.25  # by so much more than chance would keep
_FEW_ROWS = 3  # many users have no more, while each of a few clusters has many


def unnamed_clusters(case: Case) -> Doubt | Check | None:
    """Rows of one cluster are alike, so taking them for independent makes intervals too narrow."""
    if "cluster" in case.roles or "arm" not in case.roles:
        return None
    unit = case.roles.get("unit")
    was_guessed = (
        unit is not None and case.options.unit is None and names.names_a_cluster(unit.title)
    )
    if unit and was_guessed and not unit.cells.is_unique().all():
        message = (
            f"{case.name}: the rows of each {quoted(unit.name)} were combined into one unit, which "
            f"{opt.unit(unit.name)} confirms. For a mean per row, pass {opt.cluster(unit.name)}"
        )
        return Check(CLUSTERS, "warning", message)
    for column in _likely_clusters(case.profile, case.roles):
        return Doubt(
            _noticed(column),
            Meaning(
                "each unit was randomised alone",
                {"as_is": True} | ({"unit": unit.name} if unit else {}),
            ),
            Meaning("they were", {"cluster": column.name}),
            "failed",
            CLUSTERS,
        )
    return None


def hints_at_clusters(exposures: Profile, roles: Roles) -> list[Check]:
    """The same for a table of exposures, which has no outcomes to try a second reading on."""
    column = next(_likely_clusters(exposures, roles), None)
    if column is None:
        return []
    remedy = f"if they were, pass {opt.cluster(column.name)}, and else {opt.as_is}"
    return [Check(CLUSTERS, "warning", f"{_noticed(column)}; {remedy}")]


def _noticed(column: Column) -> str:
    name = column.profile.table.name
    return f"{name}: rows with the same {quoted(column.name)} have the same arm, as if those were randomised"


def _likely_clusters(profile: Profile, roles: Roles) -> Iterator[Column]:
    """Those that are named like a cluster come first."""
    unit, arm = roles.get("unit"), roles["arm"]
    of_sums = "count" in roles and not unit
    unused = [column for column in profile.unused(roles) if could_be_ids(column)]
    for column in sorted(unused, key=lambda each: not names.names_a_cluster(each.title)):
        pairs = together(column, arm)
        pairs = (pairs.filter(unit.text.is_first_distinct()) if unit else pairs).drop_nulls()
        if not names.names_a_cluster(column.title):
            if not of_sums and repeats_within_arms(pairs) and (unit or not are_like_users(pairs)):
                yield column
            continue
        is_grouped = of_sums or len(pairs) >= pairs.to_series().n_unique() + _SOME
        if (is_grouped and _is_nested(column, arm)) or repeats_within_arms(pairs):
            yield column


def could_be_ids(column: Column) -> bool:
    return (column.is_whole or not column.is_numeric) and column not in column.profile.batches


def are_like_users(pairs: pl.DataFrame) -> bool:
    """Whether many of the first column's values have just a few rows."""
    sizes = pairs.to_series().unique_counts()
    return bool(4 * (sizes <= _FEW_ROWS).sum() >= len(sizes))


def _is_nested(column: Column, arm: Column) -> bool:
    """Whether each value has one arm, and each arm several values.

    The table's first rows decide, unless it is sorted so that they show just one arm.
    """
    pairs, table = together(column, arm), column.profile.table
    if arm.distinct < 2 and not table.is_small:
        blocks = table.columns([column.position, arm.position])
        pairs = pl.concat(
            pl.DataFrame({"value": as_text(x), "arm": as_text(y)}).unique() for x, y in blocks
        )
    values, arms = pairs.drop_nulls().unique().get_columns()
    return len(values) == values.n_unique() >= 2 * arms.n_unique() > 2


def repeats_within_arms(pairs: pl.DataFrame) -> bool:
    """Whether the values of the first column repeat, and keep to one arm far more than chance would."""
    value, arm = pairs.columns
    if not max(_SOME, pairs[arm].n_unique() + 1) <= pairs[value].n_unique() <= len(pairs) - _SOME:
        return False
    by_value = pairs.group_by(value).agg(rows=pl.len(), arms=pl.col(arm).n_unique())
    repeated = by_value.filter(pl.col("rows") > 1)
    largest = float(pairs[arm].unique_counts().sort()[-1]) / len(pairs)
    by_chance = float((largest ** (repeated["rows"] - 1)).sum()) / len(repeated)
    kept = int((repeated["arms"] == 1).sum()) / len(repeated)
    several = len(repeated) >= _SOME or (len(repeated) > 1 and kept == 1)
    return several and kept >= _KEEP_TO_ONE_ARM and by_chance < kept - _BEYOND_CHANCE
