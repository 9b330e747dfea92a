"""An error's suggested options, as a whole command that works as it is printed."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from distill.abtest.reading.options import ReadOptions
from distill.base.messages import arguments, flag, shell_quoted


def whole_command(given: Sequence[str], changes: Mapping[str, Any]) -> str:
    """The user's own arguments, less the flags that `changes` sets otherwise, and then those."""
    adding = [name for name, kind in ReadOptions.kinds.items() if kind.adds]
    replaced = {flag(name) for name in changes if changes[name] is not True and name not in adding}
    events = {*map(Path, changes.get("events", ()))}  # they were given as results
    given = [word for word in given if Path(word) not in events]
    end = given.index("--") if "--" in given else len(given)
    kept, skipping = [], False
    for word in given[:end]:
        if not skipping and word.partition("=")[0] not in replaced:
            kept.append(word)
        skipping = not skipping and word in replaced
    kept += [word for k, v in changes.items() if v is not None for word in arguments(k, v)]
    return " ".join(["distill", *map(shell_quoted, [*kept, *given[end:]])])
