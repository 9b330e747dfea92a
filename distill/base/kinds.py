"""What an option takes. Every shell learns from this how to parse it, check it and write it."""

import math
import numbers
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import NoneType
from typing import Any, Literal, Self, get_args, get_origin


def is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and abs(value) < math.inf  # type: ignore[operator]


@dataclass(frozen=True)
class Kind:
    item: type = str  # bool, int, float or str
    holder: type | None = None  # Sequence or Mapping, if it takes several
    choices: tuple[str, ...] = ()
    optional: bool = True
    metavar: str | None = None  # its form on the command line: N, ARM, A,B, COL=TEXT and so on
    within: tuple[float, float] | None = None
    names: bool = False  # whether it names arms or cells, which a frame may hold as numbers
    adds: bool = False  # whether a suggested value joins the user's own
    reversible: bool = False  # whether a flag has a --no- form, to end it in a log

    @classmethod
    def of(cls, annotation: Any, **more: Any) -> Self:
        optional = NoneType in get_args(annotation)
        first = get_args(annotation)[0] if optional else annotation
        if get_origin(first) is Literal:
            return cls(str, None, get_args(first), optional, **more)
        return cls((first, *get_args(first))[-1], get_origin(first), (), optional, **more)

    @property
    def with_commas(self) -> bool:
        return "," in (self.metavar or "")

    def fault(self, value: Any) -> str | None:
        """What is wrong with a value, as the rest of a sentence about the option."""
        if value is None and self.optional:
            return None
        if self.holder is Mapping:
            if not isinstance(value, Mapping):
                return f"takes a dictionary, for each {self.metavar}"
            return next(filter(None, map(self._out_of_range, value.values())), None)
        if self.holder is Sequence and self.item is str:
            is_list = isinstance(value, Iterable) and not isinstance(value, str)
            named = is_list and all(isinstance(each, str) and each.strip() for each in value)
            return None if named else "takes a list of names, as text that is not blank"
        if self.choices:
            return None if value in self.choices else f"is {' or '.join(self.choices)}"
        if self.item is bool and value not in (True, False):
            return f"must be true or false, not {value!r}"
        if self.item is str and not isinstance(value, str):
            return f"must be text, not {value!r}"
        return self._out_of_range(value)

    def _out_of_range(self, value: Any) -> str | None:
        if self.within is None:
            return None
        least, most = self.within
        whole = self.item is int
        if is_number(value) and least <= value <= most and (not whole or value == int(value)):
            return None
        what = "a whole number " if whole else ""
        return f"must be {what}from {least:,.10g} to {most:,.10g}, not {value!r}"


KINDS: dict[str, Kind] = {}  # by name, of the options that are not plain text or one number
