"""CSV and its relatives. Python's csv module reads the head and repairs quoting; polars, the body."""

import csv
import io
import itertools
import re
from array import array
from collections.abc import Iterator, Sequence

import numpy as np
import polars as pl

from distill.abtest.reading.cells.labels import SURE_TOTAL
from distill.abtest.reading.formats.header import HEAD_ROWS, find_header
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.table import Limits, Table, first_true
from distill.errors import DistillError

_SEPARATORS = "\t,;|"  # a tie goes to the tab, so that one column of "1,5" stays one column
_BLOCK = 2**22  # bytes parsed at once: only the wanted columns of each block are kept
_SPARE = 3  # columns past the header's last, which must be empty
_MAX_COLUMNS = 5000


def delimited_table(name: str, content: bytes, options: ReadOptions, limits: Limits) -> Table:
    """`content` is UTF-8."""
    declared = re.match(rb'"?sep=([\t,;|])"?\r?\n', content)
    separator = declared[1].decode() if declared else _separator(content, options)
    has_quotes = b'"' in content
    as_written = content[:100_000]
    if separator == " ":
        content = _requoted(name, re.sub(rb" +(?=\r?\n|\Z)", b"", content), separator)
    elif has_quotes and not _quoted_well(content, separator):
        content = _requoted(name, content, separator)
    head = list(itertools.islice(_records(name, content, separator), HEAD_ROWS))
    found = find_header([row for _, row in head], options)
    if _lacks_a_title([row for _, row in head if row], as_written, separator):
        found = found._replace(row=0, titles=["", *head[0][1]], above=())
    index, header_line, header = found.row, head[found.row][0], found.titles
    if len(header) > _MAX_COLUMNS:
        raise DistillError(f"{name} has more than {_MAX_COLUMNS:,} columns")

    ends, to_come = array("I"), (line for line, _ in _records(name, content, separator))

    def locate(row: int) -> str:
        """The lines are kept, since a fleet may have an error for each of many tests."""
        ends.extend(itertools.islice(to_come, max(0, index + row + 1 - len(ends))))
        return f"line {ends[index + row] + 1}"

    def fetch(columns: Sequence[int], most: int | None) -> Iterator[list[pl.Series]]:
        names = [str(i) for i in range(len(header) + _SPARE)]
        wanted, spare = [names[i] for i in columns], names[len(header) :]
        top = separator.join(names).encode() + b"\n"

        def parsed(block: memoryview) -> pl.DataFrame:
            return pl.read_csv(
                _with_no_quote_last(top + block, separator) if has_quotes else top + block,
                separator=separator,
                infer_schema=False,
                columns=list(dict.fromkeys(wanted + spare)),
                truncate_ragged_lines=True,
            )

        rows, size = 0, _BLOCK if most is None else _BLOCK // 8 + 1
        for frame in map(parsed, _blocks(content, header_line, size, has_quotes)):
            cells = (pl.col(each).str.strip_chars() for each in spare if frame[each].count())
            filled = [(each != "") & ~each.str.contains(SURE_TOTAL) for each in cells]
            extra = frame.select(pl.any_horizontal(False, *filled)).to_series()
            if (row := first_true(extra)) is not None:
                problem = f"it has more fields than the header; quote any that hold {separator!r}"
                raise table.error(rows + row, problem)
            rows += len(frame)
            limits.check_rows(name, rows)
            yield [frame[each] for each in wanted]
            if most is not None and rows >= most:
                break

    table = Table(name, header, fetch, locate, separator, above=found.above)
    return table


def _separator(content: bytes, options: ReadOptions) -> str:
    lines = content[:100_000].decode(errors="ignore").split("\n")[:HEAD_ROWS]

    def score(separator: str) -> tuple[int, bool, float]:
        rows = list(csv.reader(lines, delimiter=separator, skipinitialspace=True))
        header = find_header(rows, options)
        return header.recognised, len(rows[header.row]) > 1, header.fullness

    best = max(_SEPARATORS, key=score)
    return " " if not score(best)[1] and _is_spaced(lines[:-1] or lines) else best


