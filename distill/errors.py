"""The errors and warnings that distill raises on purpose."""

import warnings
from collections.abc import Callable
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


class DistillError(ValueError):
    """Input, a file or the environment is unusable. The message names the cause and the place."""


class DistillWarning(UserWarning):
    """The answer stands, but deserves a second look."""


class OutOfRangeWarning(DistillWarning):
    """A state lies far outside those that the policy was trained on."""


def warn(
    message: str, category: type[DistillWarning] = DistillWarning, *, stacklevel: int = 2
) -> None:
    if (collected := _collected.get()) is None:
        warnings.warn(message, category, stacklevel=stacklevel)
    else:
        collected.append(message)


def collecting(work: Callable[[], T]) -> tuple[T, list[str]]:
    """The result of `work`, and its warnings. Unlike `catch_warnings`, this is safe among threads."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        return work(), messages
    finally:
        _collected.reset(token)
