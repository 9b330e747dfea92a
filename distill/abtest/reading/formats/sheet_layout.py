"""What an xlsx sheet shows beyond its cells' values: merged cells, hidden rows, and formulas.

The fast readers leave these out, and the complete ones are many times slower.
"""

import io
import re
import zipfile
from dataclasses import dataclass, field
from xml.etree import ElementTree

_CELL = r"([A-Z]{1,3})(\d{1,7})"
_ERROR = (
    rb'(t="e"[^<>]*>(?:<f[^<>]*/>|<f[^<>]*>[^<>]*</f>)?<v>)'
    rb"#(?!(?:N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)<)[^<]*"
)


@dataclass(frozen=True)
class SheetLayout:
    """Rows count from the sheet's first, and columns from the first that holds a value."""

    merged: list[tuple[int, range]] = field(default_factory=list)  # a column, and its rows
    hidden_rows: list[int] = field(default_factory=list)
    cells: int = 0  # in the rectangle that the values span
    # A column's first formula with no value.
    uncomputed: dict[int, str] = field(default_factory=dict)


def sheet_layout(archive: zipfile.ZipFile | None, title: str) -> SheetLayout:
    if archive is None or "xl/workbook.xml" not in archive.namelist():
        return SheetLayout()
    xml = archive.read(_part(archive, title)).decode(errors="replace")
    # A cell that is only formatted closes its own tag, and holds no value.
    filled = re.findall(rf'<(?:\w+:)?c\s[^<>]*?\br="{_CELL}"[^<>]*(?<!/)>(?!</)', xml)
    columns = [_column(letters) for letters in {letters for letters, _ in filled}] or [0]
    spans = re.findall(rf'mergeCell\s+ref="{_CELL}:{_CELL}"', xml)
    merged = [
        (_column(x) - min(columns), range(int(top) - 1, int(end))) for x, top, _, end in spans
    ]
    hidden_tags = re.findall(r'<(?:\w+:)?row\s[^<>]*hidden="(?:1|true)"[^<>]*>', xml)
    hidden = [int(row) - 1 for tag in hidden_tags for row in re.findall(r'\br="(\d{1,7})"', tag)]
    rows = int(filled[-1][1]) if filled else 0
    # A program that writes a formula leaves no value, or 0 with a request to recalculate.
    stale = b'fullCalcOnLoad="1"' in archive.read("xl/workbook.xml")
    formula = rf'<c\s[^<>]*?\br="{_CELL}"[^<>]*>(?:<f[^<>]*/>|<f[^<>]*>[^<>]*</f>)'
    blanks = [*re.finditer(rf"{formula}(?:<v\s*/>|<v>{'0?' * stale}</v>)?</c>", xml)]
    numeric = [found for found in reversed(blanks) if 't="str"' not in found[0]]
    uncomputed = {_column(found[1]) - min(columns): found[1] + found[2] for found in numeric}
    return SheetLayout(merged, hidden, rows * (max(columns) - min(columns) + 1), uncomputed)


def with_known_errors(archive: zipfile.ZipFile | None) -> bytes | None:
    """The workbook with #N/A for newer errors such as #SPILL!, which the reader refuses.

    Returns None if it has no such error.
    """
    parts = {name: archive.read(name) for name in archive.namelist()} if archive else {}
    if not any(b't="e"' in part and re.search(_ERROR, part) for part in parts.values()):
        return None
    with zipfile.ZipFile(content := io.BytesIO(), "w") as mended:
        for name, part in parts.items():
            is_xml = name.endswith(".xml")
            mended.writestr(name, re.sub(_ERROR, rb"\1#N/A", part) if is_xml else part)
    return content.getvalue()


def _part(archive: zipfile.ZipFile, title: str) -> str:
    """The archive's file for a sheet."""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    sheet = {each.get("name"): each.attrib for each in sheets}[title]
    ids = {key.rpartition("}")[2]: value for key, value in sheet.items()}
    target = {link.get("Id"): link.attrib["Target"] for link in links}[ids["id"]]
    return target[1:] if target.startswith("/") else f"xl/{target}"


def _column(letters: str) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + ord(letter) - ord("A") + 1
    return number
