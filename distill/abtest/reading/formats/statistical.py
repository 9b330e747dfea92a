"""Stata and SPSS files, through pyreadstat.

Its parser is C, and a damaged file can crash it. So it runs in a process of its own: this file.
"""

import importlib.util
import io
import json
import re
import subprocess
import sys
from dataclasses import replace

import polars as pl

from distill.abtest.reading.formats.frames import polars_table
from distill.abtest.reading.table import Limits, Table
from distill.errors import DistillError, MissingExtraError

# Before release 117, Stata's files start with a version, a byte order and a file type.
_SIGNATURES = {"dta": rb"<stata_dta>|[\x69-\x73][\x01\x02]\x01\x00", "sav": rb"\$FL[23]"}
_TOO_LARGE = 3  # the reading process's exit code


def statistical_kind(content: bytes) -> str | None:
    return next((kind for kind, start in _SIGNATURES.items() if re.match(start, content)), None)


def statistical_table(name: str, content: bytes, kind: str, limits: Limits) -> Table:
    if importlib.util.find_spec("pyreadstat") is None:
        raise MissingExtraError(f"{name}, as a Stata or SPSS file,", "stats")
    code = "from distill.abtest.reading.formats.statistical import _convert; _convert()"
    command = [sys.executable, "-P", "-c", code, kind, str(limits.size)]
    run = subprocess.run(command, input=content, capture_output=True, check=False)
    if run.returncode == _TOO_LARGE:
        limits.check_size(f"{name}, unpacked,", int(run.stdout))
    if run.returncode:
        reason = run.stderr.decode(errors="replace").strip().rpartition("\n")[2].rpartition(": ")[2]
        raise DistillError(
            f"{name} is a damaged Stata or SPSS file: {reason or 'it cannot be read'}"
        )
    labels, _, rows = run.stdout.partition(b"\n")
    table = polars_table(name, pl.read_ipc_stream(rows), limits)
    by_column = {table.header.index(title): each for title, each in json.loads(labels).items()}
    return replace(table, value_labels=by_column)


def _convert() -> None:
    """From standard input to output: a line of the value labels, and then the rows as Arrow."""
    import pyreadstat

    read, content = getattr(pyreadstat, f"read_{sys.argv[1]}"), sys.stdin.buffer.read()
    _, about = read(io.BytesIO(content), metadataonly=True, output_format="polars")
    size = (about.number_rows or 0) * about.number_columns * 8
    if size > int(sys.argv[2]):
        print(size)
        sys.exit(_TOO_LARGE)
    frame, about = read(io.BytesIO(content), output_format="polars")
    labels = {
        title: {str(code).removesuffix(".0"): str(label) for code, label in each.items()}
        for title, each in about.variable_value_labels.items()
    }
    sys.stdout.buffer.write(json.dumps(labels).encode() + b"\n")
    sys.stdout.buffer.write(frame.write_ipc_stream(None).getvalue())
