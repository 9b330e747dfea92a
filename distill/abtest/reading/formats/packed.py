"""Compressed files and zip archives. Nothing is unpacked past the limit on size."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Callable
from pathlib import PurePosixPath
from typing import Any

from distill.abtest.reading.formats.frames import require_no_lake
from distill.abtest.reading.table import Limits
from distill.errors import DistillError

_OPENERS: dict[bytes, Callable[[io.BytesIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_ZSTANDARD = b"\x28\xb5\x2f\xfd"
_WORKBOOK_PARTS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_CHUNK = 2**24
_FAULTS = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def unpacked(name: str, content: bytes, limits: Limits) -> list[tuple[str, bytes]] | None:
    """The names and contents of the files inside, or None if this is no archive."""
    if content.startswith(_ZSTANDARD):
        raise DistillError(f"{name} is compressed with Zstandard; unpack it first")
    try:
        for signature, opener in _OPENERS.items():
            if re.match(signature, content):
                return [(name, _read(name, opener(io.BytesIO(content)), 0, limits))]
        if content.startswith(b"PK\x03\x04") and zipfile.is_zipfile(io.BytesIO(content)):
            return _members(name, zipfile.ZipFile(io.BytesIO(content)), limits)
    except _FAULTS as error:
        raise DistillError(f"{name} cannot be unpacked: {error}") from error
    return None


def _members(name: str, archive: zipfile.ZipFile, limits: Limits) -> list[tuple[str, bytes]] | None:
    if _WORKBOOK_PARTS.intersection(archive.namelist()):
        return None
    require_no_lake(name, (x for each in archive.namelist() for x in PurePosixPath(each).parts))
    files, size = [], 0
    for member in archive.infolist():
        path = PurePosixPath(member.filename)
        aside = any(part.startswith((".", "__MACOSX")) for part in path.parts)
        if not (member.is_dir() or aside or path.stem.lower() in ("readme", "license", "licence")):
            files.append((f"{name}/{path}", _read(name, archive.open(member), size, limits)))
            size += len(files[-1][1])
    if not files:
        raise DistillError(f"{name} is empty")
    return files


def _read(name: str, stream: Any, already: int, limits: Limits) -> bytes:
    """A header's word for the size is not trusted."""
    content = io.BytesIO()
    with stream:
        while chunk := stream.read(_CHUNK):
            content.write(chunk)
            limits.check_size(f"{name}, unpacked,", already + content.tell())
    return content.getvalue()
