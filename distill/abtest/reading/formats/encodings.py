"""Turn a text file's bytes into UTF-8 with plain line ends."""

import codecs
import re

from distill.base.messages import opt
from distill.errors import AmbiguousError, DistillError, warn

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_BLOCK = 2**24


def as_utf8(name: str, content: bytes, encoding: str | None) -> bytes:
    encoding = next((e for mark, e in _MARKS if content.startswith(mark)), encoding)
    encoding = encoding or _unmarked(name, content)
    if encoding and encoding.lower().replace("_", "-") in ("utf-8", "utf8"):
        if (at := _first_invalid(content)) is not None:
            line = content.count(b"\n", 0, at) + 1
            warn(f"{name} line {line} has a byte that is not UTF-8, and it was read as \ufffd")
            content = content.decode(errors="replace").encode()
    elif encoding:
        try:
            blocks = (content[i : i + _BLOCK] for i in range(0, len(content), _BLOCK))
            "".encode(encoding)  # refuses codecs that are not for text
            content = b"".join(text.encode() for text in codecs.iterdecode(blocks, encoding))
        except UnicodeError as error:
            raise DistillError(
                f"{name} is not valid {encoding} text; check {opt.encoding}"
            ) from error
        except (LookupError, ValueError) as error:
            raise DistillError(f'{opt.encoding}: "{encoding}" is not a known encoding') from error
    if b"\r" in content and content.count(b"\r") > content.count(b"\r\n"):
        content = content.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return content


def _unmarked(name: str, content: bytes) -> str | None:
    """The encoding of a file with no byte-order mark: None for UTF-8."""
    head = content[:200]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > len(head) / 4:
            return encoding
    at = None if content.isascii() else _first_invalid(content)
    if at is None:
        return None

    line = content.count(b"\n", 0, at) + 1
    sample = content[max(0, at - 50_000) : at + 50_000]
    text = sample.decode(errors="replace")
    # Other encodings seldom fit it.
    if len(re.findall("[^\0-\x7f\ufffd]", text)) >= text.count("\ufffd"):
        return "utf-8"
    # Western text has its accents singly or in pairs. Other scripts come in longer runs.
    other_script = rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|[\xc2-\xdf][\x80-\xbf]"
    if not re.search(other_script, sample) and b"\0" not in sample:
        message = f"{name} line {line} is not UTF-8, so it was read as cp1252; {opt.encoding} overrides that"
        warn(message)
        return "cp1252"

    from charset_normalizer import from_bytes  # slow to import, and seldom needed

    guess = from_bytes(sample).best()
    raise AmbiguousError(
        f"{name} line {line} is not UTF-8 text; save it as UTF-8, or name its encoding with "
        f"{opt.encoding}{f' (perhaps {guess.encoding})' if guess else ''}",
        *([{"encoding": guess.encoding}] if guess else []),
    )


def _first_invalid(content: bytes) -> int | None:
    start = 0
    while start < len(content):
        try:
            final = start + _BLOCK >= len(content)
            start += codecs.utf_8_decode(content[start : start + _BLOCK], "strict", final)[1]
        except UnicodeDecodeError as error:
            return start + error.start
    return None
