"""Plain text that fits the screen, in which users' own text cannot act as terminal control."""

import io
import shutil
import sys
import textwrap
from collections.abc import Sequence

from rich.cells import cell_len, set_cell_size

from distill.base.text import printable, short_names, shortened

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
        [printable(" ".join(cell.splitlines())) for cell in column]
        for column in zip(header, *rows, strict=True)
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
    """Where some letters are twice as wide, the names hold fewer."""
    title, *rest = names
    for letters in range(room, 3, -1):
        short = short_names(rest, letters)
        if _widest(["", *short.values()]) <= room:
            break
    return [_fitted(title, room), *(short[name] for name in rest)]
