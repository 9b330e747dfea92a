"""JSON: an object on each line, an array of objects, or such an array inside a wrapper."""

import io
import itertools
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import polars as pl

from distill.errors import DistillError
from distill.tables.table import Limits, Table
from distill.text import listed, quoted

_KEYS_FROM = 10_000  # rows
_DEEPEST_WRAPPER = 4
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
    arrays = dict(_arrays(document, "", _DEEPEST_WRAPPER))
    if len(arrays) > 1:
        raise DistillError(
            f"{name} holds several lists of rows, under {listed([*map(quoted, arrays)])}; save one alone"
        )
    rows = next(iter(arrays.values()), [document])
    if (
        stray := next((i for i, row in enumerate(rows) if not isinstance(row, dict)), None)
    ) is not None:
        raise DistillError(f"{name} row {stray + 1} is not a JSON object")
    lines = "\n".join(map(json.dumps, rows)).encode()
    return replace(_lines_table(name, lines, limits), locate=lambda row: f"row {row + 1}")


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
    header = list(
        dict.fromkeys(key for each in itertools.islice(objects(), _KEYS_FROM) for key in each)
    )

    if not header:
        raise DistillError(f"{name} is empty")

    def fetch(columns: Sequence[int], most: int | None) -> list[pl.Series]:
        try:
            frame = pl.read_ndjson(
                content, schema={header[i]: pl.String for i in columns}, n_rows=most
            )
        except pl.exceptions.PolarsError:
            for _ in objects():  # finds the line, which polars does not name
                pass
            raise
        return [frame[header[i]] for i in columns]

    return Table(
        name, header, fetch, lambda row: f"line {next(itertools.islice(lines(), row, None))[0]}"
    )
