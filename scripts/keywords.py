"""Write distill/python/keywords.py from the options, so that editors can complete and explain them."""

import re
import textwrap
from dataclasses import fields
from pathlib import Path

from distill.abtest.answer.keywords import in_keywords
from distill.abtest.decision.options import Options
from distill.abtest.log.options import LogOptions

TARGET = Path(__file__).parents[1] / "distill/python/keywords.py"
HEAD = '''"""The options as typed keywords, for editors. `python scripts/keywords.py` writes this file."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypedDict
'''
ARMS = {  # an arm may be given as the number that a frame holds
    **dict.fromkeys(["control", "success"], "str | int | None"),
    **dict.fromkeys(["arms", "add", "retire", "exclude"], "Sequence[str | int] | None"),
    "fix": "Mapping[str, float] | Mapping[int, float] | None",
}


def source() -> str:
    lines, done = [HEAD], set()
    for header, options in (("Keywords(TypedDict", Options), ("LogKeywords(Keywords", LogOptions)):
        lines += ["", f"class {header}, total=False):"]
        for each in (each for each in fields(options) if each.name not in done):
            kind = each.type.__name__ if isinstance(each.type, type) else str(each.type)
            kind = re.sub(r"collections\.abc\.|typing\.", "", kind).replace("'", '"')
            kind = re.sub(r"Optional\[(.*)\]", r"\1 | None", kind)
            about = f'"""{in_keywords(each.metadata["help"])}"""'
            lines += [f"    {each.name}: {ARMS.get(each.name, kind)}"]
            lines += textwrap.wrap(about, 100, initial_indent="    ", subsequent_indent="    ")
            done.add(each.name)
        lines.append("")
    return "\n".join(lines)


if __name__ == "__main__":
    TARGET.write_text(source())
