"""Tables that have columns already: polars and pandas frames, and Parquet."""

import os
import re
from collections.abc import Iterable, Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from distill.abtest.reading.formats.header import two_levels_as_one
from distill.abtest.reading.table import FRAME, Limits, Table
from distill.errors import DistillError

_BLOCK = 2**20
_BYTES_PER_CELL = 8  # in memory, at the least
_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
_LAKES = {"_delta_log": "a Delta Lake", ".hoodie": "a Hudi"}  # by the folder that holds its log


def _row(index: int) -> str:
    return f"row {index + 1}"


def polars_table(
    name: str, frame: pl.DataFrame | pl.LazyFrame, limits: Limits, *, block: int | None = None
) -> Table:
    """A scan of a file is read a `block` of rows at a time."""
    rows = (
        len(frame) if isinstance(frame, pl.DataFrame) else frame.select(pl.len()).collect().item()
    )
    limits.check_rows(name, rows)

    def fetch(columns: Sequence[int], most: int | None) -> Iterable[list[pl.Series]]:
        part = frame if most is None else frame.head(most)
        if isinstance(part, pl.DataFrame):
            return [[_local_time(part.to_series(column)) for column in columns]]
        size = min(rows, most or rows) * len(columns) * _BYTES_PER_CELL
        limits.check_size(f"{name}, unpacked,", size)
        if block is None or most is not None:
            return [collected(part, columns)]
        return (collected(part.slice(at, block), columns) for at in range(0, rows or 1, block))

    def collected(part: pl.LazyFrame, columns: Sequence[int]) -> list[pl.Series]:
        # A nested column is of no use but for its type, and polars cannot read every kind.
        kinds = schema.dtypes()
        flat = {str(at): pl.nth(at) for at in columns if not kinds[at].is_nested()}
        chosen = part.select(**flat, row=pl.int_range(pl.len(), dtype=pl.UInt32)).collect()
        nested = [at for at in columns if kinds[at].is_nested()]
        cells = {str(at): pl.Series(dtype=kinds[at]).clear(len(chosen)) for at in nested}
        cells |= chosen.to_dict()
        return [_local_time(cells[str(at)]) for at in columns]

    schema = frame.collect_schema()
    return Table(name, schema.names(), fetch, _row)


def parquet_table(name: str, source: bytes | Path, limits: Limits) -> Table:
    """A file's content, or a folder of parts, whose `key=value` folders become columns."""
    # Without these, polars panics at an INTERVAL column, and at a zone such as +05:30.
    os.environ.setdefault("POLARS_IMPORT_INTERVAL_AS_STRUCT", "1")
    os.environ.setdefault("POLARS_IGNORE_TIMEZONE_PARSE_ERROR", "1")
    if reload := getattr(pl.Config, "reload_env_vars", None):  # newer releases read them at import
        reload()
    if isinstance(source, bytes):
        return polars_table(name, pl.scan_parquet(source), limits, block=_BLOCK)
    paths = [path for path in sorted(source.rglob("*")) if path.is_file()]
    parts = [x for x in paths if not any(p[0] in "._" for p in x.relative_to(source).parts)]
    if not parts or not all(map(_is_parquet, parts)):
        raise DistillError(
            f"{name} is a folder, and holds other things than Parquet files; name the files to read"
        )
    limits.check_size(name, sum(path.stat().st_size for path in parts))
    # One part may have whole numbers where another has fractions.
    frame = pl.concat(map(_with_its_keys, parts), how="diagonal_relaxed")
    return polars_table(name, frame, limits, block=_BLOCK)


def _with_its_keys(part: Path) -> pl.LazyFrame:
    """Each key=value folder above it is a column of text, so that the arm 01 stays 01."""
    pairs = [map(unquote, each) for each in re.findall(r"([^/=]+)=([^/]*)/", part.as_posix())]
    keys = {key: pl.lit(None if text == _NO_VALUE else text, pl.String) for key, text in pairs}
    return pl.scan_parquet(part, glob=False, hive_partitioning=False).with_columns(**keys)


def lake_logs_near(path: Path) -> list[str]:
    """The logs of lake tables in a folder, below it, or in the table that a part lies in."""
    top = (path if path.is_dir() else path.parent).absolute()
    while "=" in top.name:
        top = top.parent
    below = {each.name for each in path.rglob("*")} if path.is_dir() else set()
    return [log for log in _LAKES if log in below or (top / log).is_dir()]


def require_no_lake(name: str, folders: Iterable[str]) -> None:
    for lake in filter(None, map(_LAKES.get, folders)):
        raise DistillError(
            f"{name} belongs to {lake} table, which keeps the files of rows that were deleted or rewritten, "
            "so they would be counted; read the table with its own library, and save it as one file"
        )


def pandas_table(frame: Any) -> Table:
    """Column by column, since polars' own conversion needs pyarrow."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index(allow_duplicates=True)

    def fetch(columns: Sequence[int], most: int | None) -> list[list[pl.Series]]:
        return [[_from_pandas(frame.iloc[:most, column]) for column in columns]]

    if frame.columns.nlevels > 1:
        upper, lower = ([str(name[level]) for name in frame.columns] for level in (-2, -1))
        return Table(FRAME, two_levels_as_one(upper, lower), fetch, _row, above=upper)
    return Table(FRAME, [str(name) for name in frame.columns], fetch, _row)


def _from_pandas(column: Any) -> pl.Series:
    missing = column.isna().to_numpy()
    if getattr(column.dtype, "kind", "") in ("i", "u") and missing.any():
        # pandas would hand these over as floats, which cannot tell large ids apart.
        whole = pl.Series(column.fillna(0).to_numpy(f"{column.dtype.kind}8"))
        return whole.scatter(missing.nonzero()[0], None)
    values = column.to_numpy()
    if values.dtype.kind in "biuf" and not (missing.any() and column.dtype.name == "category"):
        return pl.Series(values, nan_to_null=True)
    cells = zip(column.tolist(), missing.tolist(), strict=True)
    return pl.Series([None if absent else str(cell) for cell, absent in cells], dtype=pl.String)


def _is_parquet(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) == b"PAR1"


def _local_time(column: pl.Series) -> pl.Series:
    """Times in a zone that is a bare offset, which polars cannot convert, as text with that offset."""
    kind = column.dtype
    zone = kind.time_zone if isinstance(kind, pl.Datetime) else None
    offset = re.fullmatch(r"(?:UTC|GMT)?([-+])(\d\d):?(\d\d)", zone or "")
    if not (offset and isinstance(kind, pl.Datetime)):
        return column
    ahead = timedelta(hours=int(offset[2]), minutes=int(offset[3]))
    universal = column.to_physical().cast(pl.Datetime(kind.time_unit))
    shown = universal + (ahead if offset[1] == "+" else -ahead)
    return shown.dt.to_string(f"%Y-%m-%dT%H:%M:%S%.f{offset[1]}{offset[2]}:{offset[3]}")
