"""Plain text that fits the screen, in which users' own text cannot act as terminal control."""

import io
import shutil
import sys
import textwrap
from collections.abc import Sequence

from rich.cells import cell_len, set_cell_size

from distill.text import printable, shortened

_WIDTH = 80
_NAME = 24  # names may take this much before other columns make room
_GAP = "  "


def prepare_output() -> None:
    """Write UTF-8 to files and pipes, whatever the locale, and never fail on a user's letters."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")


def width() -> int:
    return max(_WIDTH, shutil.get_terminal_size().columns) if sys.stdout.isatty() else _WIDTH


def print_text(text: str) -> None:
    """One paragraph. Where some letters are twice as wide, lines hold fewer."""
    text, letters = printable(text), width()
    while True:
        lines = textwrap.wrap(text, letters, break_on_hyphens=False)
        if letters <= width() // 2 or all(cell_len(line) <= width() for line in lines):
            break
        letters -= 1
    print("\n".join(lines))


def print_table(
    header: Sequence[str], rows: Sequence[Sequence[str]], spare: Sequence[str] = ()
) -> None:
    """The first column is names, set left and shortened in the middle; the rest are set right.

    To fit the screen, the `spare` columns are dropped in their order, and then the table is split.
    """
    names, *columns = (
        [printable(cell) for cell in column] for column in zip(header, *rows, strict=True)
    )
    columns = [[_fitted(column[0], _NAME), *column[1:]] for column in columns]
    room = width() - min(_NAME, _widest(names))

    def needed(some: list[list[str]]) -> int:
        return sum(_widest(column) + len(_GAP) for column in some)

    for title in spare:
        if needed(columns) > room:
            columns = [column for column in columns if column[0] != title]
    parts: list[list[list[str]]] = [[]]
    for column in columns:
        if parts[-1] and needed([*parts[-1], column]) > room:
            parts.append([])
        parts[-1].append(column)
    names = _distinct(names, max(8, width() - max(map(needed, parts))))
    for index, part in enumerate(parts):
        print(end="\n" if index else "")
        left = [set_cell_size(name, _widest(names)) for name in names]
        right = [
            [" " * (_widest(column) - cell_len(cell)) + cell for cell in column] for column in part
        ]
        for cells in zip(left, *right, strict=True):
            print(_GAP.join(cells).rstrip())


def _widest(cells: Sequence[str]) -> int:
    return max(map(cell_len, cells))


def _fitted(name: str, room: int) -> str:
    letters = room
    while cell_len(shortened(name, letters)) > room and letters > 3:
        letters -= 1
    return shortened(name, letters)


def _distinct(names: list[str], room: int) -> list[str]:
    """Names that would look alike once shortened keep the part where they differ, or are numbered."""
    title, *rest = names
    short = [_fitted(name, room) for name in rest]
    for index, name in enumerate(rest):
        twins = [
            other for other in rest if other != name and _fitted(other, room) == _fitted(name, room)
        ]
        if twins:
            same = max(_shared_start(name, other) for other in twins)
            start = max(name.rfind(" ", 0, same) + 1, same - room // 3)
            short[index] = set_cell_size(
                f"{name[: room // 3]}…{name[max(start, room // 3) :]}", room
            ).rstrip()
    if len(set(short)) < len(set(rest)):
        short = [_fitted(f"{row}. {name}", room) for row, name in enumerate(rest, 1)]
    return [_fitted(title, room), *short]


def _shared_start(first: str, second: str) -> int:
    return next(
        (i for i, (a, b) in enumerate(zip(first, second, strict=False)) if a != b),
        min(len(first), len(second)),
    )
