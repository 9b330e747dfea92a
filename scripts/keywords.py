"""Write distill/python/keywords.py from the options, so that editors can complete and explain them."""

import re
import textwrap
from collections.abc import Mapping
from dataclasses import MISSING, fields
from pathlib import Path

from distill.abtest.decision.options import Options
from distill.abtest.log.options import LogOptions, ReadoutOptions
from distill.abtest.reading.options import ReadOptions
from distill.abtest.sizing.options import PlanOptions
from distill.base.messages import as_keywords, worded

TARGET = Path(__file__).parents[1] / "distill/python/keywords.py"
HEAD = '''"""The options as typed keywords, for editors. `python scripts/keywords.py` writes this file."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, Literal, Required, TypedDict

from distill.abtest.prior import Prior
'''


def annotation(field, kind) -> str:
    """An arm may be given as the number that a frame holds, and a prior as its file."""
    if field.name == "prior":
        return "Prior | str | PathLike[str] | Mapping[str, Any] | None"
    text = field.type.__name__ if isinstance(field.type, type) else str(field.type)
    text = re.sub(r"collections\.abc\.|typing\.", "", text).replace("'", '"')
    text = re.sub(r"Optional\[(.*)\]", r"\1 | None", text)
    if kind.names and kind.holder is Mapping:
        return text.replace("None", text.replace("str", "int", 1))
    text = text.replace("str", "str | int") if kind.names else text
    return f"Required[{text}]" if field.default is MISSING else text


def source() -> str:
    lines = [HEAD]
    for header, options, inherited in (
        ("ReadKeywords(TypedDict", ReadOptions, {}),
        ("Keywords(ReadKeywords", Options, ReadOptions.kinds),
        ("ReadoutKeywords(TypedDict", ReadoutOptions, {}),
        ("LogKeywords(Keywords, ReadoutKeywords", LogOptions, Options.kinds | ReadoutOptions.kinds),
        ("PlanKeywords(TypedDict", PlanOptions, {}),
    ):
        lines += ["", f"class {header}, total=False):"]
        for each in (each for each in fields(options) if each.name not in inherited):
            about = f'"""{worded(each.metadata["help"], as_keywords)}"""'
            lines += [f"    {each.name}: {annotation(each, options.kinds[each.name])}"]
            lines += textwrap.wrap(about, 100, initial_indent="    ", subsequent_indent="    ")
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    TARGET.write_text(source())
