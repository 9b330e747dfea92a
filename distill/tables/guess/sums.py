"""Amounts as warehouses give them: a row's units, the sum of their outcomes, and perhaps of squares."""

import re
from collections.abc import Collection, Mapping

from distill.tables import names
from distill.tables.profile import Profile
from distill.tables.table import Table

_PEOPLE = {"users", "visitors", "participants", "recipients", "people", "customers", "patients"}
_SUMS = {"revenue", "sum", "total", "sales", "amount", "spend", "cost", "profit", "gmv", "income"}
_MEANS = {"mean", "average", "avg", "per", "arpu", "aov", "rate", "ratio", "latency", "ms", "score"}
_BESIDE = {
    "sum_squares": "(sum)?(of)?(squared|squares?|sqrd?|sq|ss|2)(sum)?",
    "variance": "variance|var",
    "std": "std|sd|stdev|stddev",
    "standard_error": "se|sem|stderr",
}
_FEW_ROWS = 12  # of sums for an arm, where no date tells them apart
_MANY_UNITS = 20  # in a typical row, where a column of unknown name may be a count


def rows_are_sums(profile: Profile, layout: Mapping[str, int]) -> bool:
    """Whether each row stands for many units: it counts people, or is its arm's only one of a kind."""
    counts = profile.numbers(layout["count"])
    if counts is None or not (counts > 1).any():
        return False
    name = profile.table.header[layout["count"]]
    return bool(_PEOPLE.intersection(names.words(name))) or one_row_for_each_key(profile, layout)


def one_row_for_each_key(profile: Profile, layout: Mapping[str, int]) -> bool:
    counts = profile.numbers(layout["count"])
    large = counts is not None and (counts >= _MANY_UNITS).sum() > counts.count() / 2
    measures = [column for role, column in layout.items() if role != "batch"]
    return large and profile.is_unique(profile.keys(measures))


def are_likely(profile: Profile, layout: Mapping[str, int]) -> bool:
    """Whether the name or the shape says that it is a count, and no outcome in whole numbers."""
    arms = profile.sample[layout["arm"]].n_unique() if "arm" in layout else 1
    few_rows = len(profile.sample[0]) <= _FEW_ROWS * arms
    return few_rows or bool(profile.batches or profile.dates) or layout["count"] in profile.counts


def role_beside_a_count(profile: Profile, column: int, count: int) -> str | None:
    """Whether a row's one number is its units' successes, their sum or their mean. None if unclear."""
    title = profile.table.title(column)
    named = set(names.words(title))
    numbers, counts = profile.numbers(column), profile.numbers(count)
    if named & _MEANS or "%" in title or names.is_obvious(title, "mean"):
        return "mean"
    if named & _SUMS:
        return "sum"
    if numbers is None or counts is None:
        return "successes"  # which fails with the place of the cell that is no number
    vague = names.folded(title) in ("value", "outcome", "reward", "result", "y")
    whole = (numbers == numbers.round()).all() and (numbers >= 0).all()
    if whole and not vague and not named & {"time", "seconds", "duration", "minutes"}:
        return "successes" if numbers.sum() <= counts.sum() else "sum"
    if not vague and numbers.is_between(0, 1).all():
        return "mean"
    return None


def stem(name: str) -> str:
    """What a column measures, without words such as "sum" or "mean"."""
    plain = ("sum", "total", "mean", "avg", "average", "of")
    return "".join(word for word in names.words(name) if word not in plain)


def spread_beside(
    table: Table, outcome: int, taken: Collection[int], *, alone: bool = True
) -> dict[str, int]:
    """A column such as "revenue_squared" for "revenue". With `alone`, a bare "sum of squares" too."""
    core = stem(table.header[outcome])
    whole = names.folded(table.header[outcome])
    for role, pattern in _BESIDE.items():
        for column, name in enumerate(map(names.folded, table.header)):
            rest = name.replace(whole if name.startswith(whole) else core, "", 1)
            related = core in name or alone
            if (
                column not in taken
                and related
                and re.fullmatch(f"(sum|total)?(of)?({pattern})", rest)
            ):
                return {role: column}
    return {}
