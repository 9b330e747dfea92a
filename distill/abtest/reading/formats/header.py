"""Which of a file's first rows is the header. Titles, notes and a summary may stand above it."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from distill.abtest.reading.cells.numbers import BLANKS
from distill.abtest.reading.names import KNOWN, asked_for, folded, is_obvious, is_similar, word_set
from distill.abtest.reading.options import ReadOptions

HEAD_ROWS = 50  # the header lies within these
_NUMBER = re.compile(r"\W*\d[\W\d]*")
_LONGEST = 200  # characters in a name
_WORDS_ALONE = 1.5  # cells that a row with no number may lack, and still be the likelier header
_COUNTED = ("count", "successes")
_AGGREGATES = word_set("count size nunique sum mean std var sem median min max")


class Header(NamedTuple):
    row: int  # its last, if it has several
    recognised: int  # 10 for each name that the user gave, and 1 for each that is obvious
    fullness: float  # its cells, and a little more if none is a number
    titles: Sequence[str] = ()
    above: Sequence[str] = ()  # the row above its titles, which may name groups of columns


def find_header(rows: Sequence[Sequence[str]], options: ReadOptions) -> Header:
    """The first row with the most names that are recognised, and then the fullest."""
    asked = set(map(folded, asked_for(options))) - {""}
    rows = rows[:HEAD_ROWS] or [[]]
    names = [tuple(folded(cell[:_LONGEST]) for cell in row) for row in rows]
    # A word that other rows have in the same column is data, such as an arm called "treatment".
    uses = Counter(cell for row in set(names) for cell in enumerate(row))

    def scored(at: int) -> Header:
        cells = [cell.strip() for cell in rows[at] if cell.strip()]
        has_number = any(_NUMBER.fullmatch(cell) or cell.lower() in BLANKS for cell in cells)
        named = asked.intersection(names[at])
        known = {name for i, name in enumerate(names[at]) if uses[i, name] == 1} & KNOWN
        # One such word beside a number is data too, as in a row "visitors, 2400, 2391".
        recognised = 10 * len(named) + len(known) if len(named | known) > has_number else 0
        # pandas and R give their index column no name.
        unnamed_index = len(rows[at]) - 1 == len(cells) > 1 and not rows[at][0].strip()
        width = len(cells) + unnamed_index
        if not has_number and at + 1 < len(rows) and _heads_numbers(rows[at], rows[at + 1]):
            width = max(width, sum(bool(cell.strip()) for cell in rows[at + 1]))
        fullness = width + _WORDS_ALONE * (bool(cells) and not has_number)
        return Header(at, recognised, fullness, rows[at], rows[at - 1] if at else ())

    best = max(map(scored, range(len(rows))), key=lambda x: (x.recognised, x.fullness))
    return _of_two_levels(rows, best) or best


def _heads_numbers(row: Sequence[str], below: Sequence[str]) -> bool:
    """Whether several numbers stand under its words. Notes beside the table then do not count against it."""
    pairs = zip(row, below, strict=False)
    return sum(bool(title.strip() and _NUMBER.fullmatch(cell.strip())) for title, cell in pairs) > 1


def _of_two_levels(rows: Sequence[Sequence[str]], best: Header) -> Header | None:
    """As pandas writes an aggregate: what was measured, how, and then the names of the index, if any."""
    if len(rows) < 3 or len(rows[0]) != len(rows[1]):
        return None
    upper, lower, third = rows[:3]
    if not ({*lower} - {""} and {*lower} <= {"", *_AGGREGATES} and any(upper)):
        return None
    names_the_index = not any(cell for cell, how in zip(third, lower, strict=False) if how)
    index = [*third, *[""] * len(upper)] if names_the_index else upper
    # A sheet merges the cells above a measure's aggregates, and only the first has its name.
    merged = [next(filter(None, upper[at::-1]), "") for at in range(len(upper))]
    upper = [what if how else name for what, how, name in zip(merged, lower, index, strict=False)]
    titles = two_levels_as_one(upper, lower)
    return best._replace(row=1 + names_the_index, titles=titles, above=upper)


def two_levels_as_one(upper: Sequence[str], lower: Sequence[str]) -> list[str]:
    """A title for each column of an aggregate, such as ("revenue", "mean"), that says what its role is."""

    def title(what: str, how: str) -> str:
        says_it = any(fits(what, role) for fits in (is_obvious, is_similar) for role in _COUNTED)
        if how in ("size", "nunique"):
            return "count"
        return what if not how or (how == "sum" and says_it) else how

    return [title(what, how) for what, how in zip(upper, lower, strict=True)]
