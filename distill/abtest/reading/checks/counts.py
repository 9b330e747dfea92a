"""Whether the column that counts the units is the right one."""

from collections.abc import Iterator

from distill.abtest.reading import names
from distill.abtest.reading.checks.doubt import ONE_UNIT, Case, Doubt, Meaning
from distill.abtest.reading.guess import row_kinds
from distill.abtest.reading.guess.hints import names_a_trait
from distill.abtest.reading.guess.layout import Layout
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.profile import Column
from distill.base.messages import mention, opt
from distill.base.text import quoted
from distill.stats.checks import Check

_MANY_ROWS = 20


def another_column_for_a_role(case: Case) -> Doubt | None:
    for role, column in rival_columns(case.parts[0].layout, case.options):
        ours, theirs = case.ledger.columns[role], column.name
        return Doubt(
            f"{case.name} could have its {role} in {quoted(ours)} or {quoted(theirs)}",
            Meaning(f"it is {quoted(ours)}", {role: ours}),
            Meaning(f"it is {quoted(theirs)}", {role: theirs}),
            other_is_likelier=False,
        )
    return None


def rival_columns(layout: Layout, options: ReadOptions) -> Iterator[tuple[str, Column]]:
    """One name was obvious, and was taken. Another is nearly so, as "unique users" beside "sessions"."""
    roles = layout.columns
    if layout.row_is != "sum" or "mean" in roles:
        return
    guessed = [
        role for role in ("count", "successes") if role in roles and not getattr(options, role)
    ]
    for role in guessed:
        for column in layout.profile.similar(role, roles.values()):
            differs = column.is_numeric and not column.numbers.equals(roles[role].numbers)
            if differs and "frequency" not in column.words and not names.says_running(column.name):
                yield role, column


def count_beside_units(case: Case) -> Check | Doubt | None:
    """Rows were taken for units, but an unused column may say how many each stands for."""
    profile, guessed = case.profile, case.options.value is None
    if not profile.table.is_small or case.roles.keys() & {"unit", "count"}:
        return None
    for won, lost in row_kinds.successes_and_failures(profile):
        if won is case.roles["value"]:
            other = Meaning("they count units", row_kinds.counted_by_failures(won, lost))
            problem = f"{quoted(lost.title)} looks like the failures of {quoted(won.name)}"
            message = f"{case.name}: {problem}"
            if profile.ids or not guessed:
                return Doubt(message, ONE_UNIT, other, "warning")
            return _certain(message, other)
    counts = [c for c in profile.unused(case.roles) if c.could_count and not names_a_trait(c.title)]
    for count in counts:
        if doubt := _as_the_count(case, count):
            return doubt
    if guessed and 1 < len(case.frame) == case.frame["arm"].n_unique():
        return case.warning(f"each row was read as one unit; if it sums many, pass {opt.count}")
    return None


def _as_the_count(case: Case, count: Column) -> Doubt | None:
    """The doubt that the outcome is each unit's own, their successes or their sum, if any of these fits."""
    profile, roles, value = case.profile, case.roles | {"count": count}, case.roles["value"]
    outcome, counts = case.ledger.columns["value"], count.numbers
    many = counts.sum() > row_kinds.SEVERAL_UNITS * len(counts) and (counts >= 0).all()
    # A yes or no beside a count is a user's, with their visits.
    several = value.could_count and (value.numbers > 1).any() and not profile.ids
    fits = value.is_numeric and value.numbers.is_between(0, counts).all()
    could_be_sums = not (case.parts[0].binary or profile.ids)
    at_worst = case.refusal_over(count)
    if many and "arm" in roles and row_kinds.is_frequency_table(profile, roles):
        problem = f"no arm has the same {quoted(outcome)} twice"
        other = Meaning("so many units had it", {"value": outcome, "count": count.name})
        likely = row_kinds.frequencies_are_likely(profile, roles)
        at_worst = "refusal" if value.distinct == 2 else at_worst
    elif count in profile.counts and several and fits:
        problem = f"{quoted(outcome)} never exceeds {quoted(count.name)}"
        options = {"count": count.name, "successes": outcome, "value": None}
        other = Meaning("so many succeeded", options)
        likely = case.options.value is None
    elif could_be_sums and row_kinds.one_row_for_each_key(profile, roles):
        problem = "no two rows of an arm are of one kind"
        won = fits and row_kinds.role_beside_a_count(value, count) == "successes"
        role = "successes" if won else "sum"
        other = Meaning("it sums many", {"count": count.name, role: outcome, "value": None})
        likely = row_kinds.sums_are_likely(profile, roles)
    else:
        return None
    message = f"{case.name}: {problem}, and {quoted(count.name)} looks like a count"
    if case.suggested and len(case.frame) == len(case.results.arms):
        return _certain(message, other)  # one unit for each arm is no reading to suggest
    return Doubt(message, ONE_UNIT, other, at_worst if likely else "warning")


def _certain(message: str, other: Meaning) -> Doubt:
    remedy = f"pass {mention(other.options)}, or {opt.as_is} if each row is one unit"
    return Doubt(f"{message}; {remedy}", ONE_UNIT, other, "certain")


def count_of_one_users_visits(case: Case) -> Check | None:
    """A row that belongs to one user counts that user's visits or views, which are not independent."""
    if case.row_is != "sum" or "successes" not in case.roles:
        return None
    start = f"{case.ledger.title('count')} was read as a count of"
    if case.profile.ids and len(case.frame) > len(case.results.arms):
        unit = case.profile.ids[0].name
        return case.warning(
            f"{start} independent units, which {opt.as_is} confirms. If each {quoted(unit)} is the unit, "
            f"pass {opt.unit(unit)} with {opt.count} for a ratio, or pass {opt.value}."
        )
    at_most_one = len(case.frame) > _MANY_ROWS and (case.frame["total"] <= 1).all()
    if at_most_one and case.options.count is None:
        return case.warning(f"{start} units; if each row is one, pass {opt.value}")
    return None
