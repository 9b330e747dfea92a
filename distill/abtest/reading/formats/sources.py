"""Open a path, an upload or a data frame as tables. A file's content says what it is."""

import os
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from distill.abtest.reading.formats.delimited import delimited_table
from distill.abtest.reading.formats.encodings import as_utf8
from distill.abtest.reading.formats.frames import (
    lake_logs_near,
    pandas_table,
    parquet_table,
    polars_table,
    require_no_lake,
)
from distill.abtest.reading.formats.json_rows import json_table
from distill.abtest.reading.formats.packed import unpacked
from distill.abtest.reading.formats.statistical import statistical_kind, statistical_table
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.requirements import require_own_threads
from distill.abtest.reading.table import FRAME, Limits, Table
from distill.errors import DistillError

_PARQUET = b"PAR1"
_R_DATA = rb"RD[ABX][23]\n|[XB]\n\0\0\0[\2\3]|A\n[23]\n\d"


@dataclass(frozen=True)
class Upload:
    """A file's content, and how much memory it may take."""

    name: str
    content: bytes
    limits: Limits


def loaded(sources: Sequence[Any]) -> list[Any]:
    """The sources with each file read, so that it can be opened again even if it was a pipe."""
    require_own_threads()
    paths = [source for source in sources if isinstance(source, str | os.PathLike)]
    times = Counter(map(os.path.realpath, paths))
    if twice := next((path for path in paths if times[os.path.realpath(path)] > 1), None):
        raise DistillError(f"{twice} is given twice, which would count it twice")

    def content(source: Any) -> Any:
        if not isinstance(source, str | os.PathLike):
            return source
        # Path.is_dir raises on a name that is too long.
        file = None if os.path.isdir(source) else _content(Path(source))  # noqa: PTH112
        if file is None or file.startswith(_PARQUET):
            require_no_lake(str(source), lake_logs_near(Path(source)))
        return source if file is None else Upload(str(source), file, Limits())

    return [content(source) for source in sources]


def is_a_frame(source: Any) -> bool:
    """Of polars or pandas, and in memory."""
    is_pandas = type(source).__module__.startswith("pandas") and hasattr(source, "columns")
    return is_pandas or isinstance(source, pl.DataFrame)


def open_all(sources: Sequence[Any], options: ReadOptions) -> list[Table]:
    """The tables in sources that are `loaded`."""
    tables = []
    for source in sources:
        with reading_errors(name_of(source)):
            tables += _tables_in(source, options)
    return tables


def name_of(source: Any) -> str:
    if isinstance(source, str | os.PathLike):
        return str(source)
    return source.name if isinstance(source, Upload | Table) else FRAME


@contextmanager
def reading_errors(name: str) -> Iterator[None]:
    try:
        yield
    except MemoryError:
        raise DistillError(
            f"there is not enough memory to read {name}; sum it to a row per arm and batch first"
        ) from None
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        reason = next(iter(str(error).splitlines()), "")
        raise DistillError(f"{name} is damaged, or is not a table: {reason}") from error


def _tables_in(source: Any, options: ReadOptions) -> list[Table]:
    """One table, or one for each file of an archive or each arm's sheet of a workbook."""
    if isinstance(source, Table):
        return [source]
    if isinstance(source, Upload):
        return _maybe_packed(source.name, source.content, options, source.limits)
    if isinstance(source, str | os.PathLike):
        return [parquet_table(str(source), Path(source), Limits())]
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return [polars_table(FRAME, source, Limits())]
    if is_a_frame(source):
        return [pandas_table(source)]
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


def _maybe_packed(name: str, content: bytes, options: ReadOptions, limits: Limits) -> list[Table]:
    files = unpacked(name, content, limits) or [(name, content)]
    shared = Limits(limits.size // len(files), limits.rows)
    return [table for file in files for table in _file_tables(*file, options, shared)]


def _file_tables(name: str, content: bytes, options: ReadOptions, limits: Limits) -> list[Table]:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        from distill.abtest.reading.formats.workbook import workbook_tables

        return workbook_tables(name, content, options, limits)
    if content.startswith(_PARQUET):
        return [parquet_table(name, content, limits)]
    if kind := statistical_kind(content):
        return [statistical_table(name, content, kind, limits)]
    if re.match(_R_DATA, content):
        raise DistillError(
            f"{name} is an R data file, which is not read; in R, save its table with "
            'write.csv(x, "results.csv", row.names = FALSE)'
        )
    if content.startswith(b"\x1f\x8b"):
        raise DistillError(f"{name} is compressed twice; unpack it first")
    content = as_utf8(name, content, options.encoding)
    start = content[:10_000].lstrip()
    if not start:
        raise DistillError(f"{name} is empty")
    if re.match(rb"\{|\[\s*[{\[\]]", start):
        return [json_table(name, content, limits)]
    return [delimited_table(name, content, options, limits)]
