"""JSON: an object on each line, rows in an array that may have a wrapper, or a table by columns."""

import io
import itertools
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from distill.abtest.reading.formats.header import find_header
from distill.abtest.reading.options import ReadOptions
from distill.abtest.reading.table import Limits, Table
from distill.base.text import listed, quoted
from distill.errors import DistillError

_KEYS_FROM = 10_000  # rows
_DEEPEST_WRAPPER = 4
_ROWS_KEYS = ("data", "rows", "values", "results")
_MEMORY = 5  # Python's objects take at least this many times the bytes of their JSON


def json_table(name: str, content: bytes, limits: Limits) -> Table:
    first, _, rest = content[:1_000_000].lstrip().partition(b"\n")
    if first.rstrip().endswith(b"}") and first.startswith(b"{") and rest.strip():
        return _lines_table(name, content, limits)
    limits.check_size(f"{name}, in memory,", _MEMORY * len(content))
    try:
        document = json.loads(content, parse_constant=lambda _: None)
    except json.JSONDecodeError as error:
        raise DistillError(f"{name} line {error.lineno} is not valid JSON: {error.msg}") from error
    except (ValueError, RecursionError) as error:
        raise DistillError(f"{name} is nested too deeply, or holds too long a number") from error
    if (grid := _grid(document)) is not None:
        document = _as_objects(name, *grid)
    arrays = dict(_arrays(document, "", _DEEPEST_WRAPPER))
    arrays = {key: rows for key, rows in arrays.items() if key in _ROWS_KEYS} or arrays
    if len(arrays) > 1:
        raise DistillError(
            f"{name} holds several lists of rows, under {listed([*map(quoted, arrays)])}; save one alone"
        )
    rows = next(iter(arrays.values()), [document])
    for number, row in enumerate(rows, 1):
        if not isinstance(row, dict):
            raise DistillError(f"{name} row {number} is not a JSON object")
    lines = "\n".join(map(json.dumps, rows)).encode()
    return replace(_lines_table(name, lines, limits), locate=lambda row: f"row {row + 1}")


def _grid(document: Any) -> tuple[list[Any], list[Any]] | None:
    """The header and the rows, where rows are no objects: as spreadsheets' APIs and pandas write."""
    if isinstance(document, dict):
        grids = [document[key] for key in _ROWS_KEYS if _is_list_of(document.get(key), list)]
        rows = grids[0] if grids else None
        if rows and _is_list_of(document.get("columns"), str):
            return document["columns"], rows
        if rows is None:
            return _by_columns(document)
        document = rows
    if _is_list_of(document, list) and _is_list_of(document[0], str):
        return document[0], document[1:]
    return None


def _by_columns(document: dict[str, Any]) -> tuple[list[Any], list[Any]] | None:
    """Each key has a column's cells, as a list or as pandas's object, or else one arm's row."""
    columns = list(document.values())
    if _is_list_of(columns, dict) and len(columns) > 1:
        keys = list(dict.fromkeys(key for column in columns for key in column))
        columns = [[column.get(key) for key in keys] for column in columns]
        # Then one side names the arms.
        if not all(key.isdigit() for key in keys) and _is_flat(columns):
            if find_header([keys, list(document)], ReadOptions()).row == 0:
                return ["arm", *keys], list(zip(document, *zip(*columns, strict=True), strict=True))
            return ["arm", *document], list(zip(keys, *columns, strict=True))
    if not _is_list_of(columns, list) or len(set(map(len, columns))) > 1:
        return None
    return (list(document), list(zip(*columns, strict=True))) if _is_flat(columns) else None


def _is_flat(columns: list[Any]) -> bool:
    return not any(isinstance(cell, dict | list) for column in columns for cell in column)


def _is_list_of(value: Any, kind: type) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(x, kind) for x in value)


def _as_objects(name: str, header: list[str], rows: list[Any]) -> list[dict[str, Any]]:
    """A spreadsheet's API leaves out the blanks at a row's end."""
    if not rows:
        raise DistillError(f"{name} has no rows")
    if len(set(header)) < len(header):
        raise DistillError(f"{name}: a column's name repeats in {listed([*map(quoted, header)])}")
    for number, row in enumerate(rows, 1):
        if len(row) > len(header):
            raise DistillError(f"{name} row {number} has more cells than the header has names")
    return [dict(itertools.zip_longest(header, row)) for row in rows]


def _arrays(value: Any, path: str, depth: int) -> Iterator[tuple[str, list[Any]]]:
    """The lists that hold objects, with the keys that lead to each."""
    if isinstance(value, list) and any(isinstance(item, dict) for item in value):
        yield path, value
    elif isinstance(value, dict) and depth:
        for key, item in value.items():
            yield from _arrays(item, f"{path}.{key}" if path else key, depth - 1)


def _lines_table(name: str, content: bytes, limits: Limits) -> Table:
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
    first_rows = itertools.islice(objects(), _KEYS_FROM)
    header = list(dict.fromkeys(key for row in first_rows for key in row))

    if not header:
        raise DistillError(f"{name} is empty")

    def fetch(columns: Sequence[int], most: int | None) -> list[list[pl.Series]]:
        try:
            schema = {header[at]: pl.String for at in columns}
            frame = pl.read_ndjson(content, schema=schema, n_rows=most)
        except pl.exceptions.PolarsError:
            for _ in objects():  # finds the line, which polars does not name
                pass
            raise
        return [[frame[header[i]] for i in columns]]

    return Table(
        name, header, fetch, lambda row: f"line {next(itertools.islice(lines(), row, None))[0]}"
    )
