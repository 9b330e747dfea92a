"""Options as Python's keywords: in signatures, in what callers pass, and in messages."""

import difflib
import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from distill.abtest.answer.keywords import in_keywords
from distill.abtest.reading.options import ReadOptions
from distill.base.options import StageOptions
from distill.errors import AmbiguousError, DistillError, rewording

Function = TypeVar("Function", bound=Callable[..., Any])
_ONE_NAME, _SEVERAL_NAMES = ("control", "success"), ("arms", "add", "retire", "exclude")


class UnknownKeywordError(DistillError, TypeError):
    """As Python's own, but with the nearest name."""


def with_keywords(options: type[StageOptions]) -> Callable[[Function], Function]:
    """Spell a function's `**options` out in its signature and docstring, for `help` and notebooks."""

    def decorate(function: Any) -> Any:
        signature = inspect.signature(function)
        *own, _ = signature.parameters.values()
        kind = inspect.Parameter.KEYWORD_ONLY
        keywords = [
            inspect.Parameter(each.name, kind, default=each.default, annotation=each.type)
            for each in fields(options)
        ]
        function.__signature__ = signature.replace(parameters=[*own, *keywords])
        lines = [
            f"    {each.name}: {in_keywords(each.metadata['help'])}" for each in fields(options)
        ]
        function.__doc__ = "\n".join([inspect.cleandoc(function.__doc__), *lines])
        return function

    return decorate


def as_options(given: Mapping[str, Any], taker: Callable[..., Any]) -> dict[str, Any]:
    """The keywords as plain values. An arm may be given as the number that a frame holds."""
    known = inspect.signature(taker).parameters
    options = {}
    for name, value in given.items():
        if name not in known:
            nearest = difflib.get_close_matches(name, [*known, "policy", "results"], 1, cutoff=0.4)
            hint = f"; did you mean {nearest[0]}?" if nearest else ""
            raise UnknownKeywordError(f"there is no keyword {name}{hint}")
        value = _plain(value)
        if name in _ONE_NAME and value is not None:
            value = _as_name(value)
        elif name in _SEVERAL_NAMES and isinstance(value, list):
            value = [*map(_as_name, value)]
        elif name in ("add", "retire", "exclude", "metric") and isinstance(value, str | int):
            value = [_as_name(value)]
        elif name in ("fix", "rename", "where") and isinstance(value, dict):
            value = {_as_name(k): v if name == "fix" else _as_name(v) for k, v in value.items()}
        options[name] = value
    return options


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {_plain(key): _plain(each) for key, each in value.items()}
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
def speaking_python(function: str, results: Any, given: Mapping[str, Any]) -> Iterator[None]:
    """Errors and warnings name keywords, and a suggested reading becomes a whole call."""
    try:
        with rewording(in_keywords):
            yield
    except DistillError as error:
        message = in_keywords(str(error))
        if isinstance(error, AmbiguousError) and error.suggestions:
            keywords = ReadOptions.together(given, error.suggestions[0])
            paths = results if isinstance(results, list | tuple) else [results]
            named = [os.fspath(each) for each in paths if isinstance(each, str | os.PathLike)]
            source = "results"
            if len(named) == len(paths):
                source = repr(named if paths is results else named[0])
            arguments = [f"{k}={_plain(v)!r}" for k, v in keywords.items() if v is not None]
            message += f"\nTry:\n{function}({', '.join([source, *arguments])})"
        error.args = (message,)
        raise
