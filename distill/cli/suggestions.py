"""An error's suggested options, as a whole command that works as it is printed."""

import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from distill.base.options import as_arguments, flag
from distill.base.text import printable


def whole_command(given: Sequence[str], changes: Mapping[str, Any]) -> str:
    """The user's own arguments, less the flags that `changes` sets otherwise, and then those."""
    adding = ("where", "exclude")  # these join the user's own
    replaced = {flag(name) for name in changes if changes[name] is not True and name not in adding}
    end = given.index("--") if "--" in given else len(given)
    kept, skipping = [], False
    for word in given[:end]:
        if not skipping and word.partition("=")[0] not in replaced:
            kept.append(word)
        skipping = not skipping and word in replaced
    for name, value in as_arguments(changes):
        if value is None:
            kept.append(name)
        else:
            kept += [f"{name}={value}"] if value.startswith("-") else [name, value]
    return " ".join(["distill", *map(_quoted, [*kept, *given[end:]])])


def _quoted(word: str) -> str:
    """On one line. bash and zsh read $'…' with escapes."""
    if printable(word) == word:
        return shlex.quote(word)
    plain = set(range(32, 127)) - set(b"'\\")
    encoded = word.encode(errors="surrogateescape")
    escaped = "".join(chr(byte) if byte in plain else f"\\x{byte:02x}" for byte in encoded)
    return f"$'{escaped}'"
