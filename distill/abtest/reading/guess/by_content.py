"""The likeliest readings of a table whose names do not tell, from what its columns hold.

None of these is sure. They become the options that an error suggests.
"""

from collections.abc import Iterator
from typing import Any

from distill.abtest.reading.guess import hints, other_columns, row_kinds, scores
from distill.abtest.reading.guess.companions import spread_beside
from distill.abtest.reading.guess.side_by_side import measures_for_each_arm
from distill.abtest.reading.names import OUTCOMES
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.profile import FEW_VALUES, Column, Profile, Roles
from distill.base.messages import opt
from distill.base.text import listed, quoted

_NAMED = 4  # columns that are named for a role: the likeliest, and three more


def holding(profile: Profile, success: str, found: Roles) -> Roles:
    """The outcome, if one column alone holds the text of a success."""
    texts = {c: c.text.str.strip_chars().str.to_lowercase() for c in profile.unused(found)}
    columns = [column for column, text in texts.items() if (text == success.lower()).any()]
    return {"value": columns[0]} if len(columns) == 1 else {}


def suggestions(
    profile: Profile, known: Roles, options: ReadOptions, *, needs_arm: bool
) -> tuple[list[dict[str, Any]], str]:
    """Options for the roles that are not `known`, the likeliest first, and words on the others."""
    if needs_arm and (lists := measures_for_each_arm(profile)):
        return [lists], ""
    arms = scores.arm_columns(profile, known)[:_NAMED] if needs_arm else []
    with_arms = [known | {"arm": arm} for arm in arms] if needs_arm else [known]
    found: list[dict[str, Any]] = [
        {role: c.name for role, c in (roles | outcome).items() if getattr(options, role) is None}
        for roles in with_arms
        for outcome in _outcomes(profile, roles)[:_NAMED]
    ]
    for won, lost in row_kinds.successes_and_failures(profile)[:1]:
        if found and "count" not in known and known.get("successes", won) is won:
            arm = {role: name for role, name in found[0].items() if role == "arm"}
            found = [arm | row_kinds.counted_by_failures(won, lost)]
    if needs_arm and (outcomes := _one_for_each_arm(profile, known, arms if found else [])):
        found.insert(0, {"value": ",".join(column.name for column in outcomes)})

    said = ""
    if found and (factors := _factors(profile, known, found[0])):
        found.insert(0, {"factor": factors} | {k: x for k, x in found[0].items() if k != "arm"})
        said = (
            f" {listed([*map(quoted, factors)])} seem to name the arms together; see {opt.factor}."
        )
    for subject, roles in (("arm", ["arm"]), ("outcome", OUTCOMES)):
        titles = [*dict.fromkeys(each[role] for each in found for role in roles if role in each)]
        if others := [*map(quoted, titles[1:])]:
            said += f" The {subject} could also be {listed(others, _NAMED - 1)}."
    return found, said


def _factors(profile: Profile, known: Roles, likeliest: dict[str, Any]) -> list[str]:
    """The columns that name the arms together, if the likeliest arm is one of several."""
    roles = known | {k: c for k, name in likeliest.items() if name for c in profile.matching(name)}
    if "arm" not in likeliest or hints.names_an_audience(roles["arm"].title):
        return []
    return other_columns.likely_factors(roles["arm"], roles)


def _one_for_each_arm(profile: Profile, known: Roles, arms: list[Column]) -> list[Column]:
    """Columns of outcomes, if nothing could name the arm, or their names differ in a word alone."""
    outcomes = scores.outcome_columns(profile, known)
    columns = [column for column in profile.unused() if column.is_numeric and column in outcomes]
    starts, ends = {c.words[:-1] for c in columns}, {c.words[1:] for c in columns}
    alike = () not in starts and 1 in (len(starts), len(ends))
    fits = not arms or (alike and set(arms) <= set(columns))
    return columns if fits and len(columns) > 1 else []


def _outcomes(profile: Profile, known: Roles) -> list[Roles]:
    """Ways to fill the outcome's roles, the likeliest first: beside a count, or one for each unit."""
    named = known.keys() & set(OUTCOMES)
    if "value" in named or (named and "count" in known):
        return [{}]
    dates = {"batch": profile.dates[0]} if profile.dates and not profile.batches else {}
    counts = [known["count"]] if "count" in known else scores.count_columns(profile, known)
    with_counts = [dates | known | {"count": count} for count in counts]
    counted = [roles for each in with_counts for roles in _beside(profile, each)]
    if named or "count" in known:
        return counted

    def is_likely(roles: Roles) -> bool:
        judge = row_kinds.frequencies_are_likely if "value" in roles else row_kinds.sums_are_likely
        return judge(profile, roles)

    likely = [*filter(is_likely, counted)]
    one_row_each = "arm" in known and profile.is_unique([known["arm"]])
    values = [] if one_row_each else scores.outcome_columns(profile, known)
    return [*likely, *({"value": c} for c in values), *(r for r in counted if r not in likely)]


def _beside(profile: Profile, roles: Roles) -> Iterator[Roles]:
    """The roles, with each outcome that could stand beside their count."""
    if roles.keys() & set(OUTCOMES):
        yield roles
        return
    columns = scores.outcome_columns(profile, roles, among_sums=True)
    spreads = [c for each in columns for c in spread_beside(each, roles).values()]
    for column in [each for each in columns if each not in spreads][: scores.TRIED]:
        if row_kinds.is_frequency_table(profile, roles | {"value": column}):
            yield roles | {"value": column}
        elif column.could_count and (column.numbers <= roles["count"].numbers).all():
            yield roles | {"successes": column}
        elif column.is_numeric and (role := _sum_or_mean(column, roles)):
            yield roles | {role: column} | spread_beside(column, roles)


def _sum_or_mean(column: Column, roles: Roles) -> str | None:
    """By its name. Else by its size, where the rows are days or a few arms, and so hardly units."""
    profile, count, arm = column.profile, roles["count"], roles.get("arm")
    few_arms = arm and arm.is_label and arm.distinct == len(arm.cells) <= FEW_VALUES
    are_sums = few_arms or profile.batches or profile.dates or count in profile.counts
    by_size = "sum" if column.numbers.sum() > count.numbers.sum() else "mean"
    return row_kinds.role_beside_a_count(column, count) or (by_size if are_sums else None)
