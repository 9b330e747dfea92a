"""The likeliest readings of a table whose names do not tell, from what its columns hold.

None of these is sure. They become the options that an error suggests.
"""

from collections.abc import Iterator
from typing import Any

from distill.tables import names
from distill.tables.cells.labels import as_text
from distill.tables.guess import failures, frequencies, hints, side_by_side, sums
from distill.tables.guess.layout import Roles
from distill.tables.names import distinct_name
from distill.tables.options import ReadOptions
from distill.tables.profile import Profile
from distill.text import listed, quoted

_CODE = r"^\D{0,3}\d{1,9}$"
_MANY_UNITS = 20  # in a typical row of sums
_MANY_VALUES = 12  # more than a code usually has
_GRADES = 5  # values of an outcome in words, at most
_UNLIKELY = 0.01  # a score's factor, where a column is likelier to be something else
_TRIED = 5  # columns for a role, so that a wide table gets its answer soon
_MOST = 3  # alternatives that are named


def holding(profile: Profile, success: str, found: Roles) -> Roles:
    """The outcome, if one column alone holds the text of a success."""
    columns = [
        column
        for column in profile.unused(found.values())
        if (
            as_text(profile.sample[column]).str.strip_chars().str.to_lowercase() == success.lower()
        ).any()
    ]
    return {"value": columns[0]} if len(columns) == 1 else {}


def suggestions(
    profile: Profile, known: Roles, options: ReadOptions, *, needs_arm: bool
) -> tuple[list[dict[str, Any]], str]:
    """Options for the roles that are not `known`, the likeliest first, and words on the others."""
    table = profile.table
    if needs_arm and (wide := side_by_side.counts_and_outcomes(profile, known)):
        return [wide], ""
    arms = arm_columns(profile, known)[: _MOST + 1] if needs_arm else [known.get("arm")]
    found: list[dict[str, Any]] = []
    for arm in arms:
        roles = known | ({} if arm is None else {"arm": arm})
        for outcome in _outcomes(Profile(table, arm), roles)[: _MOST + 1]:
            added = {
                role: at for role, at in (roles | outcome).items() if getattr(options, role) is None
            }
            found.append({role: distinct_name(table, at) for role, at in added.items()})
    pair = next(failures.pairs(profile), None)
    if pair and found and "count" not in known and known.get("successes", pair[0]) == pair[0]:
        arm_alone = {role: name for role, name in found[0].items() if role == "arm"}
        found = [arm_alone | failures.as_options(table, *pair)]
    if needs_arm and (outcomes := _one_for_each_arm(profile, known, arms if found else [])):
        found.insert(0, {"value": ",".join(distinct_name(table, at) for at in outcomes)})

    def others(subject: str, *roles: str) -> str:
        titles = [*dict.fromkeys(each[role] for each in found for role in roles if role in each)]
        return f" The {subject} could also be {listed([*map(quoted, titles[1:])], _MOST)}." * (
            len(titles) > 1
        )

    return found, others("arm", "arm") + others("outcome", "value", "successes", "sum", "mean")


def arm_columns(profile: Profile, known: Roles) -> list[int]:
    """Columns that sort the rows into a few groups, the likeliest first. Random groups are even."""

    def likelihood(column: int) -> float:
        values, title = as_text(profile.sample[column]).drop_nulls(), profile.table.header[column]
        sizes, numbers = values.unique_counts().sort(), profile.numbers(column)
        if len(sizes) < 2 or column in (*profile.batches, *profile.dates, *profile.named_units):
            return 0
        is_code = numbers is not None and len(sizes) <= _MANY_VALUES  # or a price, or a dose
        if not (profile.is_label(column) or is_code):
            return 0
        repeats = 2 * len(sizes) <= len(values)
        if not (repeats or "count" in known or _counts(profile, {**known, "arm": column})):
            return 0  # each row would be an arm, and nothing counts its units
        is_measure = not (repeats or profile.is_label(column)) and column > 0
        many = len(sizes) == len(values) or len(sizes) > 4 * _MANY_VALUES
        is_id = many and values.str.contains(_CODE).all() and not hints.look_like_arms(values)
        # A rare 1 among 0s is an outcome, and so is a count with a tail, since arms are about even.
        is_outcome = is_code and sizes[0] < sizes[-1] / (2 if len(sizes) == 2 else 10)
        is_outcome = (is_outcome or hints.names_an_outcome(title)) and not hints.names_an_arm(title)
        unlikely = hints.names_a_trait(title) or is_id or is_outcome or is_measure
        return (_UNLIKELY if unlikely else 1) * (
            1
            + 3 * hints.names_an_arm(title)
            + 3 * hints.look_like_arms(values)
            + 2 * (numbers is None and not _says_yes(profile, column))
            + 2 * sizes[0] / sizes[-1] * len(values) / len(profile.sample[column])
            - min(len(sizes), _MANY_VALUES) / 100
            - column / 1000
        )

    scores = {column: likelihood(column) for column in profile.unused(known.values())}
    return sorted((column for column in scores if scores[column]), key=lambda at: -scores[at])


def _says_yes(profile: Profile, column: int) -> bool:
    texts = as_text(profile.sample[column]).drop_nulls().unique()
    return len(texts) <= _GRADES and any(map(hints.is_positive, texts))


