"""Messages that mention options, so that each shell can word them in its own way.

`f"pass {opt.blank('zero')}"` holds {"blank": "zero"} as data, between two marks. It passes through
any other string, until `worded` writes it as a flag or a keyword, or `parts_of` hands it to the page.
The mark is new in every process, so no file's text can pass for a mention.
"""

import csv
import io
import json
import os
import shlex
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from distill.base.kinds import KINDS, Kind, is_number
from distill.base.text import printable

Mention = dict[str, Any]  # options by name, each with a value, or with None for the option itself
Parts = list[str | Mention]
Wording = Callable[[Mention], str]
_MARK = f"\ufdd0{os.urandom(8).hex()}"


def message_of(parts: Parts) -> str:
    return "".join(
        part if isinstance(part, str) else _MARK + json.dumps(part, default=str) + _MARK
        for part in parts
    )


def parts_of(message: str) -> Parts:
    pieces = message.split(_MARK)
    return [json.loads(piece) if index % 2 else piece for index, piece in enumerate(pieces)]


def mention(options: Mapping[str, Any]) -> str:
    """The options that are set among these, for a message. It is empty if none is."""
    given = {name: x for name, x in options.items() if x is not None and x is not False}
    return message_of([given]) if given else ""


class _Option(str):
    def __call__(self, value: Any) -> str:
        return mention(dict.fromkeys(parts_of(self)[1], value))


class _Options:
    def __getattr__(self, name: str) -> _Option:
        return _Option(message_of([{name: None}]))

    __getitem__ = __getattr__


opt = _Options()  # opt.batch_size, opt[role], or with a value, opt.blank("zero")


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def arguments(name: str, value: Any) -> list[str]:
    """The words that give an option this value on the command line."""
    if value is None or value is True:
        return [flag(name)]
    values = value if isinstance(value, Sequence) and not isinstance(value, str) else [value]
    texts = [f"{each:.12g}" if is_number(each) else str(each) for each in values]
    if isinstance(value, Mapping):
        texts = [f"{key}={each}" for key, each in value.items()]
    elif KINDS.get(name, Kind()).with_commas:
        line = io.StringIO()
        csv.writer(line).writerow(texts)
        texts = [line.getvalue().removesuffix("\r\n")]
    pairs = ([f"{flag(name)}={text}"] if text[:1] == "-" else [flag(name), text] for text in texts)
    return [word for pair in pairs for word in pair]


def shell_quoted(word: str) -> str:
    """On one line. bash and zsh read $'…' with escapes."""
    if printable(word) == word:
        return shlex.quote(word)
    plain = set(range(32, 127)) - set(b"'\\")
    is_from_bytes = all(not "\ud800" <= c <= "\udfff" or "\udc80" <= c <= "\udcff" for c in word)
    encoded = word.encode(errors="surrogateescape" if is_from_bytes else "replace")
    escaped = "".join(chr(byte) if byte in plain else f"\\x{byte:02x}" for byte in encoded)
    return f"$'{escaped}'"


def as_flags(options: Mention) -> str:
    """To be pasted into a shell. Users' text is in double quotes, where those are enough."""

    def written(word: str, is_text: bool) -> str:
        is_safe = word.isprintable() and not set(word) & set('"$`\\!')
        return f'"{word}"' if is_text and is_safe and word[:2] != "--" else shell_quoted(word)

    return " ".join(
        written(word, not (is_number(value) or KINDS.get(name, Kind()).choices))
        for name, value in options.items()
        for word in arguments(name, value)
    )


def as_keywords(options: Mention) -> str:
    def keyword(name: str, value: Any) -> str:
        if value is True or (value is None and KINDS.get(name, Kind()).item is bool):
            return f"{name}=True"
        if value is None:
            return "undo()" if name == "undo" else name
        return f"{name}={json.dumps(value, ensure_ascii=False)}"

    return ", ".join(keyword(*each) for each in options.items())


def worded(message: str, wording: Wording = as_flags) -> str:
    return "".join(part if isinstance(part, str) else wording(part) for part in parts_of(message))


def mentions_in(messages: Iterable[str]) -> dict[str, Parts]:
    """The parts of each message that mentions an option, under its text with flags."""
    return {worded(message): parts_of(message) for message in messages if _MARK in message}
