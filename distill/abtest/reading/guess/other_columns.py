"""What an unused column with few values may be: a trait of the units, or a factor of the test."""

import math

from distill.abtest.reading import names
from distill.abtest.reading.guess import hints
from distill.abtest.reading.profile import FEW_VALUES, Column, Profile, Roles, combinations

_MOST_VALUES, _MOST_TRAITS = 30, 30
_MOST_COMBINATIONS = 600  # in a large table, whose rows must still condense as they are read
_CLOSE_TO_EVEN = 3.5  # standard errors
_TELLING = 40  # rows for each value, before an even split is a sign of design


def traits(profile: Profile, roles: Roles) -> list[Column]:
    """Those that may tell segments apart. Columns of text come first, and then those with fewest values."""
    of_sums = "count" in roles and "unit" not in roles

    def fits(column: Column) -> bool:
        is_code = column.is_whole and column.distinct <= FEW_VALUES and not of_sums
        is_time = column in (*profile.batches, *profile.dates)
        # A sorted table's first rows may show only one value.
        varies = column.distinct > 1 or (column.is_label and not profile.table.is_small)
        few = column.distinct <= min(_MOST_VALUES, len(column.cells) / 2)
        return varies and few and (column.is_label or is_code) and not is_time

    found = sorted(filter(fits, profile.unused(roles)), key=lambda c: (not c.is_label, c.distinct))
    found = found[:_MOST_TRAITS]
    while not profile.table.is_small and math.prod(c.distinct for c in found) > _MOST_COMBINATIONS:
        found.pop()
    return found


def crossed_with(arm: Column, roles: Roles) -> list[Column]:
    """Those that vary within arms, as a further factor does, and are not named like a trait or an outcome."""

    cell = [arm, roles["batch"]] if "batch" in roles and "count" in roles else [arm]

    def fits(column: Column) -> bool:
        title, values = column.title, column.distinct
        other_use = hints.names_an_audience(title) or names.names_a_unit(title)
        other_use |= hints.names_an_outcome(title) and not hints.names_a_factor(title)
        other_use |= bool(names.kind_named(title, of_units=False))
        is_plain = column.is_label or (hints.names_a_factor(title) and column.is_numeric)
        if other_use or not (is_plain and 2 <= values <= FEW_VALUES) or column.is_date:
            return False
        is_filled = column.cells.null_count() <= len(column.cells) / 20
        is_crossed = combinations(column, *cell) > combinations(*cell)
        return is_filled and is_crossed and column.is_shared_by(arm)

    unused = arm.profile.unused(roles | {"arm": arm})
    return [column for column in unused if column not in arm.profile.batches and fits(column)]


def says_factor(column: Column) -> bool:
    """Whether its name or its values do."""
    return hints.names_a_factor(column.title) or hints.are_versions(column.text.drop_nulls())


def is_evenly_split(column: Column) -> bool:
    """As random assignment leaves a factor among units, and as few traits are."""
    sizes = column.text.drop_nulls().unique_counts().to_numpy()
    even = sizes.mean()
    gap = abs(sizes - even).max()
    return bool(gap <= _CLOSE_TO_EVEN * even**0.5 if even >= _TELLING else even > 2 and gap == 0)


def likely_factors(arm: Column, roles: Roles) -> list[str]:
    """The names of all the factors, in the table's order, if other columns name the arms too."""
    others = [column for column in crossed_with(arm, roles) if says_factor(column)]
    own = arm.profile.table.factors
    columns = sorted([arm, *others], key=lambda column: column.position) if others else []
    return [name for c in columns for name in (own if c is arm and own else [c.name])]
