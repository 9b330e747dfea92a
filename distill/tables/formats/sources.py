"""Open a path, an upload or a data frame as a table. A file's content says what it is."""

import io
import itertools
import json
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from distill.advice.options import Reading
from distill.errors import DistillError
from distill.tables.formats.delimited import delimited_table
from distill.tables.formats.encodings import as_utf8
from distill.tables.table import Limits, Table


@dataclass(frozen=True)
class Upload:
    """A file's content, from somewhere that is not trusted with memory."""

    name: str
    content: bytes
    limits: Limits


def open_table(source: Any, reading: Reading) -> Table:
    if isinstance(source, Upload):
        return _file_table(source.name, source.content, reading, source.limits)
    if isinstance(source, str | os.PathLike):
        return _file_table(str(source), _content(Path(source)), reading, Limits())
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return _lazy_table("the frame", source.lazy(), Limits())
    if type(source).__module__.startswith("pandas") and hasattr(source, "columns"):
        return _pandas_table(source)
    raise DistillError(
        f"results must be a path, or a pandas or polars frame, not {type(source).__name__}"
    )


def _content(path: Path) -> bytes:
    limits = Limits()
    try:
        limits.check_size(str(path), path.stat().st_size)
        with path.open("rb") as file:
            content = file.read() if path.is_file() else file.read(limits.size + 1)  # or a pipe
    except OSError as error:
        raise DistillError(f"cannot read {path}: {error.strerror}") from error
    limits.check_size(str(path), len(content))
    return content


def _file_table(name: str, content: bytes, reading: Reading, limits: Limits) -> Table:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from distill.tables.formats.workbook import workbook_table  # loads fastexcel

        return workbook_table(name, content, reading, limits)
    if content.startswith(b"PAR1"):
        return _lazy_table(name, pl.scan_parquet(content), limits)
    if content.startswith((b"\x1f\x8b", b"\x28\xb5\x2f\xfd")):
        raise DistillError(f"{name} is compressed; unpack it first")
    content = as_utf8(name, content, reading.encoding)
    start = content[:10_000].lstrip()
    if not start:
        raise DistillError(f"{name} is empty")
    if start.startswith(b"{"):
        return _json_lines_table(name, content, limits)
    if start.startswith(b"[") and start[1:].lstrip().startswith(b"{"):
        raise DistillError(
            f"{name} is a JSON array; write it as JSON Lines, with an object on each line"
        )
    return delimited_table(name, content, reading, limits)


def _lazy_table(name: str, frame: pl.LazyFrame, limits: Limits) -> Table:
    limits.check_rows(name, frame.select(pl.len()).collect().item())
    header = frame.collect_schema().names()

    def fetch(columns: Sequence[int]) -> list[pl.Series]:
        return (
            frame.select(pl.nth(c).alias(str(i)) for i, c in enumerate(columns))
            .collect()
            .get_columns()
        )

    return Table(name, header, fetch, lambda row: f"row {row + 1}")


def _pandas_table(frame: Any) -> Table:
    """Column by column, since polars' own conversion needs pyarrow."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)

    def series(column: Any) -> pl.Series:
        values = column.to_numpy()
        if values.dtype.kind in "biuf":
            return pl.Series(values, nan_to_null=True)
        cells = zip(column.tolist(), column.isna().tolist(), strict=True)
        return pl.Series(
            [None if missing else str(cell) for cell, missing in cells], dtype=pl.String
        )

    return Table(
        "the frame",
        [str(name) for name in frame.columns],
        lambda columns: [series(frame.iloc[:, i]) for i in columns],
        lambda row: f"row {row + 1}",
    )


def _json_lines_table(name: str, content: bytes, limits: Limits) -> Table:
    def lines() -> Iterator[tuple[int, bytes]]:
        return ((n, line) for n, line in enumerate(io.BytesIO(content), 1) if line.strip())

    def objects() -> Iterator[dict[str, Any]]:
        for number, line in lines():
            try:
                yield {**json.loads(line, parse_constant=int)}
            except (ValueError, TypeError, RecursionError) as error:
                raise DistillError(
                    f"{name} line {number} is not one JSON object (write NaN as null)"
                ) from error

    limits.check_rows(name, content.count(b"\n"))
    header = list(
        dict.fromkeys(key for each in itertools.islice(objects(), 10_000) for key in each)
    )

    def fetch(columns: Sequence[int]) -> list[pl.Series]:
        try:
            frame = pl.read_ndjson(content, schema={header[i]: pl.String for i in columns})
        except pl.exceptions.PolarsError:
            for _ in objects():  # finds the line, which polars does not name
                pass
            raise
        return [frame[header[i]] for i in columns]

    return Table(
        name, header, fetch, lambda row: f"line {next(itertools.islice(lines(), row, None))[0]}"
    )
