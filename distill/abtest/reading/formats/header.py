"""Which of a file's first rows is the header. Titles, notes and a summary may stand above it."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from distill.abtest.reading.cells.numbers import BLANKS
from distill.abtest.reading.names import KNOWN, asked_for, folded
from distill.abtest.reading.options import ReadOptions

HEAD_ROWS = 50  # the header lies within these
_NUMBER = re.compile(r"\W*\d[\W\d]*")
_LONGEST = 200  # characters in a name
_WORDS_ALONE = 1.5  # cells that a row with no number may lack, and still be the likelier header


class Header(NamedTuple):
    row: int
    recognised: int  # 10 for each name that the user gave, and 1 for each that is obvious
    fullness: float  # its cells, and a little more if none is a number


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
        fullness = len(cells) + unnamed_index + _WORDS_ALONE * (bool(cells) and not has_number)
        return Header(at, recognised, fullness)

    return max(map(scored, range(len(rows))), key=lambda header: header[1:])
