"""An error's suggested options, as a whole command that works as it is printed."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from distill.experiment.options import as_arguments, flag
from distill.text import printable


def whole_command(given: Sequence[str], changes: Mapping[str, Any]) -> str:
    """The user's own arguments, less the flags that `changes` sets otherwise, and then those."""
    replaced = {flag(name) for name, value in changes.items() if value is not True} - {
        "--where",
        "--exclude",
    }
    end = given.index("--") if "--" in given else len(given)
    kept, skipping = [], False
    for word in given[:end]:
        if not skipping and word.partition("=")[0] not in replaced:
            kept.append(word)
        skipping = not skipping and word in replaced
    for name, value in as_arguments(changes):
        kept += (
            [name] if value is None else [f"{name}={value}"] if value[:1] == "-" else [name, value]
        )
    return " ".join(["distill", *map(_quoted, [*kept, *given[end:]])])


def _quoted(word: str) -> str:
    """On one line. bash and zsh read $'…' with escapes."""
    if printable(word) == word:
        return shlex.quote(word)
    plain = set(range(32, 127)) - set(b"'\\")
    return (
        "$'"
        + "".join(
            chr(x) if x in plain else f"\\x{x:02x}" for x in word.encode(errors="surrogateescape")
        )
        + "'"
    )
