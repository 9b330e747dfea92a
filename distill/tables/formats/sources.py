"""Open a path, an upload or a data frame as tables. A file's content says what it is."""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import polars as pl

from distill.errors import DistillError
from distill.tables.formats.delimited import delimited_table
from distill.tables.formats.encodings import as_utf8
from distill.tables.formats.frames import pandas_table, parquet_table, polars_table
from distill.tables.formats.json_rows import json_table
from distill.tables.formats.packed import unpacked
from distill.tables.formats.statistical import statistical_kind, statistical_table
from distill.tables.options import ReadOptions
from distill.tables.table import Limits, Table


@dataclass(frozen=True)
class Upload:
    """A file's content, from somewhere that is not trusted with memory."""

    name: str
    content: bytes
    limits: Limits


def open_tables(source: Any, options: ReadOptions) -> list[Table]:
    """One table, or one for each file of an archive or each arm's sheet of a workbook."""
    if isinstance(source, Upload):
        return _maybe_packed(source.name, source.content, options, source.limits)
    if isinstance(source, str | os.PathLike):
        if os.path.isdir(source):  # noqa: PTH112 (Path.is_dir raises on a name that is too long)
            return [parquet_table(str(source), Path(source), Limits())]
        return _maybe_packed(str(source), _content(Path(source)), options, Limits())
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return [polars_table("the frame", source, Limits())]
    if type(source).__module__.startswith("pandas") and hasattr(source, "columns"):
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
        from distill.tables.formats.workbook import workbook_tables  # loads fastexcel

        return workbook_tables(name, content, options, limits)
    if content.startswith(b"PAR1"):
        return [parquet_table(name, content, limits)]
    if kind := statistical_kind(content):
        return [statistical_table(name, content, kind, limits)]
    if content.startswith(b"\x1f\x8b"):
        raise DistillError(f"{name} is compressed twice; unpack it first")
    content = as_utf8(name, content, options.encoding)
    start = content[:10_000].lstrip()
    if not start:
        raise DistillError(f"{name} is empty")
    if re.match(rb"\{|\[\s*[{\[\]]", start):
        return [json_table(name, content, limits)]
    return [delimited_table(name, content, options, limits)]