def _one_for_each_arm(profile: Profile, known: Roles, arms: list[Any]) -> list[int]:
    """Columns of outcomes, if nothing could name the arm, or their names differ in a word alone."""
    columns = sorted(at for at in _amounts(profile, known) if profile.numbers(at) is not None)
    words = [names.words(profile.table.header[at]) for at in columns]
    alike = any(
        len({each[part] for each in words} - {()}) == 1 for part in (slice(1, 9), slice(-1))
    )
    named_arm = any(at not in columns for at in arms)
    fits = not arms or (alike and min(map(len, words)) > 1 and not named_arm)
    return columns if fits and len(columns) > 1 else []


def _outcomes(profile: Profile, known: Roles) -> list[Roles]:
    """Ways to fill the outcome's roles, the likeliest first: beside a count, or one for each unit."""
    named = known.keys() & {"value", "successes", "mean", "sum"}
    if "value" in named or (named and "count" in known):
        return [{}]
    dates = {"batch": profile.dates[0]} if profile.dates and not profile.batches else {}
    counted = [
        roles
        for count in ([known["count"]] if "count" in known else _counts(profile, known))
        for roles in _beside_a_count(profile, {**dates, **known, "count": count})
    ]
    if named or "count" in known:
        return counted
    likely = [
        roles
        for roles in counted
        if (frequencies if "value" in roles else sums).are_likely(profile, roles)
    ]
    one_row_each = "arm" in known and profile.is_unique([known["arm"]])
    of_units = [] if one_row_each else [{"value": column} for column in _amounts(profile, known)]
    return [*likely, *of_units, *(roles for roles in counted if roles not in likely)]


def _beside_a_count(profile: Profile, roles: Roles) -> Iterator[Roles]:
    if roles.keys() & {"successes", "mean", "sum"}:
        yield roles
        return
    whole = dict(profile.whole_numbers(roles.values()))
    for column in _amounts(profile, roles, among_sums=True)[:_TRIED]:
        if frequencies.of_values(profile, {**roles, "value": column}):
            yield roles | {"value": column}
        elif profile.numbers(column) is None:
            continue
        elif column in whole and (whole[column] <= profile.numbers(roles["count"])).all():
            yield roles | {"successes": column}
        elif role := sums.role_beside_a_count(profile, column, roles["count"]):
            spread = sums.spread_beside(profile.table, column, [column, *roles.values()])
            yield roles | {role: column} | spread


def _counts(profile: Profile, known: Roles) -> list[int]:
    """Columns of large whole numbers, where no two rows are of one kind. The largest come first."""
    successes = names.obvious(profile.table, "successes")
    totals = {
        column: float(numbers.sum())
        for column, numbers in profile.whole_numbers([*known.values(), *successes])
        if (numbers >= _MANY_UNITS).sum() > numbers.count() / 2
        and not (profile.is_serial(column) or hints.names_a_trait(profile.table.header[column]))
    }

    def is_a_code(column: int) -> bool:
        """Counts are all the same only by design, and then they are round."""
        constant = profile.sample[column].n_unique() == 1
        return constant and totals[column] / len(profile.sample[0]) % 10 > 0

    counts = sorted(totals, key=lambda at: (at not in profile.counts, is_a_code(at), -totals[at]))
    keys = profile.keys(known.values())
    keys += [known[role] for role in ("arm", "batch") if role in known and known[role] not in keys]
    if profile.is_unique(keys):
        return counts[:_TRIED]
    return [
        count
        for count in counts[:_TRIED]
        if any(
            frequencies.of_values(profile, {**known, "count": count, "value": value})
            for value in _amounts(profile, {**known, "count": count})[:_TRIED]
        )
    ]


def _amounts(profile: Profile, known: Roles, *, among_sums: bool = False) -> list[int]:
    """Columns that could be an outcome, the likeliest first. Outcomes tend to be on the right."""

    def likelihood(column: int) -> float:
        numbers, distinct = profile.numbers(column), profile.sample[column].drop_nulls().n_unique()
        title = profile.table.header[column]
        named = hints.names_an_outcome(title)
        doubtful = distinct < 2 or hints.names_a_trait(title)
        factor = _UNLIKELY if doubtful or (hints.names_an_arm(title) and not named) else 1
        if column in profile.named_units or column in profile.dates:
            return 0
        if numbers is None:
            yes = _says_yes(profile, column)
            if not 2 <= distinct <= (_GRADES if named or yes else 2):
                return 0
            return (
                factor
                * (0.5 + 2 * named + yes * (3 if distinct == 2 else 1))
                * (0.1 if among_sums else 1)
            )
        if profile.is_label(column) or profile.is_serial(column) or (distinct < 2 < len(numbers)):
            return 0
        # Few values, other than yes and no, are more likely a code for something.
        yes_or_no = distinct == 2 and numbers.drop_nulls().is_in([0.0, 1.0]).all()
        varied = min(1, distinct / min(len(numbers), _MANY_VALUES))
        fitting = (numbers == numbers.round()).all() if among_sums else yes_or_no
        if not among_sums and profile.follows_the_arm(column):
            return _UNLIKELY / 10
        return factor * (1 + 2 * named + 2 * fitting + varied + column / 1000)

    scores = {column: likelihood(column) for column in profile.unused(known.values())}
    return sorted((column for column in scores if scores[column]), key=lambda at: -scores[at])
