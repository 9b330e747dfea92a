"""Plain tables, in which users' text cannot act as terminal control."""

import io
import sys
from collections.abc import Sequence

from rich.cells import cell_len, set_cell_size

from distill.text import printable, shortened


def prepare_output() -> None:
    """Write UTF-8 to files and pipes, whatever the locale, and never fail on a user's letters."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = None if sys.stdout.isatty() else "utf-8"
        sys.stdout.reconfigure(encoding=encoding, errors="backslashreplace")


def print_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    """The first column is names, set left and shortened in the middle; the rest are set right."""
    names = [printable(row[0]) for row in rows]
    short = [shortened(name) for name in names]
    names = short if len(set(short)) == len(set(names)) else names
    lines = [
        [*map(printable, header)],
        *([name, *row[1:]] for name, row in zip(names, rows, strict=True)),
    ]
    widths = [max(map(cell_len, column)) for column in zip(*lines, strict=True)]
    for first, *rest in lines:
        cells = [" " * (width - cell_len(c)) + c for c, width in zip(rest, widths[1:], strict=True)]
        print("  ".join([set_cell_size(first, widths[0]), *cells]).rstrip())
