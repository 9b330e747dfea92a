"""Tables that count successes and failures, and not units. The count is then named as "won+lost"."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import polars as pl

from distill.tables import names
from distill.tables.cells.numbers import parse_numbers
from distill.tables.guess import hints
from distill.tables.profile import Profile
from distill.tables.table import Table


def pairs(profile: Profile) -> Iterator[tuple[int, int]]:
    """Columns of successes, each with its failures: "click" and "no click", or "won" and "lost"."""
    whole = {at: profile.table.title(at) for at, each in profile.whole_numbers(()) if any(each > 1)}
    by_name = {names.folded(title): at for at, title in whole.items()}
    for yes, no in (("1", "0"), ("true", "false")):  # a cross-tabulation
        if by_name.keys() - {"all", "total"} == {yes, no}:
            yield by_name[yes], by_name[no]
    for lost in (at for at, title in whole.items() if hints.is_negative(title)):
        rest = [word for word in names.words(whole[lost]) if not hints.is_negative(word)]
        others = [at for at, title in whole.items() if not hints.is_negative(title)]
        for won in others:
            words = [word for word in names.words(whole[won]) if not hints.is_positive(word)]
            # "failures" is the rest of the units only if no third column could count them all.
            opposite = hints.is_positive(whole[won]) and words == rest and len(others) == 1
            if opposite or hints.negates(whole[lost], whole[won]):
                yield won, lost


def as_options(table: Table, won: int, lost: int) -> dict[str, str | None]:
    successes, failures = (names.distinct_name(table, column) for column in (won, lost))
    return {"count": f"{successes}+{failures}", "successes": successes, "value": None}


def with_count(table: Table, name: str | None, decimal: str | None) -> Table:
    """The table with the column `name` too, if that is a sum of its columns, and else as it is."""
    terms = [names.matches(table, term) for term in (name or "").split("+")]
    if not name or names.matches(table, name) or any(len(found) != 1 for found in terms):
        return table
    added, width = [found[0] for found in terms], len(table.header)

    def blocks(positions: Sequence[int], most: int | None) -> Iterator[list[pl.Series]]:
        wanted, first = [*dict.fromkeys([*added, *(at for at in positions if at < width)])], 0
        for block in table.blocks(wanted, most):
            cells = dict(zip(wanted, block, strict=True))
            rows = pl.int_range(first, first := first + len(block[0]), eager=True)
            one, *more = (
                parse_numbers(table, {"count": cells[at]}, rows, decimal)["count"] for at in added
            )
            cells[width] = sum(more, one)
            yield [cells[at] for at in positions]

    return replace(table, header=[*table.header, name], blocks=blocks)
