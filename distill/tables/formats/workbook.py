"""Excel workbooks: find the sheet that holds the results."""

import io
import zipfile

import fastexcel
import polars as pl

from distill.advice.options import Reading
from distill.errors import DistillError
from distill.tables.columns import HEAD_ROWS, header_row
from distill.tables.table import Limits, Table, quoted


def workbook_table(name: str, content: bytes, reading: Reading, limits: Limits) -> Table:
    try:
        if content.startswith(b"PK"):
            members = zipfile.ZipFile(io.BytesIO(content)).infolist()
            limits.check_size(f"{name}, unpacked,", sum(member.file_size for member in members))
        book = fastexcel.read_excel(content)
        if reading.sheet not in (None, *book.sheet_names):
            raise DistillError(
                f"{name} has no sheet {quoted(reading.sheet)}; {_listed(book.sheet_names)}"
            )
        titles = [reading.sheet] if reading.sheet else book.sheet_names
        sheets = {title: _cells(book, title) for title in titles}
    except (zipfile.BadZipFile, NotImplementedError, fastexcel.FastExcelError) as error:
        raise DistillError(
            f"{name} is not a readable workbook: {str(error).splitlines()[0]}"
        ) from error

    heads = {title: frame.head(HEAD_ROWS).fill_null("").rows() for title, frame in sheets.items()}
    found = {title: header_row(head, reading) for title, head in heads.items() if head}
    if not found:
        raise DistillError(f"{name} is empty")
    title = max(found, key=lambda each: found[each][1])
    index, (score, _) = found[title]
    rivals = [each for each in found if found[each][1][0] == score > 0]
    if len(rivals) > 1:
        raise DistillError(
            f"{name} has results on several sheets; choose with --sheet: {_listed(rivals)}"
        )
    body = sheets[title][index + 1 :]
    return Table(
        name,
        heads[title][index],
        lambda columns: [body.to_series(i) for i in columns],
        lambda row: f"sheet {quoted(title)} row {index + row + 2}",
    )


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
    return "its sheets are " + ", ".join(map(quoted, titles))
