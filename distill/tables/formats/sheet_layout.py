"""What an xlsx sheet shows beyond its cells' values: merged cells and hidden rows.

The fast readers leave these out, and the complete ones are many times slower.
"""

import re
import zipfile
from dataclasses import dataclass, field
from xml.etree import ElementTree

_CELL = r"([A-Z]{1,3})(\d{1,7})"


@dataclass(frozen=True)
class SheetLayout:
    """Rows count from the sheet's first, and columns from the first that holds a value."""

    merged: list[tuple[int, range]] = field(default_factory=list)  # a column, and its rows
    hidden_rows: list[int] = field(default_factory=list)
    cells: int = 0  # in the rectangle that the values span


def sheet_layout(archive: zipfile.ZipFile | None, title: str) -> SheetLayout:
    if archive is None or "xl/workbook.xml" not in archive.namelist():
        return SheetLayout()
    xml = archive.read(_part(archive, title)).decode(errors="replace")
    # A cell that is only formatted closes its own tag, and holds no value.
    filled = re.findall(rf'<(?:\w+:)?c\s[^<>]*?\br="{_CELL}"[^<>]*(?<!/)>(?!</)', xml)
    columns = [_column(letters) for letters in {letters for letters, _ in filled}] or [0]
    merged = [
        (_column(letters) - min(columns), range(int(top) - 1, int(bottom)))
        for letters, top, _, bottom in re.findall(rf'mergeCell\s+ref="{_CELL}:{_CELL}"', xml)
    ]
    hidden_tags = re.findall(r'<(?:\w+:)?row\s[^<>]*hidden="(?:1|true)"[^<>]*>', xml)
    hidden = [int(row) - 1 for tag in hidden_tags for row in re.findall(r'\br="(\d{1,7})"', tag)]
    rows = int(filled[-1][1]) if filled else 0
    return SheetLayout(merged, hidden, rows * (max(columns) - min(columns) + 1))


def _part(archive: zipfile.ZipFile, title: str) -> str:
    """The archive's file for a sheet."""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    ids = {
        sheet.get("name"): value
        for sheet in sheets
        for key, value in sheet.attrib.items()
        if key.endswith("}id")
    }
    target = {link.get("Id"): link.attrib["Target"] for link in links}[ids[title]]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _column(letters: str) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number
