"""Messages name flags, as in "pass --blank zero". In Python they name keywords."""

import re
from dataclasses import fields

from distill.abtest.decision.options import Options

_FLAG = re.compile(
    r'(?<![\w"-])--([a-z]+(?:-[a-z]+)*)(?:[ =]("[^"]*"|-?\d[\d.e-]*\d|\d|[a-z]+\b))?'
)
_CHOICES = {"zero", "skip", "read", "keep", "drop", "late", "immediate"}
_CHOICES |= {"point", "comma", "dmy", "mdy"}
_SWITCHES = {"replace", *(each.name for each in fields(Options) if each.type is bool)}
_NUMBERS, _PAIRS = ("cap", "floor", "missing"), ("where", "rename")


def in_keywords(message: str) -> str:
    def keyword(found: re.Match[str]) -> str:
        name, value = found[1].replace("-", "_"), found[2] or ""
        rest = found[0][len(found[1]) + 2 :]
        if name == "undo":
            return f"undo(){rest}"
        if name in _SWITCHES:
            return f"{name}=True{rest}"
        if name in _PAIRS and "=" in value:
            key, text = value.split("=", 1)
            return f'{name}={{{key}": "{text}}}'
        if name == "exclude" and value.startswith('"'):
            return f"{name}=[{value}]"
        if value in _CHOICES:
            return f'{name}="{value}"'
        is_text = value[:1] == '"' and name not in ("guardrail", "metric", "arms")
        is_number = name in _NUMBERS and value[-1:].isdigit()
        return f"{name}={value}" if is_text or is_number else name + rest

    return _FLAG.sub(keyword, message)
