"""The likeliest readings of a table whose names do not tell, from what its columns hold.

None of these is sure. They become the options that an error suggests.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from itertools import permutations
from typing import Any

import polars as pl

from distill.tables import names
from distill.tables.cells.labels import as_text
from distill.tables.guess import frequencies, sums
from distill.tables.guess.layout import Roles
from distill.tables.names import MEASURES, SPREADS, distinct_name
from distill.tables.options import ReadOptions
from distill.tables.profile import Profile
from distill.text import listed, quoted

_ARM_WORDS = r"arm|varia|treat|group|cond|version|bucket|assign|cell|offer|test|creative|design"
_ARM_VALUES = r"(?i)control|treat|varia|baseline|original|placebo|^(test|old|new|[abc]|v\d)$"
_OUTCOME_WORDS = r"conver|click|success|outcome|result|purchas|order|revenue|sale|sign|ret[ae]"
_OUTCOME_WORDS += r"|respon|goal|metric"
# What a unit is, and so neither what it was shown nor what it did.
_TRAITS = {"age", "sex", "gender", "country", "region", "city", "browser", "device", "os", "year"}
_CODE = r"^\D{0,3}\d{1,9}$"
_YES = "yes y true ja j oui si sí sim tak ano igen evet da да так kyllä ναι はい 是 예"
_MANY_UNITS = 20  # in a typical row of sums
_MANY_VALUES = 12  # more than a code usually has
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


def success_among(values: pl.Series) -> str:
    """Of a few texts, the word for yes, or else the rarest."""
    by_rarity = values.drop_nulls().rename("text").value_counts().sort("count", "text")["text"]
    return next((text for text in by_rarity if text.strip().lower() in _YES.split()), by_rarity[0])


def suggestions(
    profile: Profile, known: Roles, options: ReadOptions, *, needs_arm: bool
) -> tuple[list[dict[str, Any]], str]:
    """Options for the roles that are not `known`, the likeliest first, and words on the others."""
    table = profile.table
    if needs_arm and (wide := _side_by_side(profile, known)):
        return [wide], ""
    arms = arm_columns(profile, known)[: _MOST + 1] if needs_arm else [known.get("arm")]
    found: list[dict[str, Any]] = []
    for arm in arms:
        roles = known | ({} if arm is None else {"arm": arm})
        for outcome in [*_outcomes(Profile(table, arm), roles, options)][: _MOST + 1]:
            added = {
                role: at for role, at in (roles | outcome).items() if getattr(options, role) is None
            }
            found.append({role: distinct_name(table, at) for role, at in added.items()})
    if needs_arm and not found and len(amounts := _amounts(profile, known)) > 1:
        return [{"value": ",".join(distinct_name(table, column) for column in sorted(amounts))}], ""

    def others(subject: str, *roles: str) -> str:
        titles = [*dict.fromkeys(each[role] for each in found for role in roles if role in each)]
        return f" The {subject} could also be {listed([*map(quoted, titles[1:])], _MOST)}." * (
            len(titles) > 1
        )

    return found, others("arm", "arm") + others("outcome", "value", "successes", "sum", "mean")


def arm_columns(profile: Profile, known: Roles) -> list[int]:
    """Columns that sort the rows into a few groups, the likeliest first. Random groups are even."""

    def likelihood(column: int) -> float:
        values = as_text(profile.sample[column]).drop_nulls()
        sizes, numbers = values.unique_counts().sort(), profile.numbers(column)
        if len(sizes) < 2 or column in (*profile.batches, *profile.dates, *profile.named_units):
            return 0
        whole = numbers is not None and (numbers == numbers.round()).all()
        is_code = whole and len(sizes) <= _MANY_VALUES
        is_id = len(sizes) == len(values) and values.str.contains(_CODE).all()
        rows_are_arms = len(sizes) == len(values) and _counts(profile, {**known, "arm": column})
        repeats = 2 * len(sizes) <= len(values)
        if not (repeats or rows_are_arms) or not (
            profile.is_label(column) or (is_code and repeats)
        ):
            return 0
        unlikely = _is_a_trait(profile, column) or (is_id and not looks_like_arms(values))
        # A rare 1 among 0s is an outcome, since arms are about even.
        unlikely |= is_code and len(sizes) == 2 and sizes[0] < sizes[1] / 2
        return (0.01 if unlikely else 1) * (
            1
            + 3 * bool(re.search(_ARM_WORDS, names.folded(profile.table.header[column])))
            + 3 * looks_like_arms(values)
            + 2 * (numbers is None and not values.str.to_lowercase().is_in(_YES.split()).any())
            + 2 * sizes[0] / sizes[-1] * len(values) / len(profile.sample[column])
            - column / 1000
        )

    scores = {column: likelihood(column) for column in profile.unused(known.values())}
    return sorted((column for column in scores if scores[column]), key=lambda at: -scores[at])


def _is_a_trait(profile: Profile, column: int) -> bool:
    return not _TRAITS.isdisjoint(names.words(profile.table.header[column]))


def looks_like_arms(values: pl.Series) -> bool:
    return bool(values.unique().str.contains(_ARM_VALUES).any())


def _outcomes(profile: Profile, known: Roles, options: ReadOptions) -> Iterator[Roles]:
    """Ways to fill the outcome's roles: as sums beside a count, and else as one for each unit."""
    named = known.keys() & {"value", "successes", "mean", "sum"}
    if "value" in named or (named and "count" in known):
        yield {}
        return
    dates = {"batch": profile.dates[0]} if profile.dates and not profile.batches else {}
    for count in [known["count"]] if "count" in known else _counts(profile, known):
        roles = {**dates, **known, "count": count}
        if named:
            yield roles
            continue
        whole = dict(profile.whole_numbers(roles.values()))
        for column in _amounts(profile, roles, among_sums=True):
            if frequencies.of_values(profile, {**roles, "value": column}):
                yield roles | {"value": column}
            elif column in whole and (whole[column] <= profile.numbers(count)).all():
                yield roles | {"successes": column}
            elif role := sums.role_beside_a_count(profile, column, count):
                spread = sums.spread_beside(profile.table, column, [column, *roles.values()])
                yield roles | {role: column} | spread
    if not (named or "count" in known):
        yield from ({"value": column} for column in _amounts(profile, known))


