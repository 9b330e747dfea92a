"""The likeliest readings of a table whose names do not tell, from what its columns hold.

None of these is sure. They become the options that an error suggests.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

from distill.abtest.reading.guess import hints, other_columns, row_kinds, scores
from distill.abtest.reading.guess.companions import spread_beside
from distill.abtest.reading.guess.layout import outcome_role
from distill.abtest.reading.guess.side_by_side import measures_for_each_arm
from distill.abtest.reading.names import OUTCOMES
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.profile import FEW_VALUES, Column, Profile, Roles
from distill.abtest.reading.suggesting import MOST_TIED
from distill.base.messages import opt
from distill.base.text import listed, quoted

_NAMED = 4  # columns that are named for a role: the likeliest, and three more


def holding(profile: Profile, success: str, found: Roles) -> Roles:
    """The outcome, if one column alone holds the text of a success."""
    texts = {c: c.text.str.strip_chars().str.to_lowercase() for c in profile.unused(found)}
    columns = [column for column, text in texts.items() if (text == success.lower()).any()]
    return {"value": columns[0]} if len(columns) == 1 else {}


class Suggestions(NamedTuple):
    options: list[dict[str, Any]]  # the likeliest first
    tied: int = 1  # how many of the first are as likely as each other
    said: str = ""  # words on the columns that those do not name


def suggestions(
    profile: Profile, known: Roles, options: ReadOptions, *, needs_arm: bool
) -> Suggestions:
    """Options for the roles that are not `known`."""
    if needs_arm and (lists := measures_for_each_arm(profile)):
        return Suggestions([lists])
    arms = scores.arm_columns(profile, known)[:_NAMED] if needs_arm else []
    with_arms = [known | {"arm": arm} for arm in arms] if needs_arm else [known]
    readings = [[roles | each for each in _outcomes(profile, roles)] for roles in with_arms]
    readings = [each for each in readings if each]
    rivals = scores.rival_arms([each[0]["arm"] for each in readings], known) if arms else 1
    all_tied = [roles for each in readings[:rivals] for roles in _rival_outcomes(each)]
    # They come in the table's order, which prefers none.
    tied = sorted(all_tied[:MOST_TIED], key=lambda x: [x[role].position for role in sorted(x)])
    rest = [roles for each in readings for roles in each[:_NAMED] if roles not in tied]
    found: list[dict[str, Any]] = [
        {role: column.name for role, column in roles.items() if getattr(options, role) is None}
        for roles in (*tied, *rest)
    ]
    for won, lost in row_kinds.successes_and_failures(profile)[:1]:
        if found and "count" not in known and known.get("successes", won) is won:
            arm = {role: name for role, name in found[0].items() if role == "arm"}
            return Suggestions([arm | row_kinds.counted_by_failures(won, lost)])
    if needs_arm and (outcomes := _one_for_each_arm(profile, known, arms if found else [])):
        return Suggestions([{"value": ",".join(column.name for column in outcomes)}, *found])
    if found and (factors := _factors(known, readings[0][0])):
        own = [x for x in found[: len(tied)] if x["arm"] == readings[0][0]["arm"].name]
        crossed = [
            {"factor": factors} | {k: x for k, x in each.items() if k != "arm"} for each in own
        ]
        said = (
            f" {listed([*map(quoted, factors)])} seem to name the arms together; see {opt.factor}."
        )
        return Suggestions([*crossed, *found], len(crossed), said)

    said = ""
    for subject, some in (("arm", ["arm"]), ("outcome", OUTCOMES)):
        shown = {column for roles in tied for column in roles.values()}
        others = (roles[role] for roles in (*all_tied, *rest) for role in some if role in roles)
        if titles := [
            quoted(column.name) for column in dict.fromkeys(others) if column not in shown
        ]:
            said += f" The {subject} could also be {listed(titles, 2 * MOST_TIED)}."
    return Suggestions(found, len(tied), said)


def _rival_outcomes(readings: list[Roles]) -> list[Roles]:
    """Those that differ from the likeliest in their outcome alone, and may just as well be right."""

    def shape(roles: Roles) -> tuple[Column | None, bool, bool]:
        return roles.get("count"), "value" in roles, "mean" in roles

    first = readings[0]
    alike = {
        roles[outcome_role(roles)]: roles for roles in readings if shape(roles) == shape(first)
    }
    rivals = scores.rival_outcomes([*alike], first.get("arm"), among_sums="value" not in first)
    return [alike[column] for column in rivals] or [first]


def _factors(known: Roles, roles: Roles) -> list[str]:
    """The columns that name the arms together, if the arm that was guessed is one of several."""
    if "arm" in known or "arm" not in roles or hints.names_an_audience(roles["arm"].title):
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
