"""The errors and warnings that distill raises on purpose."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from distill.base.messages import Wording, as_flags, worded

T = TypeVar("T")
_wording: ContextVar[Wording] = ContextVar("wording", default=as_flags)
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class DistillError(ValueError):
    """Input, a file or the environment is unusable. The message names the cause and the place."""

    def __init__(self, message: object = "") -> None:
        self.say(str(message))

    def say(self, message: str) -> None:
        """`message` keeps the options that it mentions as data. `str` has them in the shell's words."""
        self.message, self.args = message, (worded(message, _wording.get()),)


class AmbiguousError(DistillError):
    """The input can be read in several ways. Each of `suggestions` holds the options for one.

    The likeliest come first, but nothing tells the first `tied` of them apart. Once they have been
    tried, only the likeliest that works is left, or all that work of those that are tied.
    """

    def __init__(self, message: str, *suggestions: dict[str, Any], tied: int = 1) -> None:
        super().__init__(message)
        self.suggestions, self.tied = list(suggestions), tied

    def offer(self, commands: list[str]) -> str:
        """The lines that follow the message, given a command for each suggestion."""
        lead = "Try:" if len(commands) == 1 else "Nothing tells which is meant. Choose one:"
        return "".join(f"\n{line}" for line in [lead, *commands]) if commands else ""


class MissingExtraError(DistillError):
    """Says how to install an optional part, in a way that fits how distill itself was installed."""

    def __init__(self, subject: str, extra: str) -> None:
        super().__init__(f"{subject} needs the {extra} extra: pip install {_requirement(extra)}")

    def __reduce__(self) -> tuple[Any, ...]:
        return DistillError, self.args


def _requirement(extra: str) -> str:
    """pip records the folder, archive or repository that a package came from (PEP 610)."""
    import json
    import shlex
    from importlib.metadata import distribution
    from urllib.parse import urlsplit
    from urllib.request import url2pathname

    origin = json.loads(distribution("rho-distill").read_text("direct_url.json") or "{}")
    url, name = origin.get("url"), f"rho-distill[{extra}]"
    if url is None:
        return shlex.quote(name)
    if repository := origin.get("vcs_info"):
        return shlex.quote(f"{name} @ {repository['vcs']}+{url}@{repository['commit_id']}")
    if not url.startswith("file:"):
        return shlex.quote(f"{name} @ {url}")
    editable = "-e " if origin.get("dir_info", {}).get("editable") else ""
    return editable + shlex.quote(f"{url2pathname(urlsplit(url).path)}[{extra}]")


class DistillWarning(UserWarning):
    """The answer stands, but deserves a second look."""


class OutOfRangeWarning(DistillWarning):
    """A state lies far outside those that the policy was trained on."""


def warn(
    message: str, category: type[DistillWarning] = DistillWarning, *, stacklevel: int = 2
) -> None:
    if (collected := _collected.get()) is None:
        warnings.warn(worded(message, _wording.get()), category, stacklevel=stacklevel)
    else:
        collected.append(message)


@contextmanager
def speaking(wording: Wording) -> Iterator[None]:
    """Errors and warnings word the options that they mention in this way."""
    token = _wording.set(wording)
    try:
        yield
    finally:
        _wording.reset(token)


def collecting(work: Callable[[], T]) -> tuple[T, list[str]]:
    """The result of `work`, and its warnings. Unlike `catch_warnings`, this is safe among threads."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        return work(), messages
    finally:
        _collected.reset(token)
