"""Options as Python's keywords: in signatures, in what callers pass, and in messages."""

import inspect
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import fields
from datetime import date, timedelta
from typing import Any, TypeVar

import numpy as np

from distill.abtest.prior import prior_option
from distill.abtest.reading.options import ReadOptions
from distill.base.kinds import Kind
from distill.base.messages import as_keywords, worded
from distill.base.options import Declared
from distill.base.text import nearest
from distill.base.times import as_option
from distill.errors import AmbiguousError, DistillError, speaking

Function = TypeVar("Function", bound=Callable[..., Any])


class UnknownKeywordError(DistillError, TypeError):
    """As Python's own, but with the nearest name."""


class Verbatim(str):
    """A name that stands in a suggested call as it is."""

    __slots__ = ()

    def __repr__(self) -> str:
        return str(self)


def with_keywords(options: type[Declared]) -> Callable[[Function], Function]:
    """Spell a function's `**options` out in its signature and docstring, for `help` and notebooks."""

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        keywords = inspect.signature(options).parameters.values()
        function.__signature__ = signature.replace(parameters=[*own, *keywords])
        described = {
            each.name: worded(each.metadata["help"], as_keywords) for each in fields(options)
        }
        lines = [f"    {name}: {text}" for name, text in described.items()]
        function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__), *lines])
        return function

    return decorate


def as_options(given: Mapping[str, Any], options: type[Declared]) -> dict[str, Any]:
    """The keywords as plain values."""
    for name in given.keys() - options.kinds.keys():
        like = nearest(name, [*options.kinds, "policy", "results", "events"])
        hint = f"; did you mean {like}?" if like else ""
        raise UnknownKeywordError(f"there is no keyword {name}{hint}")
    plain = {name: _named(_plain(value), options.kinds[name]) for name, value in given.items()}
    return plain | ({"prior": prior_option(given["prior"])} if "prior" in given else {})


def _named(value: Any, kind: Kind) -> Any:
    """An arm may be given as the number that a frame holds, and a repeatable one needs no list."""
    if not kind.names or (kind.with_commas and not isinstance(value, list)):
        return value
    if isinstance(value, dict):
        return {_as_name(k): _as_name(v) if kind.item is str else v for k, v in value.items()}
    if kind.holder is Sequence and isinstance(value, list | str | int):
        return [*map(_as_name, value if isinstance(value, list) else [value])]
    return _as_name(value)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {_plain(key): _plain(each) for key, each in value.items()}
    if isinstance(value, timedelta):
        return as_option(value)
    if isinstance(value, date | np.datetime64):
        return str(value)
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    is_list = isinstance(value, list | tuple | range) or hasattr(value, "to_list")
    return [*map(_plain, value)] if is_list else value


def _as_name(value: Any) -> Any:
    """As the reader spells a cell that holds it."""
    if isinstance(value, bool):
        return str(value).lower()
    return str(value).removesuffix(".0") if isinstance(value, int | float) else value


@contextmanager
def speaking_python(
    function: str, results: Any, given: Mapping[str, Any], events: Any = None
) -> Iterator[None]:
    """Errors and warnings name keywords, and a suggested reading becomes a whole call."""

    def call(suggestion: dict[str, Any]) -> str:
        moved = suggestion.get("events")  # they were given as results
        kept = [x for x in results if str(x) not in moved] if moved else results
        arguments = [_as_written(kept, "results")]
        arguments += [] if events is None else [f"events={_as_written(events, 'events')}"]
        keywords = ReadOptions.together(given, suggestion)
        arguments += [f"{k}={_plain(v)!r}" for k, v in keywords.items() if v is not None]
        return f"{function}({', '.join(arguments)})"

    with speaking(as_keywords):
        try:
            yield
        except AmbiguousError as error:
            calls = [call(each) for each in error.suggestions[: error.tied]]
            error.say(error.message + error.offer(calls))
            raise


def _as_written(sources: Any, name: str) -> str:
    """Paths as Python. A frame can only be given a name."""
    paths = sources if isinstance(sources, list | tuple) else [sources]
    named = [os.fspath(each) for each in paths if isinstance(each, str | os.PathLike)]
    return name if len(named) < len(paths) else repr(named if paths is sources else named[0])