def _counts(profile: Profile, known: Roles) -> list[int]:
    """Columns of large whole numbers, where no two rows are of one kind. The largest come first."""
    totals = {
        column: float(numbers.sum())
        for column, numbers in profile.whole_numbers(known.values())
        if (numbers >= _MANY_UNITS).sum() > numbers.count() / 2
        and not (profile.is_serial(column) or _is_a_trait(profile, column))
    }
    keys = profile.keys(known.values())
    keys += [known[role] for role in ("arm", "batch") if role in known and known[role] not in keys]
    if not profile.is_unique(keys):
        return [
            count
            for count in totals
            for value in _amounts(profile, {**known, "count": count})
            if frequencies.of_values(profile, {**known, "count": count, "value": value})
        ]
    named = names.obvious(profile.table, "count") + names.similar(profile.table, "count")

    def is_a_code(column: int) -> bool:
        """Counts are all the same only by design, and then they are round."""
        return (
            profile.sample[column].n_unique() == 1
            and totals[column] / len(profile.sample[0]) % 10 > 0
        )

    return sorted(totals, key=lambda at: (at not in named, is_a_code(at), -totals[at]))


def _amounts(profile: Profile, known: Roles, *, among_sums: bool = False) -> list[int]:
    """Columns that could be an outcome, the likeliest first. Outcomes tend to be on the right."""

    def likelihood(column: int) -> float:
        numbers, distinct = profile.numbers(column), profile.sample[column].drop_nulls().n_unique()
        if numbers is None:
            yes = as_text(profile.sample[column]).str.to_lowercase().is_in(_YES.split()).any()
            return 0 if among_sums or distinct != 2 or column in profile.dates else 0.5 + 3 * yes
        if profile.is_label(column) or profile.is_serial(column) or (distinct < 2 < len(numbers)):
            return 0
        # Few values, other than yes and no, are more likely a code for something.
        yes_or_no = distinct == 2 and numbers.drop_nulls().is_in([0.0, 1.0]).all()
        varied = min(1, distinct / min(len(numbers), _MANY_VALUES))
        fitting = (numbers == numbers.round()).all() if among_sums else yes_or_no
        if not among_sums and profile.follows_the_arm(column):
            return 0.001
        named = re.search(_OUTCOME_WORDS, names.folded(profile.table.header[column]))
        score = 1 + 2 * bool(named) + 2 * fitting + varied + column / 1000
        return score / 100 if distinct < 2 or _is_a_trait(profile, column) else score

    scores = {column: likelihood(column) for column in profile.unused(known.values())}
    return sorted((column for column in scores if scores[column]), key=lambda at: -scores[at])


def _side_by_side(profile: Profile, known: Roles) -> dict[str, str]:
    """Lists of columns, where names such as "Red visitors" repeat the same measures for each arm."""
    table = profile.table
    numeric = [at for at in profile.unused(()) if profile.numbers(at) is not None]
    if known.keys() & set(MEASURES) and not any(
        len(names.words(table.header[at])) > 1 for at in numeric
    ):
        return {}
    for cut in (-1, 1, -2, 2):
        parts = {at: names.words(distinct_name(table, at)) for at in numeric}
        halves = {
            at: (words[:cut], words[cut:]) for at, words in parts.items() if len(words) > abs(cut)
        }
        for measure_side in (1, 0):
            grid: dict[Any, dict[Any, int]] = defaultdict(dict)  # columns, by measure and arm
            for at, half in halves.items():
                grid[half[measure_side]][half[1 - measure_side]] = at
            if roles := _measures_of(profile, grid):
                return {
                    role: ",".join(distinct_name(table, by_arm[arm]) for arm in roles["count"])
                    for role, by_arm in roles.items()
                }
    return {}


def _measures_of(profile: Profile, grid: dict[Any, dict[Any, int]]) -> dict[str, dict[Any, int]]:
    """Each role's column for each arm: by the measures' names, or else a count and far fewer."""
    grid = {" ".join(measure): by_arm for measure, by_arm in grid.items() if len(by_arm) > 1}
    named = {
        r: grid[m] for r in ("count", "mean", *SPREADS) for m in grid if names.is_obvious(m, r)
    }
    if len(named) == 3 and all(each.keys() == named["count"].keys() for each in named.values()):
        return named
    whole = dict(profile.whole_numbers(()))
    sizes = {
        measure: [float(whole[at].sum()) for _, at in sorted(by_arm.items())]
        for measure, by_arm in grid.items()
        if set(by_arm.values()) <= whole.keys()
    }
    by_size = sorted(
        sizes, key=lambda measure: (not names.is_obvious(measure, "count"), -sum(sizes[measure]))
    )
    for count, successes in permutations(by_size, 2):
        if grid[count].keys() == grid[successes].keys():
            rates = [
                won / max(units, 1)
                for units, won in zip(sizes[count], sizes[successes], strict=True)
            ]
            # Read the other way round, "successes" would be another arm's counts, and as many.
            if max(rates) < 0.8 and max(sizes[successes]) < min(sizes[count]):
                return {"count": grid[count], "successes": grid[successes]}
    return {}
