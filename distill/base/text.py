"""Text for people: users' own made safe to show, and figures rounded to what is known."""

import difflib
import math
import os
import re
import unicodedata
from collections.abc import Iterable, Sequence

# Control characters, line separators, direction overrides, and halves of surrogate pairs.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """One line, with anything that could steer a terminal written as an escape."""
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def shortened(name: str, most: int = 48) -> str:
    """Cut from the middle, since long names often differ at the end."""
    tail = min(12, most // 3)
    return name if len(name) <= most else f"{name[: most - tail - 1]}…{name[-tail:]}"


def short_names(names: Sequence[str], most: int = 48) -> dict[str, str]:
    """Each name on one line of about `most` letters, keeping the part that tells it from the others."""
    lines = {name: " ".join(name.splitlines()) for name in names}
    if len({line for line in lines.values() if len(line) <= most}) == len(lines):
        return lines
    groups: dict[str, list[str]] = {}
    for name, line in lines.items():
        groups.setdefault(shortened(line, most), []).append(name)
    short = {}
    for text, twins in groups.items():
        same = len(os.path.commonprefix([lines[name] for name in twins]))  # noqa: RUF071 (not paths)
        for name in twins:
            start = max(lines[name].rfind(" ", 0, same) + 1, same - most // 3, most // 3)
            rest = shortened(lines[name][start:], most - most // 3 - 1)
            short[name] = f"{lines[name][: most // 3]}…{rest}" if len(twins) > 1 and rest else text
    if len(set(short.values())) < len(short):
        return {name: shortened(f"{row}. {lines[name]}", most) for row, name in enumerate(lines, 1)}
    return short


def some_names(names: Sequence[str], among: Sequence[str] = ()) -> str:
    """Up to three arms by name, kept distinct from those `among` them, and more by their number."""
    if len(names) > 3:
        return counted(len(names), "arm")
    short = short_names([*among, *names])
    return listed([short[name] for name in names])


def clean_name(name: str) -> str:
    """A name as it is compared: trimmed, with one spelling for each accent, space and line end."""
    composed = unicodedata.normalize("NFC", name)
    return composed.replace("\u00a0", " ").replace("\r\n", "\n").strip(" \t\r\n\0")


def nearest(name: str, known: Iterable[str]) -> str | None:
    """The known name that a mistyped one may have meant."""
    return next(iter(difflib.get_close_matches(name, sorted(known), 1, cutoff=0.4)), None)


def as_cell(text: str) -> str:
    """Text that a spreadsheet would run as a formula gets a leading '."""
    risky = text.lstrip().startswith(tuple("=+-@＝＋－＠")) or not text[:1].isprintable()
    return ("'" if risky else "") + text.replace("\x1b", "\\x1b")


def quoted(text: object) -> str:
    text = str(text)
    return f'"{text if len(text) <= 60 else text[:59] + "…"}"'


def counted(number: float, noun: str, plural: str | None = None) -> str:
    return f"{number:,.0f} {noun if number == 1 else plural or noun + 's'}"


def listed(names: Sequence[str], most: int = 20) -> str:
    return ", ".join(names[:most]) + (", …" if len(names) > most else "")


def plain(value: float, digits: int = 3) -> str:
    """So many significant digits, with no exponent at any size that a person would meet."""
    if value == 0 or not 1e-9 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    places = digits - 1 - math.floor(math.log10(abs(value)))
    return f"{value:,.{max(0, places)}f}"


def probability(chance: float, *, places: int = 1) -> str:
    """A percentage that never rounds to certainty."""
    step = 10.0**-places
    if 100 * chance > 100 - step:
        return f"over {100 - step:.{places}f}%" if places == 0 else f">{100 - step:.{places}f}%"
    return "under 1%" if places == 0 and chance < 0.01 else f"{chance:.{places}%}"


def rounded(value: float, error: float) -> str:
    """The value, to the second significant digit of its error."""
    if not 0 < error < math.inf:
        return f"{value:.6g}"
    places = 1 - math.floor(math.log10(error))
    return f"{value:,.{max(0, places)}f}" if places <= 12 and abs(value) < 1e15 else f"{value:.6g}"


def with_error(value: float | None, error: float | None) -> str:
    if value is None or error is None:
        return "-"
    if error <= 1e-6 * abs(value):
        return f"{value:.6g}"
    return f"{rounded(value, error)} ± {rounded(error, error)}"
