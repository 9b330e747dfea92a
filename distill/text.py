"""Text for people: users' own made safe to show, and figures rounded to what is known."""

import math
import re
from collections.abc import Sequence

# Control characters, line separators, direction overrides, and halves of surrogate pairs.
_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: str) -> str:
    """One line, with anything that could steer a terminal written as an escape."""
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


def shortened(name: str, most: int = 48) -> str:
    """Cut from the middle, since long names often differ at the end."""
    return name if len(name) <= most else f"{name[: most - 13]}…{name[-12:]}"


def listed(names: Sequence[str], most: int = 20) -> str:
    return ", ".join(names[:most]) + ", …" * (len(names) > most)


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
