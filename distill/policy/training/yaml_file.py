"""Read a YAML file into a pydantic model, with errors that name the line and the key.

PyYAML's own types are YAML 1.1's, where the arm `no` is False, `010` is 8 and `1e-3` is text. So
scalars are typed here: names stay text, and numbers are decimal.
"""

import difflib
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, TypeVar

import yaml
from pydantic import BaseModel, ConfigDict, ValidationError

from distill.base.messages import opt
from distill.errors import DistillError

Key = tuple[str | int, ...]
_MAX_BYTES = 2_000_000
_MAX_VALUES = 200_000  # aliases can make a small file expand without end
_ARMS = ("experiment", "arms")
_WORDS = {"true": True, "false": False, "null": None, "~": None, "": None}
_INTEGER = re.compile(r"[-+]?\d{1,30}(_\d{3})*", re.ASCII)
_FLOAT = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", re.ASCII)


class Section(BaseModel):
    """A mapping that refuses unknown keys, and values of the wrong type."""

    model_config = ConfigDict(extra="forbid", strict=True, frozen=True, allow_inf_nan=False)


Model = TypeVar("Model", bound=Section)


class Document:
    """A YAML mapping, after `KEY.PATH=VALUE` overrides, that remembers where each key stood."""

    def __init__(self, path: Path, overrides: Sequence[str] = ()) -> None:
        self.path = path
        self._places: dict[Key, str] = {}
        self._count = 0
        try:
            with path.open("rb") as file:
                content = file.read(_MAX_BYTES + 1)
        except OSError as error:
            raise DistillError(f"cannot read {path}: {error.strerror}") from error
        if len(content) > _MAX_BYTES:
            raise DistillError(f"{path} is too large for a config: the limit is 2 MB")
        self.values = self._parse(content, (), None)
        if not isinstance(self.values, dict):
            raise DistillError(f"{path} is not a config; `distill init` prints one to start from")
        for override in overrides:
            self._override(override)

    def validate(self, model: type[Model]) -> Model:
        try:
            return model.model_validate(self.values)
        except ValidationError as error:
            # A misspelt key also leaves the right one missing; and of a union's complaints,
            # the deepest is about the form that was meant.
            faults = error.errors()
            fault = max(faults, key=lambda e: (e["type"] == "extra_forbidden", len(e["loc"])))
        key = tuple(fault["loc"])
        if fault["type"] == "extra_forbidden":
            problem = f"unknown key{_suggestion(model, str(key[-1]))}"
        elif fault["type"] == "missing":
            problem = "this key is missing"
        else:
            problem = fault["msg"].removeprefix("Value error, ")
            if fault["type"] != "value_error":
                problem += f", not {fault['input']!r:.60}"
            elif (field := (*key, problem.split(":")[0])) in self._places:
                key, problem = field, problem.split(": ", 1)[-1]
            while key and key not in self._places:  # drop pydantic's names for union members
                key = key[:-1]
        place = self._places.get(key) or self._places.get(key[:-1]) or self.path
        raise DistillError(": ".join(filter(None, [str(place), ".".join(map(str, key)), problem])))

    def _override(self, override: str) -> None:
        dotted, equals, text = override.partition("=")
        *parents, last = key = tuple(dotted.strip().split("."))
        section = self.values
        for name in parents:
            section = section.setdefault(name, {}) if isinstance(section, dict) else None
        if not (equals and all(key) and isinstance(section, dict)):
            raise DistillError(f"{opt.set(override)}: write it like training.steps=500")
        self._places[key] = f"{opt.set} {override}"
        section[last] = self._parse(text, key, self._places[key])

    def _parse(self, content: bytes | str, key: Key, place: str | None) -> Any:
        try:
            node = yaml.compose(content, Loader=yaml.SafeLoader)
            return None if node is None else self._convert(node, key, place)
        except yaml.MarkedYAMLError as error:
            line = f" line {error.problem_mark.line + 1}" if error.problem_mark else ""
            place = place or f"{self.path}{line}"
            raise DistillError(f"{place}: bad YAML: {error.problem}") from error
        except (yaml.YAMLError, ValueError) as error:
            if isinstance(error, DistillError):
                raise
            raise DistillError(f"{place or self.path} is not YAML text in UTF-8") from error
        except RecursionError:
            raise DistillError(f"{place or self.path} is nested too deeply") from None

    def _convert(self, node: yaml.Node, key: Key, place: str | None) -> Any:
        self._count += 1
        if self._count > _MAX_VALUES:
            raise DistillError(f"{self.path} holds more than {_MAX_VALUES:,} values")
        if isinstance(node, yaml.ScalarNode):
            is_name = key[-1:] in (("name",), ("start_from",)) or key[:2] == _ARMS != key
            return node.value if node.style or is_name else _typed(node.value)
        if isinstance(node, yaml.SequenceNode):
            return [self._convert(item, (*key, i), place) for i, item in enumerate(node.value)]
        mapping: dict[str, Any] = {}
        for name, value in node.value:
            here = place or f"{self.path} line {name.start_mark.line + 1}"
            if not isinstance(name, yaml.ScalarNode):
                raise DistillError(f"{here}: a key must be a plain word")
            if name.value in mapping:
                raise DistillError(f'{here}: the key "{name.value}" appears twice')
            self._places[(*key, name.value)] = here
            mapping[name.value] = self._convert(value, (*key, name.value), place)
            if isinstance(value, yaml.SequenceNode):
                _refuse_grouped_digits(value, name.value, here)
        # A key with nothing after it, such as a section that is all comments, takes its default.
        return {name: value for name, value in mapping.items() if value is not None}


def _typed(text: str) -> Any:
    if _INTEGER.fullmatch(text):
        return int(text)
    if _FLOAT.fullmatch(text):
        number = float(text)
        return int(number) if number.is_integer() and abs(number) <= 1e15 else number
    return _WORDS.get(text.lower(), text)


def _refuse_grouped_digits(node: yaml.SequenceNode, name: str, place: str) -> None:
    """In YAML, [1,500, 2,500] is four numbers. Its author meant two."""
    pairs = list(zip(node.value, node.value[1:], strict=False))
    tight = [b for a, b in pairs if b.start_mark.index == a.end_mark.index + 1]
    groups = [b.value for b in tight if re.fullmatch(r"\d{3}", str(b.value))]
    if name != "arms" and groups and (len(tight) < len(pairs) or any(g[0] == "0" for g in groups)):
        raise DistillError(f"{place}: {name}: write numbers without thousands separators")


def _suggestion(model: type[Section], word: str) -> str:
    schema = model.model_json_schema()
    parts = (schema, *schema["$defs"].values())
    known = [key for part in parts for key in part.get("properties", ())]
    if word in known:
        return " here; it belongs in another section"
    close = difflib.get_close_matches(word, known, n=1)
    return f'; did you mean "{close[0]}"?' if close else ""