def _is_spaced(lines: list[str]) -> bool:
    """Whether spaces cut every line into as many fields, and are not those of 1 234,5 or of one text."""
    filled = [line.strip() for line in lines if line.strip()]
    header, *rows = csv.reader(filled or [""], delimiter=" ", skipinitialspace=True)
    widths = {len(row) for row in rows}
    one_number = all(re.fullmatch(r"\W*\d{1,3}( \d{3})+([.,]\d*)?\W*", line) for line in filled[1:])
    return len(header) > 1 and widths in ({len(header)}, {len(header) + 1}) and not one_number


def _lacks_a_title(rows: list[list[str]], start: bytes, separator: str) -> bool:
    """R writes no title over its rows' names. It quotes those, or else they are numbers in order.

    Between commas, the extra field may as well come from a decimal comma.
    """
    if len(rows) < 3 or not all(len(row) == len(rows[0]) + 1 and row[-1] for row in rows[1:]):
        return False
    firsts = [row[0] for row in rows[1:]]
    lines = start.split(b"\n")[:3]
    is_quoted = all(line.startswith(b'"') for line in lines) and lines[0].rstrip().endswith(b'"')
    in_order = firsts == [str(number) for number in range(1, len(rows))]
    return len(set(firsts)) == len(firsts) and (is_quoted or (in_order and separator != ","))


def _records(name: str, content: bytes, separator: str) -> Iterator[tuple[int, list[str]]]:
    """Each record, with the line on which it ends."""
    text = io.TextIOWrapper(io.BytesIO(content), "utf-8", newline="")
    reader = csv.reader(text, delimiter=separator, skipinitialspace=True, strict=True)
    last = 0
    try:
        for row in reader:
            last = reader.line_num
            yield last, row
    except csv.Error as error:
        raise DistillError(
            f"{name} line {last + 1}: a quoted field does not end where it should ({error})"
        ) from error


def _quoted_well(content: bytes, separator: str) -> bool:
    """Whether quotes only open and close whole fields. polars may misread any other use."""
    data = np.frombuffer(content, np.uint8)
    may_touch = np.zeros(256, bool)
    may_touch[list(f'{separator}"\r\n'.encode())] = True
    seen = 0
    for start in range(0, len(data), _BLOCK):
        quotes = start + np.flatnonzero(data[start : start + _BLOCK] == ord('"'))
        outside = np.concatenate([quotes[seen % 2 :: 2] - 1, quotes[1 - seen % 2 :: 2] + 1])
        if not may_touch[data[outside.clip(0, len(data) - 1)]].all():
            return False
        seen += len(quotes)
    return seen % 2 == 0


def _requoted(name: str, content: bytes, separator: str) -> bytes:
    """The same records on the same lines, quoted by the book."""
    content = re.sub(rb'(?<=[^"\s])" +(?=[%s\r\n])' % re.escape(separator).encode(), b'"', content)
    text = io.TextIOWrapper(buffer := io.BytesIO(), "utf-8", newline="")
    writer = csv.writer(text, delimiter=separator, lineterminator="\n")
    writer.writerows(row for _, row in _records(name, content, separator))
    text.flush()
    return buffer.getvalue()


def _with_no_quote_last(block: bytes, separator: str) -> bytes:
    """Add an empty field to records that end in a quote. polars 1.30 would join them to the next."""
    data = np.frombuffer(block + b"\0", np.uint8)
    after_closing = np.flatnonzero(data == ord('"'))[1::2] + 1
    ends = after_closing[np.isin(data[after_closing], list(b"\r\n"))]
    return np.insert(data[:-1], ends, ord(separator)).tobytes()


def _blocks(
    content: bytes, skipped_lines: int, size: int, has_quotes: bool
) -> Iterator[memoryview]:
    """The body, cut between records: at a line end with an even number of quotes before it."""

    def line_end(start: int) -> int:
        return content.find(b"\n", start) + 1 or len(content)

    start = 0
    for _ in range(skipped_lines):
        start = line_end(start)
    while True:
        end = line_end(start + size)
        quotes = content.count(b'"', start, end) if has_quotes else 0
        while quotes % 2 and end < len(content):
            quotes, end = quotes + content.count(b'"', end, line_end(end)), line_end(end)
        yield memoryview(content)[start:end]
        if (start := end) == len(content):
            return
