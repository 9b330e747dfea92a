"""What a row with a count stands for: so many units with one outcome, or the sums of that many."""

import re

import polars as pl

from distill.abtest.reading import names
from distill.abtest.reading.guess import hints
from distill.abtest.reading.profile import Column, Profile, Roles

_PEOPLE = {"users", "visitors", "participants", "recipients", "people", "customers", "patients"}
_SUMS = {"revenue", "sum", "total", "sales", "amount", "spend", "cost", "profit", "gmv", "income"}
_MEANS = {"mean", "average", "avg", "per", "arpu", "aov", "rate", "ratio", "latency", "ms", "score"}
_TIMES = {"time", "seconds", "duration", "minutes"}

# These were tuned on public data sets. They order guesses and raise doubts, and scale no figure.
SEVERAL_UNITS = 10  # a column that stays below this may well count one unit's visits
_MANY_UNITS = 20  # in a typical row of sums
_FEW_ROWS = 12  # of sums for an arm, where no date tells them apart
_LOPSIDED = 3  # failures for each success
_EXPLAINED = 0.6  # the part of the variance of log frequencies that their values explain, at least


def is_frequency_table(profile: Profile, roles: Roles, outcome: str = "value") -> bool:
    """Whether only the outcome tells an arm's rows apart, and the arms share its values."""
    values, count = roles[outcome], roles["count"]
    if not (count.numbers >= SEVERAL_UNITS).any():
        return False
    if values.distinct > 0.75 * values.cells.count() and "arm" in roles:
        return False
    keys = profile.keys(roles)
    return not profile.is_unique(keys) and profile.is_unique([*keys, values])


def frequencies_are_likely(profile: Profile, roles: Roles) -> bool:
    """Whether the name or the shape says so too. Frequencies rise and fall alike in every arm.

    A factorial trial also has each level of a factor once in each arm, beside a whole number.
    """
    if roles["count"] in profile.counts or roles["value"].cells.n_unique() <= 2:
        return True
    rows = pl.DataFrame({"value": roles["value"].cells, "size": roles["count"].numbers})
    size = pl.col("size").clip(0).log1p()
    explained = size.mean().over("value").var() > _EXPLAINED * size.var()
    return bool(rows.drop_nulls().select(explained).item())


def successes_are_yes_or_no(profile: Profile, roles: Roles) -> bool:
    """Whether what is named like successes is the outcome, 0 or 1, of all of a row's units."""
    outcomes, counts = roles["successes"].numbers, roles["count"].numbers
    if set(outcomes.drop_nulls().unique()) != {0, 1} or "unit" in roles or profile.ids:
        return False
    lost, won = counts.filter(outcomes == 0), counts.filter(outcomes == 1)
    if is_frequency_table(profile, roles, "successes"):
        # Under a name such as "clicks", 0 and 1 could be the successes of two batches of like size.
        smaller, larger = sorted([lost.sum(), won.sum()])
        return names.is_obvious(roles["successes"].title, "value") or larger > _LOPSIDED * smaller
    # Undated batches repeat the outcomes. A larger row of sums would have more successes.
    as_many_of_each = len(lost) <= 2 * len(won) and len(won) > 1
    least = max(SEVERAL_UNITS, _LOPSIDED * won.sum() / len(won))
    return as_many_of_each and lost.sum() / len(lost) >= least


def counts_many(column: Column) -> bool:
    return (column.numbers >= _MANY_UNITS).sum() > column.numbers.count() / 2


def one_row_for_each_key(profile: Profile, roles: Roles) -> bool:
    return counts_many(roles["count"]) and profile.is_unique(profile.keys(roles))


def rows_are_sums(profile: Profile, roles: Roles) -> bool:
    """Whether each row stands for many units: it counts people, or is its arm's only one of a kind."""
    count = roles["count"]
    counts_people = not _PEOPLE.isdisjoint(count.words) and (count.numbers > 1).any()
    return counts_people or one_row_for_each_key(profile, roles)


def sums_are_likely(profile: Profile, roles: Roles) -> bool:
    """Whether the name or the shape says that it is a count, and no outcome in whole numbers."""
    arms = roles["arm"].cells.n_unique() if "arm" in roles else 1
    few_rows = len(roles["count"].cells) <= _FEW_ROWS * arms
    return few_rows or bool(profile.batches or profile.dates) or roles["count"] in profile.counts


def role_beside_a_count(column: Column, count: Column) -> str | None:
    """Whether a row's one number is its units' successes, their sum or their mean. None if unclear."""
    words, numbers = set(column.words), column.numbers
    if words & _MEANS or "%" in column.title or names.is_obvious(column.title, "mean"):
        return "mean"
    if words & _SUMS:
        return "sum"
    if not column.is_whole and any(column.profile.obvious(r, [column]) for r in names.SPREADS):
        return "mean"
    if not (column.is_numeric and count.is_numeric):
        return "successes"  # which fails with the place of the cell that is no number
    if names.folded(column.title) in ("value", "outcome", "reward", "result", "y"):
        return None
    if column.is_whole and (numbers >= 0).all() and not words & _TIMES:
        return "successes" if numbers.sum() <= count.numbers.sum() else "sum"
    return "mean" if numbers.is_between(0, 1).all() else None


def successes_and_failures(profile: Profile) -> list[tuple[Column, Column]]:
    """Pairs of columns such as "click" and "no click", "won" and "lost", or a crosstab's 1 and 0."""
    counts = [c for c in profile.unused() if c.could_count and (c.numbers > 1).any()]
    by_name = {names.folded(column.title): column for column in counts}
    for yes, no in (("1", "0"), ("true", "false")):
        if by_name.keys() - {"all", "total"} == {yes, no}:
            return [(by_name[yes], by_name[no])]
    failures = [column for column in counts if hints.is_negative(column.title)]
    others = [column for column in counts if column not in failures]

    def add_up_to_all(won: Column, lost: Column) -> bool:
        """The opposite word means the rest of the units only if no third column could count them."""
        ours = [word for word in won.words if not hints.is_positive(word)]
        theirs = [word for word in lost.words if not hints.is_negative(word)]
        opposite = hints.is_positive(won.title) and ours == theirs and len(others) == 1
        negation = f"({hints.NOT}){re.escape(names.folded(won.title))}"
        return opposite or bool(re.fullmatch(negation, names.folded(lost.title)))

    return [(won, lost) for lost in failures for won in others if add_up_to_all(won, lost)]


def counted_by_failures(won: Column, lost: Column) -> dict[str, str | None]:
    """The options that read such a pair."""
    return {"count": f"{won.name}+{lost.name}", "successes": won.name, "value": None}
