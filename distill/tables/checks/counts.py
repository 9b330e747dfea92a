"""Whether the column that counts the units is the right one."""

import polars as pl

from distill.experiment.checks import READING, Check
from distill.experiment.options import as_flags
from distill.experiment.results import Results
from distill.tables import names
from distill.tables.checks.doubt import Doubt, Meaning, Severity
from distill.tables.guess import failures, frequencies, sums
from distill.tables.profile import Profile
from distill.tables.read.sources import Metric
from distill.text import quoted

_SEVERAL_UNITS = 10  # a column whose mean is less may well count one unit's visits


def another_column_for_a_role(metric: Metric, _: Results) -> Doubt | None:
    """One name was obvious, and was taken. Another is nearly so, as "unique users" beside "sessions"."""
    part, ledger = metric.parts[0], metric.ledger
    profile, roles, table = part.profile, part.layout.columns, part.profile.table
    for role in ("count", "successes"):
        if (
            part.layout.row_is != "sum"
            or role not in roles
            or getattr(ledger.options, role)
            or "mean" in roles
        ):
            continue
        for column in names.similar(table, role, roles.values()):
            numbers, title = profile.numbers(column), names.distinct_name(table, column)
            if numbers is None or numbers.equals(profile.numbers(roles[role])):  # type: ignore[arg-type]
                continue
            if "frequency" not in names.words(title) and not names.says_running(title):
                return Doubt(
                    f"{table.name} could have its {role} in {ledger.title(role)} or {quoted(title)}",
                    Meaning(f"it is {ledger.title(role)}", {role: ledger.columns[role]}),
                    Meaning(f"it is {quoted(title)}", {role: title}),
                )
    return None


def count_beside_units(metric: Metric, _: Results) -> Check | Doubt | None:
    """Rows were taken for units, but an unused column may say how many each stands for."""
    part, ledger = metric.parts[0], metric.ledger
    profile, roles, table = part.profile, part.layout.columns, part.profile.table
    if ledger.options.as_is or not table.is_small or roles.keys() & {"unit", "count"}:
        return None
    one_unit, outcome = Meaning("each row is one unit", {"as_is": True}), ledger.columns["value"]
    lost = next((lost for won, lost in failures.pairs(profile) if won == roles["value"]), None)
    if lost is not None:
        other = Meaning("they count units", failures.as_options(table, roles["value"], lost))
        message = (
            f"{table.name}: {quoted(table.title(lost))} looks like the failures of {ledger.outcome}"
        )
        sure = ledger.options.value is None and not profile.named_units
        message += f"; pass {as_flags(other.options)}, or --as-is if each row is one unit" * sure
        return Doubt(message, one_unit, other, "warning", always=sure, other_is_likelier=True)
    for column, counts in profile.whole_numbers(roles.values()):
        title, counted = names.distinct_name(table, column), {**roles, "count": column}
        many = counts.sum() > _SEVERAL_UNITS * len(counts) and (counts >= 0).all()
        if many and "arm" in roles and frequencies.of_values(profile, counted):
            problem = f"no arm has the same {ledger.outcome} twice"
            other = Meaning("so many units had it", {"value": outcome, "count": title})
            likely = frequencies.are_likely(profile, counted)
        elif column in profile.counts and _could_be_successes(profile, roles["value"], counts):
            problem = f"{ledger.outcome} never exceeds {quoted(title)}"
            other = Meaning(
                "so many succeeded", {"count": title, "successes": outcome, "value": None}
            )
            likely = ledger.options.value is None
        elif not (part.binary or profile.named_units) and sums.one_row_for_each_key(
            profile, counted
        ):
            problem = "no two rows of an arm are of one kind"
            other = Meaning("it sums many", {"count": title, "sum": outcome, "value": None})
            likely = sums.are_likely(profile, counted)
        else:
            continue
        message = f"{table.name}: {problem}, and {quoted(title)} looks like a count"
        at_worst: Severity = "refusal" if likely else "warning"
        return Doubt(message, one_unit, other, at_worst, other_is_likelier=True)
    if ledger.options.value is None and 1 < len(part.frame) == part.frame["arm"].n_unique():
        return Check(
            READING,
            "warning",
            f"{table.name}: each row was read as one unit; if it sums many, pass --count",
        )
    return None


def _could_be_successes(profile: Profile, column: int, counts: pl.Series) -> bool:
    """A yes or no beside a count is a user's, with their visits."""
    numbers = dict(profile.whole_numbers(())).get(column)
    if numbers is None or profile.named_units:
        return False
    return (numbers > 1).any() and ((numbers >= 0) & (numbers <= counts)).all()


def count_of_one_users_visits(metric: Metric, _: Results) -> Check | None:
    """A row that belongs to one user counts that user's visits or views, which are not independent."""
    part, ledger = metric.parts[0], metric.ledger
    if ledger.options.as_is or part.layout.row_is != "sum" or "successes" not in ledger.columns:
        return None
    start = f"{part.profile.table.name}: {ledger.title('count')} was read as a count of"
    if part.profile.named_units:
        unit = quoted(part.profile.table.title(part.profile.named_units[0]))
        message = (
            f"{start} independent units, which --as-is confirms. If each {unit} is the unit, pass "
            f"--unit {unit} with --count for a ratio, or pass --value."
        )
        return Check(READING, "warning", message)
    if ledger.options.count is None and len(part.frame) > 20 and (part.frame["total"] <= 1).all():
        return Check(READING, "warning", f"{start} units; if each row is one, pass --value")
    return None
