"""How an option is defined once, for Python, the command line and HTTP alike."""

import csv
import io
import math
import numbers
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, fields
from typing import Any, Literal, get_args, get_origin

from distill.base.arrays import MAX_UNITS
from distill.base.text import quoted
from distill.errors import DistillError


def option(group: str, description: str, metavar: str | None = None, default: Any = None) -> Any:
    """`group` is its heading in `--help`."""
    return field(
        default=default, metadata={"help": description, "metavar": metavar, "group": group}
    )


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def as_arguments(options: Mapping[str, Any]) -> list[tuple[str, str | None]]:
    """Options as the command line takes them: each flag, and its value unless it is a switch."""
    arguments: list[tuple[str, str | None]] = []
    for name, value in options.items():
        if value is None:
            continue
        if value is True:
            arguments.append((flag(name), None))
        elif isinstance(value, Mapping):
            arguments += [(flag(name), f"{key}={text}") for key, text in value.items()]
        elif name == "arms":
            line = io.StringIO()
            csv.writer(line, lineterminator="").writerow(value)
            arguments.append((flag(name), line.getvalue()))
        else:
            values = value if isinstance(value, list) else [value]
            arguments += [(flag(name), f"{x:.12g}" if is_number(x) else x) for x in values]
    return arguments


def as_flags(options: Mapping[str, Any]) -> str:
    """Options for a message. Users' text is quoted."""
    bare = ("--blank", "--hidden-rows", "--copies", "--cap", "--floor", "--missing")
    words = []
    for name, value in as_arguments(options):
        if value is None:
            words.append(name)
        elif name not in bare:
            words.append(f"{name} {quoted(value)}")
        else:
            words.append(f"{name}={value}" if value.startswith("-") else f"{name} {value}")
    return " ".join(words)


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and abs(value) < math.inf  # type: ignore[operator]


@dataclass(frozen=True, kw_only=True)
class StageOptions:
    """What every stage of the advice is told. Text, switches and choices are checked by their type."""

    minimize: bool = option("Goal", "Lower outcomes are better.", default=False)
    steady: bool = option(
        "What the rows mean", "The baseline does not move, so pool the batches.", default=False
    )

    def __post_init__(self) -> None:
        for each in fields(self):
            value = getattr(self, each.name)
            if each.type == str | None and not isinstance(value, str | None):
                raise DistillError(f"{flag(each.name)} must be text, not {value!r}")
            if each.type is bool and value not in (True, False):
                raise DistillError(f"{flag(each.name)} must be true or false, not {value!r}")
            for kind in get_args(each.type):
                if get_origin(kind) is Literal and value not in (None, *get_args(kind)):
                    raise DistillError(f"{flag(each.name)} is {' or '.join(get_args(kind))}")
                if get_origin(kind) is Mapping and not isinstance(value, Mapping | None):
                    pair = each.metadata["metavar"]
                    raise DistillError(f"{flag(each.name)} takes a dictionary, for each {pair}")

    def _require_whole(self, name: str, least: int) -> None:
        value = getattr(self, name)
        whole = is_number(value) and least <= value <= MAX_UNITS and value == int(value)
        if value is not None and not whole:
            raise DistillError(
                f"{flag(name)} must be a whole number from {least} to 1e15, not {value!r}"
            )

    def _require_between(self, name: str, least: float, most: float) -> None:
        value = getattr(self, name)
        if value is not None and not (is_number(value) and least <= value <= most):
            raise DistillError(f"{flag(name)} must be from {least:g} to {most:g}, not {value!r}")

    def _require_names(self, name: str, what: str = "arms") -> None:
        names = getattr(self, name)
        if names is not None and (
            isinstance(names, str)
            or not isinstance(names, Iterable)
            or not all(isinstance(each, str) and each.strip() for each in names)
        ):
            raise DistillError(
                f"{flag(name)} takes a list of {what}' names, as text that is not blank"
            )
