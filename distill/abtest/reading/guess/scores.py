"""Rank a table's columns as the arm, the outcome or the count, by their contents and names.

The weights were tuned on public data sets. They only order suggestions, and no answer rests on one.
"""

from collections.abc import Mapping

from distill.abtest.reading.guess import hints, row_kinds
from distill.abtest.reading.profile import FEW_VALUES, Column, Profile, Roles, combinations

TRIED = 5  # columns for a role, so that a wide table gets its answer soon
_UNLIKELY = 0.01  # a score's factor, where a column is likelier to be something else
_BEST_SCORE = 7  # of an outcome
_CLEAR_LEAD = 1.5  # of one arm's score over another's
_GRADES = 5  # values of an outcome in words, at most
_CODE = r"^\D{0,3}\d{1,9}$"


def arm_columns(profile: Profile, known: Roles) -> list[Column]:
    """Columns that sort the rows into a few groups, the likeliest first."""
    return _ranked({column: _arm_score(column, known) for column in profile.unused(known)})


def plain_arm_column(profile: Profile, known: Roles) -> Column | None:
    """The likeliest arm against which nothing speaks, if any. Numbers must be named like one."""
    columns = arm_columns(profile, known)
    labels = [column for column in columns if column.is_label or hints.names_an_arm(column.title)]
    return labels[0] if labels and _arm_score(labels[0], known) >= 1 else None


def rival_arms(ranked: list[Column], known: Roles) -> int:
    """How many of the first of these columns are about as likely to be the arm."""
    scores = [_arm_score(column, known) for column in ranked]
    return max(1, sum(score >= max(1, scores[0] - _CLEAR_LEAD) for score in scores))


def rival_outcomes(ranked: list[Column], arm: Column | None, *, among_sums: bool) -> list[Column]:
    """Those against which nothing speaks. What a column holds cannot tell an outcome from a trait.

    So one stands out only if it alone is named like an outcome.
    """
    possible = [c for c in ranked if _outcome_score(c, arm, among_sums) > _UNLIKELY * _BEST_SCORE]
    named_so = [column for column in possible if hints.says_outcome(column.title)]
    return named_so if len(named_so) == 1 else possible


def _arm_score(column: Column, known: Roles) -> float:
    """0 if it cannot be the arm, and 1 or more if nothing speaks against it. Random groups are even."""
    profile, values = column.profile, column.text.drop_nulls()
    sizes = values.unique_counts().sort()
    is_code = column.is_numeric and len(sizes) <= FEW_VALUES  # or a price, or a dose
    has_other_use = column in (*profile.batches, *profile.dates, *profile.ids)
    if len(sizes) < 2 or has_other_use or not (column.is_label or is_code):
        return 0
    repeats = 2 * len(sizes) <= len(values)
    if not (repeats or "count" in known or count_columns(profile, known | {"arm": column})):
        return 0  # each row would be an arm, and nothing counts its units
    named_so, holds_arms = hints.names_an_arm(column.title), hints.look_like_arms(values)
    is_measure = not (repeats or column.is_label) and column.position > 0
    many = len(sizes) == len(values) or len(sizes) > 4 * FEW_VALUES
    is_id = many and values.str.contains(_CODE).all() and not holds_arms
    # A rare 1 among 0s is an outcome, and so is a count with a tail, since arms are about even.
    lopsided = is_code and sizes[0] < sizes[-1] / (2 if len(sizes) == 2 else 10)
    like_an_outcome = hints.names_an_outcome(column.title) or hints.is_positive(column.title)
    is_outcome = (lopsided or like_an_outcome) and not named_so
    unlikely = hints.names_a_trait(column.title) or is_id or is_outcome or is_measure
    in_words = not (column.is_numeric or _says_yes(column))
    evenness = sizes[0] / sizes[-1] * len(values) / len(column.cells)
    tie_break = min(len(sizes), FEW_VALUES) / 100 + column.position / 1000
    score = 1 + 3 * named_so + 3 * holds_arms + 2 * in_words + 2 * evenness - tie_break
    return score * (_UNLIKELY if unlikely else 1)


def outcome_columns(profile: Profile, known: Roles, *, among_sums: bool = False) -> list[Column]:
    """Columns that could be an outcome, the likeliest first."""
    free = [c for c in profile.unused(known) if c not in (*profile.ids, *profile.dates)]
    return _ranked({c: _outcome_score(c, known.get("arm"), among_sums) for c in free})


def _outcome_score(column: Column, arm: Column | None, among_sums: bool) -> float:
    """Outcomes tend to be on the right."""
    named_so, distinct = hints.names_an_outcome(column.title), column.distinct
    like_an_arm = hints.names_an_arm(column.title) and not named_so
    untitled = not column.profile.table.header[column.position].strip()
    unlikely = distinct < 2 or like_an_arm or untitled or hints.names_a_trait(column.title)
    factor = _UNLIKELY if unlikely else 1
    if not column.is_numeric:
        yes = _says_yes(column)
        fits = 2 <= distinct <= (_GRADES if named_so or yes else 2)
        weight = 0.5 + 2 * named_so + yes * (3 if distinct == 2 else 1)
        return fits * factor * weight * (0.1 if among_sums else 1)
    if column.is_label or column.is_serial or distinct < 2 < len(column.cells):
        return 0
    if arm and not among_sums and combinations(column, arm) == arm.text.n_unique():
        return _UNLIKELY / 10  # it is another code for the arm
    # Few values, other than yes and no, are more likely a code for something.
    yes_or_no = distinct == 2 and column.numbers.drop_nulls().is_in([0.0, 1.0]).all()
    varied = min(1, distinct / min(len(column.cells), FEW_VALUES))
    fitting = column.is_whole if among_sums else yes_or_no
    return factor * (1 + 2 * named_so + 2 * fitting + varied + column.position / 1000)


def count_columns(profile: Profile, known: Roles) -> list[Column]:
    """Columns of large whole numbers, where no two rows are of one kind. The largest come first."""

    def could_be_one(column: Column) -> bool:
        other_use = hints.names_a_trait(column.title) or column in profile.obvious("successes")
        large = column.could_count and row_kinds.counts_many(column)
        return large and not (other_use or column.is_serial)

    def rank(column: Column) -> tuple[bool, bool, float]:
        # Counts are all the same only by design, and then they are round.
        is_code = column.cells.n_unique() == 1 and column.numbers[0] % 10 > 0
        return column not in profile.counts, is_code, -float(column.numbers.sum())

    def counts_an_outcome(count: Column) -> bool:
        roles = known | {"count": count}
        values = outcome_columns(profile, roles)[:TRIED]
        return any(row_kinds.is_frequency_table(profile, roles | {"value": c}) for c in values)

    counts = sorted(filter(could_be_one, profile.unused(known)), key=rank)[:TRIED]
    one_row_each = profile.is_unique(profile.keys(known))
    return counts if one_row_each else [*filter(counts_an_outcome, counts)]


def _says_yes(column: Column) -> bool:
    few = column.distinct <= _GRADES
    return few and any(map(hints.is_positive, column.text.drop_nulls().unique()))


def _ranked(scores: Mapping[Column, float]) -> list[Column]:
    return sorted((column for column in scores if scores[column]), key=lambda c: -scores[c])
