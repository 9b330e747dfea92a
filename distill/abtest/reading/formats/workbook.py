"""Excel workbooks: find the sheets that hold the results, as a person who opens them sees them."""

import io
import zipfile
from dataclasses import replace
from xml.etree.ElementTree import ParseError

import fastexcel
import polars as pl

from distill.abtest.reading.cells.numbers import rough_numbers
from distill.abtest.reading.formats.header import HEAD_ROWS, find_header
from distill.abtest.reading.formats.sheet_layout import SheetLayout, sheet_layout, with_known_errors
from distill.abtest.reading.names import is_obvious
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.table import Limits, Table, in_memory
from distill.base.messages import opt
from distill.base.text import listed, quoted
from distill.errors import AmbiguousError, DistillError

_FAULTS = (zipfile.BadZipFile, NotImplementedError, fastexcel.FastExcelError, ParseError, KeyError)


def workbook_tables(name: str, content: bytes, options: ReadOptions, limits: Limits) -> list[Table]:
    """The sheet that is most like results. Several such sheets with no arm column are the arms."""
    try:
        sheets = _visible_sheets(name, content, options, limits)
    except _FAULTS as error:
        reason = str(error).splitlines()[0]
        raise DistillError(f"{name} is not a readable workbook: {reason}") from error
    if not sheets:
        raise DistillError(f"{name} is empty")
    # A sheet that only explains the columns holds their names, but no numbers and no yes or no.
    sheets = {title: each for title, each in sheets.items() if _has_outcomes(each[0])} or sheets
    best = max(sheets, key=lambda title: (*sheets[title][1], len(sheets[title][0].sample[0])))
    table, (recognised, _) = sheets[best]
    rivals = [title for title, (_, score) in sheets.items() if score[0] == recognised > 0]
    if len(rivals) < 2:
        return [table]
    headers = [column for title in rivals for column in sheets[title][0].header]
    if options.arm or any(is_obvious(column, "arm") for column in headers):
        remedy = f"choose with {opt.sheet}: {_listed(rivals)}"
        message = f"{name} has results on several sheets; {remedy}"
        raise AmbiguousError(message, *({"sheet": title} for title in rivals), tied=len(rivals))
    return [replace(sheets[title][0], own_arm=title) for title in rivals]


def _has_outcomes(table: Table) -> bool:
    def could_be_one(cells: pl.Series) -> bool:
        yes_or_no = cells.n_unique() == 2 < len(cells) / 5
        return yes_or_no or rough_numbers(cells, table.separator).count() > 0

    return any(map(could_be_one, table.sample))


def _visible_sheets(
    name: str, content: bytes, options: ReadOptions, limits: Limits
) -> dict[str, tuple[Table, tuple[int, float]]]:
    """Each sheet as a table, with its header's score. A hidden sheet is read only by its name."""
    archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
    if archive:
        limits.check_size(f"{name}, unpacked,", sum(each.file_size for each in archive.infolist()))
    book = fastexcel.read_excel(with_known_errors(archive) or content)
    if options.sheet not in (None, *book.sheet_names):
        raise DistillError(
            f"{name} has no sheet {quoted(options.sheet)}; {_listed(book.sheet_names)}"
        )
    sheets = {}
    for title in [options.sheet] if options.sheet else book.sheet_names:
        layout = sheet_layout(archive, title)
        limits.check_size(f"{name}, unpacked,", layout.cells)
        if options.sheet or book.load_sheet(title, n_rows=0, header_row=None).visible == "visible":
            cells = _cells(book, title)
            if len(cells):
                sheets[title] = _table(name, title, cells, layout, options)
    return sheets


def _table(
    name: str, title: str, cells: pl.DataFrame, layout: SheetLayout, options: ReadOptions
) -> tuple[Table, tuple[int, float]]:
    head = cells.head(HEAD_ROWS).fill_null("").rows()
    header = find_header(head, options)
    index, columns = header.row, _unmerged(cells, layout, header.row)
    table = Table(
        name,
        [
            title or column[index] or ""
            for title, column in zip(header.titles, columns, strict=True)
        ],
        in_memory([column[index + 1 :] for column in columns]),
        lambda row: f"sheet {quoted(title)} row {index + row + 2}",
        above=header.above,
        hidden_rows=[row - index - 1 for row in layout.hidden_rows if row > index],
        uncomputed=layout.uncomputed,
    )
    return table, (header.recognised, header.fullness)


def _unmerged(cells: pl.DataFrame, layout: SheetLayout, header: int) -> list[pl.Series]:
    """A cell that is merged downward holds for each of its rows. It is stored in the first alone."""
    columns = cells.get_columns()
    by_column: dict[int, list[range]] = {}
    for column, rows in layout.merged:
        if 0 <= column < len(columns) and rows.start < len(cells):
            by_column.setdefault(column, []).append(range(rows.start, min(rows.stop, len(cells))))
    for column, merges in by_column.items():
        values = columns[column].to_list()
        for rows in merges:
            last = header + 1 if rows.start <= header else rows.stop  # a header stays one row
            for row in range(rows.start + 1, min(rows.stop, last)):
                values[row] = values[rows.start]
        columns[column] = pl.Series(values, dtype=pl.String)
    return columns


def _cells(book: fastexcel.ExcelReader, title: str) -> pl.DataFrame:
    """Every cell as text. The library rounds numbers that it makes text, so those are read again."""
    text, numbers = (
        book.load_sheet(title, header_row=None, skip_rows=0, dtypes=kind).to_polars()
        for kind in ("string", "float")
    )
    columns = []
    for shown, exact in zip(text, numbers, strict=True):
        was_rounded = (shown.cast(pl.Float64, strict=False) != exact).fill_null(False)
        columns.append(exact.cast(pl.String).zip_with(was_rounded, shown))
    return pl.DataFrame(columns)


def _listed(titles: list[str]) -> str:
    return "its sheets are " + listed([*map(quoted, titles)])
